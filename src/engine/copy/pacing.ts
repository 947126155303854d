/** Builds a batch writer whose pacer fits the target's budget, the job's cap and one lane's share of both. */
import type { Budget } from "../../model/contracts/metering.js";
import type { Pace } from "../../model/pace.js";
import type { Job } from "../../model/schema.js";
import { BatchWriter } from "../../pipeline/batch-writer.js";
import { BytePacer } from "../../pipeline/byte-pacer.js";
import type { Clock } from "../../pipeline/pacer.js";
import { newRate, RatePacer, type Share } from "../../pipeline/rate-pacer.js";
import { ASSUMED_RU } from "../plan/assignment.js";

/** One lane's fractions, from 0 to 1, of a pool's request units and of the job's cap. */
export interface LaneShare {
  ofPool: number;
  ofCap: number;
  /** Its position among the pool's lanes, from 0 to 1. */
  phase: number;
  /** Request units for the smallest batch that it can send. */
  minBatchCost: number;
}

/** For work that has the target to itself. */
const WHOLE_TARGET: LaneShare = { ofPool: 1, ofCap: 1, phase: 0, minBatchCost: 0 };

const clock: Clock = {
  now: () => Date.now(),
  setTimer(ms, callback) {
    const timer = setTimeout(callback, ms);
    return () => clearTimeout(timer);
  },
};

/** The batch writer starts from the sizes and rates in `pace`, and updates them. Without a budget it is paced by bytes. */
export function batchWriterFor(
  job: Job,
  budget: Budget | undefined,
  pace: Pace,
  laneShare = WHOLE_TARGET,
): BatchWriter {
  if (!budget) return new BatchWriter(new BytePacer(Math.random, pace), pace, clock, job.maxBatchSize);
  const share = shareOf(job, budget, laneShare);
  return meteredWriter(job, budget, pace, () => share);
}

export function shareOf(job: Job, budget: Budget, laneShare: LaneShare): Share {
  return {
    ruPerSecond: (budget.ruPerSecond ?? ASSUMED_RU) * laneShare.ofPool,
    guessed: budget.ruPerSecond === undefined,
    ceiling: (job.maxRuPerSecond ?? Number.POSITIVE_INFINITY) * laneShare.ofCap,
    phase: laneShare.phase,
    // A lane that has the pool to itself need not stagger its batches.
    minBatchCost: laneShare.ofPool < 1 ? laneShare.minBatchCost : 0,
  };
}

/** `share` is called before every batch, so a change takes effect at once. */
export function meteredWriter(job: Job, budget: Budget, pace: Pace, share: () => Share): BatchWriter {
  if (pace.pool?.name !== budget.pool) {
    const previous = Number.isFinite(share().ceiling) ? pace.pool?.rate : undefined;
    pace.pool = { name: budget.pool, rate: newRate(clock.now(), share(), previous) };
  }
  return new BatchWriter(new RatePacer(clock.now(), Math.random, share, pace.pool.rate), pace, clock, job.maxBatchSize);
}
