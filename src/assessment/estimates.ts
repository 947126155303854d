/** Estimates a copy's time and cost, assuming that request units and the job's own limits are all that slow it. */
import type { Estimate, Estimates } from "../model/assessment.js";
import type { Placement } from "../model/plan.js";
import { LIST_PRICES, type Prices } from "../model/prices.js";
import { secondsToRead } from "../model/rate-limits.js";
import { maxKeepingFloor, PARTITION_RU, throughputIncrement } from "../model/request-units.js";
import { isStaged } from "../model/route.js";
import type { Job } from "../model/schema.js";
import { sum } from "../model/sum.js";

const SERVERLESS_RU = 5000;
/** The recommended throughput is the lowest that copies a collection in about this time. */
export const GOAL_SECONDS = 600;
const MAX_RU = 1_000_000;

/** The work for one collection, or for all that share a database's throughput. */
export interface Workload extends Pick<Placement, "provision"> {
  requestUnits: number;
  sharded: boolean;
  /** The share of the work that falls on one shard-key value. */
  topShare: number;
}

type Scenario = "today" | "boosted" | "recommended";

/** Each workload has its own throughput, so up to `lanes` of them run in parallel. */
export function estimate(
  workloads: readonly Workload[],
  lanes: number,
  maxRuPerSecond = Number.POSITIVE_INFINITY,
  minSeconds = 0,
  prices = LIST_PRICES,
): Estimates {
  const requestUnits = sum(workloads, (workload) => workload.requestUnits);
  const estimateFor = (scenario: Scenario): Estimate => {
    const rates = workloads.map((workload) => rateOf(workload, scenario));
    const times = workloads.map((workload, index) => secondsAt(workload, rates[index] as number));
    const seconds = Math.max(minSeconds, ...times, sum(times) / lanes, requestUnits / maxRuPerSecond);
    const usd = sum(workloads.map((workload, index) => costOf(workload, rates[index] as number, seconds, prices)));
    return { ruPerSecond: sum(rates), seconds: Math.ceil(seconds), usd: Math.ceil(usd * 100 - 1e-9) / 100 };
  };
  return {
    requestUnits: Math.round(requestUnits),
    today: estimateFor("today"),
    boosted: workloads.some(({ provision }) => provision?.boost) ? estimateFor("boosted") : null,
    recommended: workloads.some(({ provision }) => provision?.throughput) ? estimateFor("recommended") : null,
  };
}

/** The time that the job's read limits take for the copy, a load's extraction and the verification. 0 without any. */
export function secondsAtLimits(job: Job, { documents, bytes }: { documents: number; bytes: number }): number {
  const fullReads = 1 + Number(isStaged(job)) + Number(job.verify === "full");
  const idReads = Number(job.verify === "count");
  return Math.ceil(fullReads * secondsToRead(job, documents, bytes) + idReads * secondsToRead(job, documents, 0));
}

function rateOf({ provision, requestUnits, sharded, topShare }: Workload, scenario: Scenario): number {
  const throughput = provision?.throughput;
  if (!throughput) return SERVERLESS_RU;
  if (scenario !== "recommended") return (scenario === "boosted" && provision.boost) || throughput.ruPerSecond;

  const step = throughputIncrement(throughput);
  const useful = sharded ? PARTITION_RU / Math.max(topShare, PARTITION_RU / MAX_RU) : PARTITION_RU;
  const wanted = Math.min(requestUnits / GOAL_SECONDS, useful, maxKeepingFloor(throughput));
  return Math.max(throughput.ruPerSecond, Math.ceil(wanted / step) * step);
}

/** Throughput is split evenly over physical partitions, so the one with the most common key finishes last. */
function secondsAt({ requestUnits, topShare }: Workload, ruPerSecond: number): number {
  const partitions = Math.ceil(ruPerSecond / PARTITION_RU);
  return (requestUnits * (topShare + (1 - topShare) / partitions)) / (ruPerSecond / partitions);
}

function costOf({ provision, requestUnits }: Workload, ruPerSecond: number, seconds: number, prices: Prices): number {
  if (!provision?.throughput) return (requestUnits / 1e6) * prices.serverlessMillionRu;
  const price = provision.throughput.autoscale ? prices.autoscale100RuHour : prices.provisioned100RuHour;
  return (ruPerSecond / 100) * price * Math.max(1, Math.ceil(seconds / 3600));
}
