/** Finds what a job copies, and refuses what cannot work. Nothing here writes. */
import pMap from "p-map";
import type { Survey } from "../../model/contracts/endpoints.js";
import type { PlacementResult } from "../../model/contracts/sink.js";
import { withFoundBoosts } from "../../model/contracts/throughput.js";
import { type Failure, Refusal } from "../../model/errors.js";
import { refuseAbove } from "../../model/limits.js";
import { suggestion } from "../../model/nearest.js";
import type { Placement, PlannedCollection } from "../../model/plan.js";
import { isWholeCollection } from "../../model/query.js";
import type { Job } from "../../model/schema.js";
import { isInScope, type Namespace, nameOf, SERVER_DATABASES, select, targetOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { checkChangeCapture } from "./cdc/preflight.js";
import { unreadableBuckets } from "./collections/buckets.js";
import { type Catalog, type Entry, holdsDocuments, storedName } from "./collections/catalog.js";
import { viewInputs } from "./collections/definition.js";
import { inputsOf } from "./collections/identity.js";
import { isDenied, ServerProblem } from "./connection/errors.js";
import { isSameCollection } from "./connection/same-server.js";
import type { Server } from "./connection/server.js";
import { pipelineOf } from "./reading/scope.js";
import type { MongoSink } from "./sink.js";
import type { MongoSource } from "./source.js";
import { checkMixedBuckets } from "./versions/mixed-rights.js";
import { checkStoredValues } from "./versions/stored-values.js";

const CONCURRENCY = { concurrency: 8 };

export async function survey(job: Job, source: MongoSource, target: MongoSink): Promise<Survey> {
  const found = await findSourceCollections(job, source.catalog);
  const { selected, warnings } = select(job, found.filter(isUserCollection));
  refuseAbove("collections", selected.length);
  refuseAbove("ranges", selected.length * (job.partitioning?.count ?? 1));
  warnings.push(...target.checkNamespaces(selected));
  await checkQuery(source, selected);
  if (source.changes)
    warnings.push(...(await checkChangeCapture(job, source.catalog.server, source.changes, selected)));
  await pMap(selected, (entry) => source.examineSeries(entry), CONCURRENCY);
  await checkBucketRights(job, source, target, selected);
  await checkNoOverlap(job, source, target.catalog, selected);
  const place = (entry: Entry) => target.place({ ...entry, ...source.describe(entry, []) });
  const placed = await pMap(selected, place, CONCURRENCY);
  const copied = selected.filter((_, index) => placed[index]?.placement.action !== "skip");
  const buckets = selected.flatMap((entry, index) => {
    const { placement } = placed[index] as PlacementResult;
    return placement.layout === "buckets" && source.describe(entry, []).layout === "buckets"
      ? [{ entry, placement }]
      : [];
  });
  const [from, to] = [source.catalog.server, target.catalog.server];
  const tooNew = await checkBucketVersions(from, to, buckets);
  warnings.push(
    ...(await pMap(buckets, (one) => checkMixedBuckets(from, one.entry, to, one.placement), CONCURRENCY)).flat(),
  );
  warnings.push(...(await checkStoredValues(source, to, copied)));

  for (const entry of found.filter(({ collection }) => collection === "system.js")) {
    const namespace = nameOf(entry);
    warnings.push({
      code: "scripts_left_out",
      namespace,
      message: `The stored scripts in ${namespace} are not copied.`,
      loss: `collection:${namespace}`,
    });
  }
  if (target.catalog.server.can.views) warnings.push(...(await danglingViews(job, source, target.catalog, copied)));
  const namespaces = selected.map(({ database, collection }) => ({ database, collection }));
  const refusals = [...placed.flatMap((one) => one.refusals), ...tooNew];
  const targetWarnings = placed.flatMap((one) => one.warnings);
  return { namespaces, warnings, refusals: withFoundBoosts(refusals, targetWarnings) };
}

/** The collections that the job would select now and that its plan lacks, except those that it has written itself. */
export async function unplanned(
  job: Job,
  source: Catalog,
  target: Catalog,
  planned: readonly PlannedCollection[],
): Promise<Namespace[]> {
  const [read, written] = (["source", "target"] as const).map((end) => new Set(planned.map((one) => nameOf(one[end]))));
  const found: Namespace[] = [];
  for (const entry of await listAll(job, source)) {
    // A stage such as $out fills a temporary collection, and then renames it.
    if (!isInScope(job, entry) || read?.has(nameOf(entry)) || entry.options.has("temp")) continue;
    const copy = written?.has(nameOf(entry)) ? await target.entry(entry) : undefined;
    if (!copy || !isSameCollection(source.server, entry, target.server, copy)) found.push(entry);
  }
  return found;
}

function isUserCollection({ collection }: Namespace): boolean {
  return !collection.startsWith("system.");
}

async function userDatabases(catalog: Catalog): Promise<string[]> {
  return (await catalog.databases()).filter((name) => !SERVER_DATABASES.has(name));
}

async function listAll({ source: { database } }: Job, catalog: Catalog): Promise<Entry[]> {
  const databases = database ? [database] : await userDatabases(catalog);
  const listings = await pMap(databases, (name) => catalog.entries(name), CONCURRENCY);
  return listings.flatMap((listing) => [...listing.values()]).sort((a, b) => (nameOf(a) < nameOf(b) ? -1 : 1));
}

export async function findSourceCollections(job: Job, catalog: Catalog): Promise<Entry[]> {
  const { database, collection } = job.source;
  const entries = await listAll(job, catalog);
  const { who } = catalog.server;
  if (!entries.some(isUserCollection)) {
    if (!database)
      throw new Refusal("source_not_found", `${who} has no user database that this user can list. Name one.`);
    const hint = suggestion(database, await userDatabases(catalog).catch(() => []));
    throw new Refusal("source_not_found", `${who} has no database "${database}".${hint || " Check the name."}`);
  }
  if (collection === undefined) return entries;
  const named = entries.filter((entry) => entry.collection === collection);
  if (named.length > 0) return named;
  const names = entries.filter(isUserCollection).map((entry) => entry.collection);
  const hint = suggestion(collection, names);
  throw new Refusal("source_not_found", `${who} has no collection "${collection}" in "${database}".${hint}`);
}

/** Validates the filter or pipeline: with a batch size of 0, the server parses it without running it. */
export async function checkQuery(source: MongoSource, selected: readonly Entry[]): Promise<void> {
  const { server } = source.catalog;
  const check = async (entry: Entry): Promise<void> => {
    const pipeline = pipelineOf(source.queryFor(entry));
    const command = { aggregate: entry.collection, pipeline, cursor: { batchSize: 0 } };
    try {
      const { cursor } = await server.command<{ cursor: { id: unknown } }>(entry.database, command);
      // Best effort: the server also closes idle cursors.
      await server
        .command(entry.database, { killCursors: entry.collection, cursors: [cursor.id] })
        .catch(() => undefined);
    } catch (error) {
      if (!(error instanceof ServerProblem) || isDenied(error)) throw error;
      const message = `The source cannot run the filter or pipeline on ${nameOf(entry)}: ${error.serverMessage}. Correct it in the job.`;
      throw new Refusal("invalid_query", message);
    }
  };
  const queried = selected.filter((entry) => !isWholeCollection(source.queryFor(entry)));
  await pMap(queried, check, CONCURRENCY);
}

/** A time series is copied as its buckets, which single-database roles cannot access. */
async function checkBucketRights(
  job: Job,
  source: MongoSource,
  target: MongoSink,
  selected: readonly Entry[],
): Promise<void> {
  for (const entry of selected.filter((one) => source.describe(one, []).layout === "buckets")) {
    for (const [{ server }, namespace, roles] of [
      [source.catalog, entry, "readAnyDatabase or backup"],
      [target.catalog, targetOf(job, entry), "readWriteAnyDatabase"],
    ] as const) {
      try {
        await holdsDocuments(server, { ...namespace, collection: storedName({ ...namespace, layout: "buckets" }) });
      } catch (error) {
        if (!isDenied(error)) throw error;
        const message = `${server.who} denied access to the buckets of the time series ${nameOf(namespace)}. Give its user the role ${roles}, or leave the collection out with source.exclude.`;
        throw new Refusal("unauthorized", message);
      }
    }
  }
}

/** Only a series that is already on the target can still have to take buckets that are too new. */
async function checkBucketVersions(
  from: Server,
  to: Server,
  series: readonly { entry: Entry; placement: Placement }[],
): Promise<Failure[]> {
  const existing = series.filter(({ placement }) => placement.action !== "create").map(({ entry }) => entry);
  const check = (entry: Entry) => unreadableBuckets(from, entry, to);
  return (await pMap(existing, check, CONCURRENCY)).flatMap((message) =>
    message ? [{ code: "target_too_old", message }] : [],
  );
}

/** Refuses a job that would write a collection that it reads, directly or through a view or a join. */
async function checkNoOverlap(
  job: Job,
  source: MongoSource,
  target: Catalog,
  selected: readonly Entry[],
): Promise<void> {
  const read = new Map<string, Entry>();
  for (const entry of selected) {
    for (const input of await inputsOf(source.catalog, entry, source.queryFor(entry).joins))
      read.set(nameOf(input), input);
  }

  for (const entry of selected) {
    const written = await target.entry(targetOf(job, entry));
    const sameName = written && read.get(nameOf(written));
    if (!sameName || !isSameCollection(source.catalog.server, sameName, target.server, written)) continue;
    throw new Refusal(
      "same_collection",
      `The target ${nameOf(written)} is the same collection that the job reads: both connections lead to the same server. Point the target at another server, database or collection.`,
    );
  }
}

async function danglingViews(
  job: Job,
  source: MongoSource,
  target: Catalog,
  selected: readonly Entry[],
): Promise<Warning[]> {
  const copied = new Set(selected.map((entry) => nameOf(targetOf(job, entry))));
  const warnings: Warning[] = [];
  for (const view of selected.filter((entry) => entry.type === "view" && isWholeCollection(source.queryFor(entry)))) {
    const placed = targetOf(job, view);
    for (const collection of new Set(viewInputs(view.options))) {
      const input = { ...placed, collection: targetOf(job, { ...view, collection }).collection };
      if (copied.has(nameOf(input)) || (await target.entry(input))) continue;
      const message = `The view ${nameOf(placed)} reads ${nameOf(input)}, which is neither on the target nor copied by this job. Copy that too.`;
      warnings.push({
        code: "view_input_missing",
        namespace: nameOf(placed),
        message,
        loss: `option:${nameOf(view)}.viewOn`,
      });
    }
  }
  return warnings;
}
