/** How many lanes and ranges a job gets, and which lane takes which range. */
import { type Dataset, type Placement, type PlannedCollection, type RangeRef, rangeCount } from "../../model/plan.js";
import { insertCharge, PARTITION_RU } from "../../model/request-units.js";
import type { Job } from "../../model/schema.js";
import { nameOf } from "../../model/selection.js";
import { sum } from "../../model/sum.js";
import { clamp } from "../../pipeline/pacer.js";

const MB = 1024 * 1024;
export const DEFAULT_LANES = 4;
/** As many activities as two instances run at once. */
const MAX_DEFAULT_LANES = 16;
/** RU/s that one lane can comfortably consume, which gives four lanes for each full partition. */
const RU_PER_LANE = 2500;
/** RU/s assumed for a target that does not report its throughput. A new serverless account has this much. */
export const ASSUMED_RU = 5000;
const RANGE_BYTES = 64 * MB;
/** A smaller range costs more to schedule than to copy. */
const MIN_RANGE_BYTES = 2 * MB;
const MIN_RANGE_RU = 500;
/** Sampled ranges vary in size, and a late lane leaves request units unused. More ranges even that out. */
const FINE_RANGES_PER_LANE = 4;
const FINE_MIN_DOCUMENTS_PER_LANE = 4000;
const MAX_RANGES = 10_000;
/** The fixed overhead of a document and of a range, as the equivalent number of bytes copied. */
const DOCUMENT_WEIGHT = 500;
const RANGE_WEIGHT = 100_000;
const RANGE_RU = 10;

interface Lane {
  refs: RangeRef[];
  weight: number;
}

interface Range {
  ref: RangeRef;
  weight: number;
}

/** Names the throughput pool that a collection uses: its own, or its database's shared one. */
export function poolOf(placement: Placement): string {
  return placement.provision?.owner === "database" ? placement.database : nameOf(placement);
}

export function lanesFor(job: Job, placements: readonly Placement[]): number {
  if (job.concurrency) return job.concurrency;
  const pools = new Map(placements.filter(({ provision }) => provision).map((target) => [poolOf(target), target]));
  if (pools.size === 0) return DEFAULT_LANES;
  return Math.min(
    sum([...pools.values()], (placement) => lanesForPool(job, placement)),
    MAX_DEFAULT_LANES,
  );
}

/** The number of ranges to ask the source for. It returns fewer if it cannot be split so finely. */
export function rangesFor(job: Job, dataset: Dataset, placement: Placement): number {
  // For a staged source, the job's partitioning already applied to the extraction.
  const partitioning = dataset.layout === "staged" ? undefined : job.partitioning;
  const lanes = lanesFor(job, [placement]);
  const bySize = Math.ceil(dataset.bytes / (partitioning?.sizeMB ? partitioning.sizeMB * MB : RANGE_BYTES));
  const maxUseful = placement.provision ? costOf(dataset) / MIN_RANGE_RU : dataset.bytes / MIN_RANGE_BYTES;
  // A multiple of the lane count, so that the lanes finish together.
  const finer = placement.provision && lanes > 1 && dataset.documents >= lanes * FINE_MIN_DOCUMENTS_PER_LANE;
  const perLane = Math.max(Math.ceil(bySize / lanes), finer ? FINE_RANGES_PER_LANE : 1);
  const byLanes = Math.min(perLane * lanes, Math.floor(maxUseful));
  const wanted = partitioning?.count ?? (partitioning?.sizeMB ? bySize : byLanes);
  return clamp(wanted, 1, MAX_RANGES);
}

/** The work in one range: request units where the target charges them, and otherwise bytes. */
function rangeWeight(collection: PlannedCollection): number {
  const { source, target } = collection;
  if (target.provision) return RANGE_RU + costOf(source) / rangeCount(collection);
  return RANGE_WEIGHT + (source.bytes + source.documents * DOCUMENT_WEIGHT) / rangeCount(collection);
}

/** Assigns ranges so that the lanes finish together, and every throughput pool is in use from the start. */
export function assignRanges(job: Job, collections: readonly PlannedCollection[]): RangeRef[][] {
  const placements = collections.filter((collection) => rangeCount(collection) > 0).map(({ target }) => target);
  const count = lanesFor(job, placements);
  const lanes = Array.from({ length: count }, (): Lane => ({ refs: [], weight: 0 }));
  const pools = new Map<string, { placement: Placement; ranges: Range[] }>();
  collections.forEach((collection, index) => {
    const name = collection.target.provision ? poolOf(collection.target) : "";
    const pool = pools.get(name) ?? { placement: collection.target, ranges: [] };
    for (let range = 0; range < rangeCount(collection); range++) {
      pool.ranges.push({ ref: [index, range], weight: rangeWeight(collection) });
    }
    if (pool.ranges.length > 0) pools.set(name, pool);
  });

  const needs = [...pools.values()].map(({ placement, ranges }) => ({
    ranges,
    wanted: Math.min(job.concurrency ?? (placement.provision ? lanesForPool(job, placement) : count), ranges.length),
    seconds: sum(ranges, ({ weight }) => weight) / ruPerSecondOf(job, placement),
  }));
  const tooFewLanes = sum(needs, ({ wanted }) => wanted) > count;
  const allSeconds = sum(needs, ({ seconds }) => seconds);
  for (const { ranges, wanted, seconds } of needs.sort((a, b) => b.seconds - a.seconds)) {
    const width = tooFewLanes ? clamp(Math.round((count * seconds) / allSeconds), 1, wanted) : wanted;
    const chosen = lanes.toSorted((a, b) => a.weight - b.weight).slice(0, width);
    for (const [index, refs] of balance(ranges, chosen.length).entries()) {
      const lane = chosen[index] as Lane;
      lane.refs.push(...refs);
      // However many lanes share a pool, each is busy for as long as the pool is.
      lane.weight += seconds;
    }
  }
  return lanes.map(({ refs }) => refs).filter((refs) => refs.length > 0);
}

/**
 * Gives each range, largest first, to the lane with the least work. The ranges are then renumbered so that a lane's
 * share of a collection is consecutive. That keeps lanes on different partitions, since neighbouring documents often
 * have the same shard key.
 */
function balance(ranges: readonly Range[], count: number): RangeRef[][] {
  const lanes = Array.from({ length: count }, (): Lane => ({ refs: [], weight: 0 }));
  for (const { ref, weight } of ranges.toSorted((a, b) => b.weight - a.weight)) {
    const lightest = lanes.reduce((best, lane) => (lane.weight < best.weight ? lane : best));
    lightest.refs.push(ref);
    lightest.weight += weight;
  }
  const nextRange = new Map<number, number>();
  return lanes.map(({ refs }) =>
    refs.map(([collection]): RangeRef => {
      const range = nextRange.get(collection) ?? 0;
      nextRange.set(collection, range + 1);
      return [collection, range];
    }),
  );
}

function lanesForPool(job: Job, placement: Placement): number {
  return clamp(Math.ceil(ruPerSecondOf(job, placement) / RU_PER_LANE), 1, MAX_DEFAULT_LANES);
}

function ruPerSecondOf({ maxRuPerSecond = Number.POSITIVE_INFINITY }: Job, { provision, shardKey }: Placement): number {
  const provided = provision?.boost ?? provision?.throughput?.ruPerSecond ?? ASSUMED_RU;
  const reachable = shardKey === undefined && provision?.owner !== "database" ? PARTITION_RU : provided;
  return Math.min(provided, reachable, maxRuPerSecond);
}

function costOf({ bytes, documents }: Dataset): number {
  return documents > 0 ? documents * insertCharge(bytes / documents) : 0;
}
