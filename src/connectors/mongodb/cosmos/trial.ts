/** Finds out which of a job's indexes an account refuses, by building one sample of each kind in a scratch collection. */
import { toRaw } from "../../../bson/raw.js";
import { accepts } from "../../../model/losses.js";
import type { Placement, TrialWarning } from "../../../model/plan.js";
import type { Job } from "../../../model/schema.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { holdsDocuments, keyOf, listIndexes, type Options, optionsOf } from "../collections/catalog.js";
import { define } from "../collections/definition.js";
import { counterpartOf, differencesOf } from "../collections/index-read-back.js";
import { awaitBuilds, effectOfMissing, indexesOf, indexName, isUnique, phaseOf } from "../collections/indexes.js";
import { lossOf } from "../collections/losses.js";
import { ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { createOnCosmos } from "./create.js";
import { neededCapabilities } from "./indexes.js";

const BUILD_MS = 5000;
const UNTIL = { before: "prepare", after: "index", last: "finish" } as const;

/** In the order in which they are tried. The last is built over a document. */
const SAMPLES = {
  nestedUnique: { key: { "a.a": 1 }, unique: true },
  partialUnique: { key: { b: 1 }, unique: true, partialFilterExpression: { b: { $gt: 0 } } },
  uniqueLater: { key: { c: 1 }, unique: true },
  nestedCompound: { key: { "d.d": 1, e: 1 } },
  customTtl: { key: { f: 1 }, expireAfterSeconds: 86_400 },
  uniqueOverDocuments: { key: { g: 1 }, unique: true },
};
type Kind = keyof typeof SAMPLES;
const WITH_COLLECTION: readonly Kind[] = ["nestedUnique", "partialUnique"];

/** An index that the account may refuse. */
export interface Doubt {
  placement: Placement;
  place: number;
  index: Options;
}

export function doubtsOf(job: Job, placements: readonly Placement[]): Doubt[] {
  return placements.flatMap((placement, place) => {
    const isNew = placement.action === "create";
    const isDoubtful = (index: Options): boolean => {
      // A schedule would pay for the same answer at every run.
      if (job.schedule && accepts(job, lossOf(placement, "index", indexName(index)))) return false;
      const needsCapability = neededCapabilities(index).length > 0;
      if (job.strict) return needsCapability || (isUnique(index) && !isNew);
      // A unique index is built before the copy in any case.
      return needsCapability && phaseOf(index) !== "before" && (job.online || isNew);
    };
    if (placement.action === "skip") return [];
    return indexesOf(placement)
      .filter(isDoubtful)
      .map((index) => ({ placement, place, index }));
  });
}

export async function tryCapabilities(
  server: Server,
  scratch: Namespace,
  doubts: readonly Doubt[],
): Promise<TrialWarning[]> {
  const open: (Doubt & { kinds: Kind[] })[] = [];
  for (const doubt of doubts) open.push({ ...doubt, kinds: await kindsOf(server, doubt) });
  const wanted = (Object.keys(SAMPLES) as Kind[]).filter((kind) => open.some(({ kinds }) => kinds.includes(kind)));
  if (wanted.length === 0) return [];

  const unique = wanted.filter((kind) => WITH_COLLECTION.includes(kind)).map(sampleOf);
  const definition = define("collection", new Map(), unique);
  await createOnCosmos(server, {
    ...scratch,
    action: "create",
    definition,
    layout: "indexed",
    inheritsValidator: false,
  });
  const refusals = new Map<Kind, string | undefined>();
  for (const kind of wanted) refusals.set(kind, await refusalOf(server, scratch, kind));

  return open.flatMap(({ placement, place, index, kinds }) => {
    const refusal = kinds.map((kind) => refusals.get(kind)).find((one) => one !== undefined);
    if (refusal === undefined) return [];
    const [namespace, name] = [nameOf(placement), indexName(index)];
    const message = `The index "${name}" of ${namespace} will not be built: the account refused one of its kind in a trial. ${effectOfMissing(index)} The target said: ${refusal}`;
    const warning = { code: "index_unsupported", namespace, message, loss: lossOf(placement, "index", name) };
    return [{ place, until: UNTIL[phaseOf(index)], warning }];
  });
}

/** The samples that must work for this index to be built. There are none if the collection has it already. */
async function kindsOf(server: Server, { placement, index }: Doubt): Promise<Kind[]> {
  const exists = placement.action !== "create" && placement.action !== "recreate";
  const present = exists ? counterpartOf(index, await listIndexes(server, placement)) : undefined;
  if (present && differencesOf(index, present).length === 0) return [];
  const needs = neededCapabilities(index);
  const kinds: Kind[] = [];
  if (needs.includes("EnableTtlOnCustomPath")) kinds.push("customTtl");
  if (needs.includes("EnablePartialUniqueIndex")) kinds.push("partialUnique");
  if (needs.includes("EnableUniqueCompoundNestedDocs")) kinds.push(isUnique(index) ? "nestedUnique" : "nestedCompound");
  if (exists && isUnique(index)) {
    const keepsDocuments = placement.action !== "clear" && (await holdsDocuments(server, placement));
    kinds.push(keepsDocuments ? "uniqueOverDocuments" : "uniqueLater");
  }
  return kinds;
}

function sampleOf(kind: Kind): Options {
  return optionsOf(toRaw({ ...SAMPLES[kind], name: kind }));
}

/** What the account says against this kind of index, or `undefined` if it builds it. */
async function refusalOf(server: Server, scratch: Namespace, kind: Kind): Promise<string | undefined> {
  const { database, collection } = scratch;
  const sample = sampleOf(kind);
  if ((await listIndexes(server, scratch)).some((one) => keyOf(one) === keyOf(sample))) return undefined;
  if (kind === "uniqueOverDocuments") await server.command(database, { insert: collection, documents: [{ _id: 0 }] });
  try {
    await server.command(database, { createIndexes: collection, indexes: [sample] });
  } catch (error) {
    // Cosmos DB answers "unauthorized" for some indexes that it does not support.
    if (error instanceof ServerProblem) return error.serverMessage;
    throw error;
  }
  await awaitBuilds(server, scratch, { state: {}, warnings: [], deadline: Date.now() + BUILD_MS });
  return undefined;
}
