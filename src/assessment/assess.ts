/** Builds a job's assessment from what was examined at the source and the target. Does no I/O. */
import type { Assessment, CollectionAssessment } from "../model/assessment.js";
import { unusedOptionWarnings } from "../model/input/spark.js";
import type { PlannedCollection } from "../model/plan.js";
import type { Prices } from "../model/prices.js";
import { insertCharge, readCharge } from "../model/request-units.js";
import type { Job } from "../model/schema.js";
import { nameOf } from "../model/selection.js";
import { sum } from "../model/sum.js";
import { estimate, secondsAtLimits, type Workload } from "./estimates.js";
import { type Findings, findingsFor } from "./findings.js";
import type { Profile } from "./profile.js";

/** One collection as planning found it. Stored in the plan's step state, so its fields keep their names. */
export interface ExaminedCollection extends PlannedCollection, Findings {
  ranges: number;
  profile: Profile;
  /** The job has a filter or pipeline, so the source's size is only an upper bound. */
  filtered: boolean;
  /** The documents that an overwrite deletes first, where that costs request units. */
  cleared?: number | undefined;
}

interface Environment extends Pick<Assessment, "target" | "warnings"> {
  lanes: number;
  cores: number | undefined;
  prices?: Prices | undefined;
}

/** Microsoft's rule of thumb for MongoDB workloads. */
const RU_PER_CORE = 1000;

export function assess(
  job: Job,
  examined: readonly ExaminedCollection[],
  { target, lanes, cores, prices, ...environment }: Environment,
): Assessment {
  const workloads = examined.map((one) => workloadOf(job, one));
  const collections = examined.map((one, index) => collectionOf(job, one, workloads[index], prices));
  const findings = examined.flatMap((one, index) => [
    one,
    findingsFor(collections[index] as CollectionAssessment, one.profile, one.filtered),
  ]);
  const refusals = findings.flatMap((finding) => finding.refusals);
  const warnings = [
    ...unusedOptionWarnings(job.unusedSparkOptions),
    ...environment.warnings,
    ...findings.flatMap((finding) => finding.warnings),
  ];
  const copied = collections.filter(({ action }) => action !== "skip");
  const size = { documents: sum(copied, ({ documents }) => documents), bytes: sum(copied, ({ bytes }) => bytes) };
  const limited = secondsAtLimits(job, size);
  return {
    target,
    runnable: refusals.length === 0,
    refusals,
    ...size,
    estimates: workloads.some(Boolean)
      ? estimate(mergeShared(examined, workloads), lanes, job.maxRuPerSecond, limited, prices)
      : null,
    ...(limited > 0 && { secondsAtLimits: limited }),
    steadyState: cores ? { cores, ruPerSecond: cores * RU_PER_CORE } : null,
    collections,
    // A warning about a database is raised once for each of its collections, so drop duplicates.
    warnings: [...new Map(warnings.map((warning) => [warning.message, warning])).values()],
  };
}

/** The source gives no count for a pipeline and no size for a filter, so those come from the examined documents. */
function sizeOf({ source, filtered, profile: { mean, examined } }: ExaminedCollection): {
  documents: number;
  bytes: number;
} {
  const documents = Math.max(source.documents, examined.documents);
  const reshaped = filtered || source.layout === "pipeline" || examined.method === "scan";
  return { documents, bytes: mean && reshaped ? Math.round(documents * mean.bytes) : source.bytes };
}

function chargesOf(one: ExaminedCollection): { insertRu: number; readRu: number } {
  const { documents, bytes } = sizeOf(one);
  const mean = bytes / Math.max(documents, 1);
  // A random sample is biased towards large documents, so use the source's mean size unless all were scanned.
  return one.profile.mean && one.profile.examined.method === "scan"
    ? one.profile.mean
    : { insertRu: insertCharge(mean), readRu: readCharge(mean) };
}

function workloadOf({ verify }: Job, one: ExaminedCollection): Workload | undefined {
  const { provision, shardKey } = one.target;
  if (!provision) return undefined;
  const { insertRu, readRu } = chargesOf(one);
  // Full verification reads each document. Both full and count verification then read every id.
  const verifying = { full: readRu + readCharge(0), count: readCharge(0), none: 0 }[verify];
  const topShare = one.profile.chosen?.topShare ?? 0;
  const sharded = shardKey !== undefined || provision.owner === "database";
  // A delete costs about as much as an insert.
  const emptying = (one.cleared ?? 0) * insertRu;
  return { provision, sharded, topShare, requestUnits: emptying + sizeOf(one).documents * (insertRu + verifying) };
}

/** Merges the workloads of collections that share their database's throughput. */
function mergeShared(
  examined: readonly ExaminedCollection[],
  workloads: readonly (Workload | undefined)[],
): Workload[] {
  const pools = new Map<string, Workload>();
  examined.forEach(({ target }, index) => {
    const workload = workloads[index];
    if (!workload) return;
    const pool = target.provision?.owner === "database" ? target.database : nameOf(target);
    const others = pools.get(pool);
    const requestUnits = workload.requestUnits + (others?.requestUnits ?? 0);
    const hottest = Math.max(...[workload, others].map((one) => (one ? one.topShare * one.requestUnits : 0)));
    pools.set(pool, { ...workload, requestUnits, topShare: hottest / Math.max(requestUnits, 1) });
  });
  return [...pools.values()];
}

function collectionOf(
  job: Job,
  one: ExaminedCollection,
  workload: Workload | undefined,
  prices: Prices | undefined,
): CollectionAssessment {
  const { source, target, profile, ranges } = one;
  const { owner, throughput } = target.provision ?? {};
  return {
    namespace: nameOf(source),
    target: nameOf(target),
    type: source.definition.type,
    action: target.action,
    ...sizeOf(one),
    ranges,
    shardKey: target.shardKey ?? null,
    throughput: owner
      ? { owner, ruPerSecond: throughput?.ruPerSecond ?? null, autoscale: throughput?.autoscale ?? false }
      : null,
    examined: profile.examined,
    ruPerDocument: workload ? Number(chargesOf(one).insertRu.toFixed(1)) : null,
    estimates: workload ? estimate([workload], 1, job.maxRuPerSecond, secondsAtLimits(job, sizeOf(one)), prices) : null,
    tooLarge: profile.tooLarge,
    withoutShardKey: profile.withoutShardKey,
    shardKeyCandidates: profile.candidates,
  };
}
