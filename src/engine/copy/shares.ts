/**
 * A lane's share of a pool of request units, and of the job's cap (`maxRuPerSecond`). Both are divided among the lanes
 * that are working, by the demands in their leases.
 */
import type { Budget } from "../../model/contracts/metering.js";
import type { Sink } from "../../model/contracts/sink.js";
import type { Pace } from "../../model/pace.js";
import type { PlannedCollection } from "../../model/plan.js";
import type { BatchWriter } from "../../pipeline/batch-writer.js";
import { type Share, savedSeconds } from "../../pipeline/rate-pacer.js";
import type { Demand, Leases } from "../../state/leases.js";
import type { ActivityContext } from "../activity/context.js";
import type { LaneLease } from "../activity/lane-lease.js";
import { liveLanes } from "../activity/lease-table.js";
import { currentJob } from "../activity/limits.js";
import { ASSUMED_RU, poolOf } from "../plan/assignment.js";
import { fairShare, RateMeter } from "./fair-share.js";
import { fractionOfJob } from "./job-fraction.js";
import { batchWriterFor, type LaneShare, meteredWriter, shareOf } from "./pacing.js";
import type { RangeWork } from "./range-work.js";

/** A lane that has saved up this many seconds of its rate is held back by something else, such as its source. */
const UNUSED_SECONDS = 0.4;
/** A lane whose rate is below this fraction of its ceiling is held back by its pool. */
const NEAR_CEILING = 0.9;

export class LaneShares {
  /** The pool of the collection that the lane is working on. */
  pool: string | undefined;
  private latest: Share | undefined;
  private readonly spending = new RateMeter();

  constructor(
    private readonly activity: ActivityContext,
    private readonly lease: LaneLease,
    private readonly target: Sink,
    private readonly pace: Pace,
  ) {}

  /** A batch writer that follows the lane's share of the collection's throughput. */
  async batchWriterFor<Result>(collection: PlannedCollection, work: RangeWork<Result>): Promise<BatchWriter> {
    const { activity, lease, pace } = this;
    const budget = work.countsOnly ? undefined : await this.target.metering?.budget(collection.target);
    [this.pool, this.latest] = [poolOf(collection.target), undefined];
    if (!budget) return batchWriterFor(activity.record.job, undefined, pace);

    const minBatchCost = work.minBatchCost(collection.source.bytes / Math.max(collection.source.documents, 1));
    let basis: Leases | undefined;
    return meteredWriter(activity.record.job, budget, pace, () => {
      // The leases are read twice a second, which is also often enough to notice a new cap.
      if (this.latest && basis === lease.table.current) return this.latest;
      basis = lease.table.current;
      this.latest = this.shareIn(basis, budget, minBatchCost);
      return this.latest;
    });
  }

  demand(): Demand {
    const { latest, pace } = this;
    const spent = this.spending.rate(pace.requestUnits);
    if (!latest || !pace.pool) return {};
    const { believed } = pace.pool.rate;
    const isUnused = savedSeconds(Date.now(), pace.pool.rate, latest) >= UNUSED_SECONDS;
    const isCapped = Number.isFinite(latest.ceiling);
    if (spent !== undefined && isUnused) return { pool: spent, ...(isCapped && { cap: spent }) };
    return isCapped && believed < NEAR_CEILING * latest.ceiling ? { cap: believed } : {};
  }

  private shareIn(leases: Leases, budget: Budget, minBatchCost: number): Share {
    const job = currentJob(this.activity);
    const cap = job.maxRuPerSecond ?? Infinity;
    const ofJob = fractionOfJob(this.activity, this.lease.table, "requestUnits", cap);
    const limits = { pool: budget.ruPerSecond ?? ASSUMED_RU, cap: cap * ofJob };
    const { ofPool, ofCap, phase } = laneShareIn(leases, this.lease.lane, this.pool, limits);
    return shareOf(job, budget, { ofPool, ofCap: ofCap * ofJob, phase, minBatchCost });
  }
}

/** `limits` are the RU/s of the lane's pool and of the cap. */
export function laneShareIn(
  leases: Leases,
  lane: number,
  pool: string | undefined,
  limits: { pool: number; cap: number },
): Omit<LaneShare, "minBatchCost"> {
  const others = liveLanes(leases).filter(
    (other) => other.lane !== lane && (other.state === "working" || other.state === "expected"),
  );
  // A lane that has only just taken its ranges has not named its pool yet.
  const inPool = others.filter((other) => (other.pool ?? pool) === pool);
  const share = (limit: "pool" | "cap", among: typeof others): number =>
    fairShare(
      limits[limit],
      [leases.lanes[lane]?.demand?.[limit] ?? Number.POSITIVE_INFINITY],
      among.map(({ demand }) => demand?.[limit] ?? Number.POSITIVE_INFINITY),
    );
  return {
    ofPool: share("pool", inPool),
    ofCap: share("cap", others),
    phase: inPool.filter((other) => other.lane < lane).length / (inPool.length + 1),
  };
}
