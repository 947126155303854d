/**
 * The census and sweep steps, which find and delete extras: target documents that the source does not have. If the
 * target's count equals the number of documents verified there, it has none. Otherwise each target id is looked up in
 * the source.
 */

import { printableId } from "../../bson/extended-json.js";
import { idOf } from "../../bson/raw.js";
import type { Contents, Page } from "../../model/contracts/contents.js";
import type { Source } from "../../model/contracts/source.js";
import type { StepContext } from "../../model/contracts/step.js";
import { isPartial } from "../../model/incremental.js";
import type { PlannedCollection } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import { nameOf } from "../../model/selection.js";
import { forEachCollection } from "../activity/collection-steps.js";
import { type ActivityContext, DONE } from "../activity/context.js";
import { readLimiterFor } from "../activity/limits.js";
import type { ActivityResult } from "../activity/messages.js";
import { noFindings, recordFindings } from "../report/findings.js";
import { tallyByCollection } from "../report/tallies.js";
import { countWithoutScan } from "./intervals.js";
import { pacedForLookups } from "./limited-lookups.js";
import { ScanCap } from "./scan-cap.js";
import { type CensusState, censusState } from "./step-state.js";

const PAGE_BYTES = 256 * 1024;

export async function census(activity: ActivityContext): Promise<ActivityResult> {
  const { verify } = activity.record.job;
  // Append mode keeps the target's documents, so none is an extra.
  if (policyOf(activity.record).extras === "ignore" && verify === "full") return DONE;
  const { source, target } = await activity.endpoints();
  const plan = await activity.plan();
  const tallies = tallyByCollection(plan, await activity.run.checkpoints("verify", plan));
  const [limiter, cap] = [readLimiterFor(activity), new ScanCap(activity)];

  return forEachCollection(activity, "census", async (collection, context, index) => {
    if (collection.source.definition.type === "view") return true;
    const saved = censusState(context.state);
    const state = Object.assign(saved, { held: 0, counted: false, extra: 0, findings: noFindings(), ...saved });
    const copy = target.contents(collection.target);
    const ruLimit = collection.target.provision && cap;

    if (isPartial(activity.record)) {
      // The target holds the rows of earlier runs too, so only this run's are counted.
      return scan(source.contents({ ...collection.source, bounds: [] }), context, ruLimit, async (page) => {
        const matches = await copy.compare(page.documents.filter((_, index) => !page.unfit.has(index)));
        return { held: state.held + matches.filter((match) => match !== "missing").length };
      });
    }
    const isBegun = state.counted || state.held > 0;
    const held = isBegun ? undefined : await countWithoutScan(activity, copy, tallies[index]);
    if (held !== undefined) Object.assign(state, { held, counted: true });
    state.counted ||= await scan(copy, context, ruLimit, async ({ documents }) => ({
      held: state.held + copy.count(documents),
    }));
    if (!state.counted) return false;
    const { read = 0, missing = 0, different = 0 } = tallies[index] ?? {};
    if (verify === "count" || (different === 0 && state.held === read - missing)) return true;

    const namespace = nameOf(collection.source);
    return scan(pacedForLookups(copy, collection.source, limiter), context, ruLimit, async (page) => {
      const extras = await extrasIn(page, source.contents(collection.source));
      const found = extras.map((document) => ({ namespace, id: printableId(document), kind: "extra" as const }));
      return {
        extra: state.extra + copy.count(extras),
        findings: await recordFindings(activity.run, state.findings, found),
      };
    });
  });
}

/** Deletes extras. It runs before the copy, since an extra may hold a unique value that a source document needs. */
export async function sweep(activity: ActivityContext): Promise<ActivityResult> {
  const { source, target } = await activity.endpoints();
  const history = await source.history?.();
  const [limiter, cap] = [readLimiterFor(activity), new ScanCap(activity)];
  const result = await forEachCollection(activity, "sweep", async (collection, context) => {
    if (collection.source.definition.type === "view") return true;
    const state = censusState(context.state);
    const [original, copy] = [source.contents(collection.source), target.contents(collection.target)];
    const ids = pacedForLookups(history?.departed ?? copy, collection.source, limiter);
    return scan(ids, context, collection.target.provision && cap, async (page) => {
      const extras = await extrasIn(page, original);
      if (extras.length === 0) return {};
      // A dropped source collection reads as empty, so this check follows each of the two source lookups.
      if (await isSourceReplaced(source, collection, context)) return undefined;
      // Whole documents are needed for their shard keys, and to tell which of two with the same _id is the source's.
      const held: Buffer[] = [];
      for await (const found of copy.lookup(extras.flatMap((document) => idOf(document) ?? []))) held.push(...found);
      const matches = await original.compare(held);
      const toDelete = held.filter((_, index) => matches[index] !== "same");
      if (await isSourceReplaced(source, collection, context)) return undefined;
      await target.remove(collection.target, toDelete);
      return { extra: (state.extra ?? 0) + copy.count(toDelete) };
    });
  });
  if (result.next === "done") await history?.forgetDeparted();
  return result;
}

/**
 * Call this before deleting from the target. Warns and returns true if the source collection was dropped or replaced.
 */
export async function isSourceReplaced(
  source: Source,
  collection: PlannedCollection,
  context: StepContext,
): Promise<boolean> {
  const replaced = await source.drift?.replaced(collection.source);
  if (!replaced) return false;
  const message = `${replaced} while the job ran, so the job deleted no more from ${nameOf(collection.target)} on the target.`;
  context.warnings.push({ code: "source_replaced", namespace: nameOf(collection.source), message, shortfall: true });
  return true;
}

/** A sharded target can hold an `_id` twice, under two shard-key values. */
async function extrasIn({ documents, unfit }: Page, original: Contents): Promise<Buffer[]> {
  const matches = await original.compare(documents);
  return documents.filter((_, index) => matches[index] === "missing" || unfit.has(index));
}

/**
 * Scans ids from the saved position, and returns false at the deadline. The result of `visit` is merged into the step
 * state together with the position. `undefined` ends the scan.
 */
async function scan(
  copy: Pick<Contents, "read">,
  context: StepContext,
  ruLimit: ScanCap | undefined,
  visit: (page: Page) => Promise<CensusState | undefined>,
): Promise<boolean> {
  const state = censusState(context.state);
  const options = { after: state.after, pageBytes: () => PAGE_BYTES, idsOnly: true };
  for await (const page of ruLimit?.read(copy, options) ?? copy.read(0, options)) {
    const found = await visit(page);
    if (!found) break;
    Object.assign(state, found, { after: page.positionAfter(page.documents.length) });
    if (Date.now() >= context.deadline) return false;
  }
  state.after = undefined;
  return true;
}
