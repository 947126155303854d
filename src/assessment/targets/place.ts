/** Places a source's collections on a new account: their shard keys, the indexes that queries need, and throughput. */
import type { JudgedQuery, TargetKind } from "../../model/assessment.js";
import type { Placement } from "../../model/plan.js";
import { PARTITION_BYTES, PARTITION_RU } from "../../model/request-units.js";
import { nameOf } from "../../model/selection.js";
import type { ExaminedCollection } from "../assess.js";
import { emptyProfile, type Profile } from "../profile.js";
import { judgeQueries } from "../verdicts.js";
import type { Evidence, SourceCollection } from "./assess-target.js";
import { type Demand, peakOf, provisionFor, requestUnitsOf } from "./sizing.js";

export interface PlacedCollection extends ExaminedCollection {
  shardKeyReason: string;
  addedIndexes: string[];
  demand: Demand;
}

/** A collection is sharded from this share of a partition's size on, which leaves it room to grow. */
const SHARD_FROM = 0.5;

export function flavorOf(kind: TargetKind): "cosmos-ru" | "cosmos-vcore" {
  return kind === "documentdb" ? "cosmos-vcore" : "cosmos-ru";
}

/** Queries are judged twice: with the source's indexes alone, and with those that the job adds. */
export function placeAll(kind: TargetKind, evidence: Evidence): { placed: PlacedCollection[]; queries: JudgedQuery[] } {
  const judge = (placed: PlacedCollection[]): JudgedQuery[] => judgeQueries(evidence.workload, flavorOf(kind), placed);
  const before = judge(evidence.collections.map((one) => place(kind, one, [], evidence)));
  const wanted = new Map<string, Set<string>>();
  for (const { namespace, index } of before) {
    if (index) wanted.set(namespace, (wanted.get(namespace) ?? new Set<string>()).add(index));
  }
  const placed = evidence.collections.map((one) => {
    const indexes = one.dataset.definition.type === "view" ? [] : [...(wanted.get(nameOf(one.dataset)) ?? [])];
    return place(kind, one, indexes, evidence);
  });
  const identity = ({ namespace, operation, shape, count }: JudgedQuery): string =>
    JSON.stringify([namespace, operation, shape, count]);
  const after = new Map<string, JudgedQuery["verdict"][]>();
  for (const query of judge(placed)) after.set(identity(query), [...(after.get(identity(query)) ?? []), query.verdict]);
  return { placed, queries: before.map((query) => ({ ...query, withJob: after.get(identity(query))?.shift() })) };
}

function place(kind: TargetKind, one: SourceCollection, indexes: string[], evidence: Evidence): PlacedCollection {
  const { dataset } = one;
  const namespace = nameOf(dataset);
  const rates = evidence.load.ratesOf(namespace);
  const meanBytes = dataset.bytes / Math.max(dataset.documents, 1);
  const ruPerSecond = rates && requestUnitsOf(rates, meanBytes, dataset.definition.indexes.length + indexes.length);
  const demand = { namespace, bytes: dataset.bytes, ruPerSecond };
  const [shardKey, shardKeyReason] = chooseKey(kind, one, demand);
  const { placement, warnings, refusals } = evidence.place(dataset, flavorOf(kind), { shardKey, indexes });
  const target: Placement =
    kind === "documentdb" || placement.action === "skip"
      ? placement
      : { ...placement, provision: provisionFor(kind, demand, shardKey !== undefined) };
  return {
    source: dataset,
    target,
    ranges: Number(dataset.definition.type !== "view"),
    profile: profileUnder(one.profile, target),
    filtered: false,
    warnings: [...one.warnings, ...warnings],
    refusals,
    shardKeyReason,
    addedIndexes: indexes,
    demand,
  };
}

function chooseKey(
  kind: TargetKind,
  { shardKey, profile, dataset }: SourceCollection,
  { bytes, ruPerSecond }: Demand,
): [shardKey: string | undefined, reason: string] {
  if (dataset.definition.type === "view") return [undefined, "It is a view."];
  if (shardKey) return [shardKey, "It was asked for."];
  if (kind === "documentdb") return [undefined, "DocumentDB needs none below some terabytes."];
  const isLarge = bytes >= PARTITION_BYTES * SHARD_FROM;
  if (!isLarge && peakOf(ruPerSecond) <= PARTITION_RU) {
    const reason = "It fits one partition, of 20 GB and 10,000 RU/s. If it will outgrow that, choose a key now.";
    return [undefined, reason];
  }
  const need = isLarge ? "is too near the 20 GB" : "needs more than the 10,000 RU/s";
  return [profile.candidates[0]?.path ?? "_id", `The collection ${need} of one partition, and this key ranks first.`];
}

/** The source was profiled once, against Cosmos DB's size limit and with the key that was asked for, if any. */
function profileUnder(profile: Profile, { shardKey, provision }: Placement): Profile {
  return {
    ...profile,
    chosen: profile.chosen ?? profile.candidates.find(({ path }) => path === shardKey),
    tooLarge: provision ? profile.tooLarge : emptyProfile().tooLarge,
  };
}
