/** Detects a run that reads nothing and so would only empty its target, and applies `source.allowEmpty` to it. */

import * as z from "zod";
import type { ExaminedCollection } from "../../assessment/assess.js";
import { idOf } from "../../bson/raw.js";
import { queryFieldsOf } from "../../model/collection-queries.js";
import type { Page } from "../../model/contracts/contents.js";
import type { Sink } from "../../model/contracts/sink.js";
import type { Source } from "../../model/contracts/source.js";
import { defineState, type StepContext } from "../../model/contracts/step.js";
import { type Dataset, type Placement, type PlannedCollection, rangeCount } from "../../model/plan.js";
import type { RunPolicy } from "../../model/policy.js";
import { isWholeCollection, queryOf } from "../../model/query.js";
import { isStaged } from "../../model/route.js";
import type { Job } from "../../model/schema.js";
import { nameOf } from "../../model/selection.js";
import { Stage } from "../../state/stage.js";
import { loadOf, openFeed } from "../activity/endpoints.js";
import { manifestOf } from "../staging/lineage.js";
import { fitsAny, templatesFrom } from "../staging/templates.js";
import { originOf } from "./job-identity.js";

const FIRST_IDS = { pageBytes: () => 64 * 1024, idsOnly: true };

/** `emptyRanges` is the number of leading ranges that were found empty. */
const emptyingState = defineState({ emptyRanges: z.number() });

/** Whether the run deletes the documents of the target that it does not read from the source. */
export function deletesUnreadDocuments(policy: RunPolicy, collection: PlannedCollection): boolean {
  const { action } = collection.target;
  const replaces = action === "clear" || action === "recreate" || action === "refresh";
  return rangeCount(collection) > 0 && (replaces || (policy.extras === "delete" && action === "keep"));
}

/**
 * Looks for a first document in each range, since a count may be stale or slow. This also proves that the source is
 * readable. Returns `undefined` at the deadline, to be called again.
 */
export async function readsNothing(
  source: Source,
  dataset: Dataset,
  context: StepContext,
): Promise<boolean | undefined> {
  if (dataset.layout === "staged") return dataset.documents === 0;
  const contents = source.contents(dataset);
  const state = emptyingState(context.state);
  for (let range = state.emptyRanges ?? 0; range <= dataset.bounds.length; ) {
    if (await hasDocuments(contents.read(range, FIRST_IDS))) return false;
    state.emptyRanges = ++range;
    if (range <= dataset.bounds.length && Date.now() >= context.deadline) return undefined;
  }
  return true;
}

/** Adds the refusal or warning that is due for a collection from which nothing is read. */
export async function checkEmptySource(job: Job, target: Sink, examined: ExaminedCollection): Promise<void> {
  const { allowEmpty } = job.source;
  if (allowEmpty || !(await targetHasDocuments(job, target, examined.target))) return;
  const namespace = nameOf(examined.source);
  const effect = `so the job would delete what ${nameOf(examined.target)} holds on the target and write nothing`;
  const refuse = (message: string): unknown => examined.refusals.push({ code: "source_empty", message });
  const fields = queryFieldsOf(job, examined.source);
  if (!isWholeCollection(queryOf(fields)) && (await sourceHasDocuments(job, examined.source))) {
    const query = fields.pipeline === undefined ? "filter" : "pipeline";
    refuse(
      `The ${query} selects none of the documents in ${namespace}, ${effect}. Check its field names, values and types. If that is meant, set source.allowEmpty to true (--allow-empty).`,
    );
  } else if (allowEmpty === false) {
    refuse(`${namespace} is empty, ${effect}. If that is meant, set source.allowEmpty to true (--allow-empty).`);
  } else if (!isStaged(job)) {
    // A load warns by itself that it has no rows.
    const message = `${namespace} is empty, so the job empties ${nameOf(examined.target)} on the target. To refuse such a run, set source.allowEmpty to false.`;
    examined.warnings.push({ code: "source_empty", namespace, message });
  }
}

async function targetHasDocuments(job: Job, target: Sink, placement: Placement): Promise<boolean> {
  const copy = target.contents(placement);
  if (target.listsContents) return hasDocuments(copy.read(0, FIRST_IDS));
  // On such a sink, a job deletes only the keys of its previous load, under the templates that it inherits.
  const [earlier, origin] = [await Stage.ofLoad(loadOf(job)), originOf(job)];
  const matchesTemplate = origin ? fitsAny((await templatesFrom(earlier, origin)).taken) : () => true;
  for await (const { documents } of manifestOf(earlier, async () => undefined).read(FIRST_IDS)) {
    const own = documents.filter((document) => matchesTemplate(String(idOf(document)?.decode())));
    if ((await copy.compare(own)).some((match) => match !== "missing")) return true;
  }
  return false;
}

/** Whether the collection has documents before the job's query is applied. */
async function sourceHasDocuments(job: Job, { database, collection }: Dataset): Promise<boolean> {
  const feed = await openFeed({ ...job, source: { connection: job.source.connection, database, collection } });
  for await (const rows of feed.read(undefined, new AbortController().signal)) if (rows.length > 0) return true;
  return false;
}

async function hasDocuments(pages: AsyncIterable<Page>): Promise<boolean> {
  for await (const { documents } of pages) if (documents.length > 0) return true;
  return false;
}
