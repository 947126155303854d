/**
 * Takes a lane through free queues of ranges, for as long as one activity call may run. The plan makes a queue for each
 * lane, but any lane may lease any queue, and a lane that finds none free is handed part of another's.
 */
import type { Page, ReadOptions } from "../../model/contracts/contents.js";
import { collectionAt, type Plan } from "../../model/plan.js";
import type { Checkpoint, Pass } from "../../state/checkpoint.js";
import type { Leases } from "../../state/leases.js";
import type { ActivityContext } from "../activity/context.js";
import { expectedLane, LaneLease } from "../activity/lane-lease.js";
import { LeaseTable } from "../activity/lease-table.js";
import { currentJob } from "../activity/limits.js";
import type { ActivityResult } from "../activity/messages.js";
import { poolOf } from "../plan/assignment.js";
import { Balancer } from "./balancer.js";
import { Checkpointer } from "./checkpointer.js";
import { Queue, type QueuedRange } from "./queue.js";
import { RangePages } from "./range-pages.js";
import { ReadLimits } from "./read-limits.js";
import { checkEarlierRejects } from "./reject-limit.js";
import { LaneShares } from "./shares.js";

interface Lane {
  checkpointer: Checkpointer;
  shares: LaneShares;
  /** Reads the range within the job's limits. It ends early if the rest of it goes to another lane. */
  read(options: ReadOptions): AsyncIterable<Page>;
}

type ProcessRange = (range: QueuedRange, lane: Lane) => Promise<void>;

/** The call ends at the first range that `processRange` leaves unfinished. */
export async function forEachRange(
  activity: ActivityContext,
  pass: Pass,
  processRange: ProcessRange,
): Promise<ActivityResult> {
  const { run, call } = activity;
  const plan = await activity.plan();
  if (pass === "copy") await checkEarlierRejects(activity, [await run.checkpoint(pass, call.lane).load()]);
  const initial = async (): Promise<Leases> => initialLeases(plan, await run.checkpoints(pass, plan));
  const lanes = plan.lanes.length;
  const lease = new LaneLease(activity, LeaseTable.of(activity, { lanes, units: lanes, initial }));
  return lease.forEachUnit({
    run: (queue) => runQueue(activity, lease, { plan, pass, queue }, processRange),
    async unfinished() {
      const checkpoints = await run.checkpoints(pass, plan);
      if (pass === "copy") await checkEarlierRejects(activity, checkpoints);
      return [...checkpoints.keys()].filter((queue) => !checkpoints[queue]?.done);
    },
  });
}

/** Every lane is expected at first, or the quickest to start would spend the request units of all. */
function initialLeases(plan: Plan, checkpoints: readonly (Checkpoint | undefined)[]): Leases {
  const leases: Leases = { lanes: {}, finished: [] };
  for (const [queue, [first]] of plan.lanes.entries()) {
    if (checkpoints[queue]?.done) leases.finished.push(queue);
    else leases.lanes[queue] = expectedLane(first && poolOf(collectionAt(plan, first[0]).target));
  }
  return leases;
}

/** Returns the call's result, unless the queue is finished. */
async function runQueue(
  activity: ActivityContext,
  lease: LaneLease,
  { plan, pass, queue: number }: { plan: Plan; pass: Pass; queue: number },
  processRange: ProcessRange,
): Promise<ActivityResult | undefined> {
  const { source, target } = await activity.endpoints();
  const isInterrupted = (): boolean => lease.isOver || balancer.failure !== undefined;
  const checkpointer = await Checkpointer.open(activity, pass, number, isInterrupted);
  const { checkpoint } = checkpointer;
  if (pass === "copy" && number !== lease.lane) await checkEarlierRejects(activity, [checkpoint]);
  if (checkpoint.done) return undefined;

  const queue = new Queue(plan, plan.lanes[number] ?? [], checkpoint);
  const balancer = new Balancer(activity, lease, source, queue, checkpointer);
  const shares = new LaneShares(activity, lease, target, checkpointer.pace);
  const limits = new ReadLimits(activity, lease, () => checkpointer.stopping);
  const pages = new RangePages(source, balancer, lease.table);
  const reader = (range: QueuedRange) => (options: ReadOptions) => {
    const { bytes, documents } = range.collection.source;
    return limits.pages((limited) => pages.read(range, limited), options, bytes / Math.max(documents, 1));
  };
  lease.refreshed = () => balancer.offer();
  lease.report = () => ({
    pool: shares.pool,
    demand: { ...shares.demand(), ...limits.demand() },
    ...balancer.report(),
  });
  lease.isLimited = () => {
    const { maxDocumentsPerSecond, maxMBPerSecond } = currentJob(activity);
    return (target.metering ?? maxDocumentsPerSecond ?? maxMBPerSecond) !== undefined;
  };

  let isFinished = true;
  try {
    for (let range = queue.next(); range; range = queue.next()) {
      balancer.started();
      await processRange(range, { checkpointer, shares, read: reader(range) });
      if (range.progress.done && queue.hasNext) await checkpointer.saveIfDue();
      isFinished = range.progress.done && !queue.hasNext;
      if (!range.progress.done || checkpointer.stopping) break;
    }
    await balancer.close();
  } catch (error) {
    // Keep the progress made before the error. If this save fails too, that work is only repeated.
    await balancer.close().catch(() => undefined);
    await checkpointer.save().catch(() => undefined);
    throw error;
  } finally {
    lease.report = () => ({});
  }
  if (!isFinished) return checkpointer.suspend();
  checkpoint.done = true;
  await checkpointer.save();
  return undefined;
}
