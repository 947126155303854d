/**
 * Gives some of a working lane's ranges to lanes that are idle: first those that it has not started, and then the end of
 * the one that it is reading. Only the lane that holds a queue does this, so no document is counted by two lanes.
 */
import type { Source } from "../../model/contracts/source.js";
import type { PlannedCollection } from "../../model/plan.js";
import type { LaneReport } from "../../state/leases.js";
import type { ActivityContext } from "../activity/context.js";
import type { LaneLease } from "../activity/lane-lease.js";
import { liveLanes } from "../activity/lease-table.js";
import { currentJob } from "../activity/limits.js";
import { lanesFor, poolOf } from "../plan/assignment.js";
import type { Checkpointer } from "./checkpointer.js";
import { partOf, type Queue, type QueuedRange } from "./queue.js";

/** Less work than this is finished sooner than it is handed over. */
const MIN_HANDOVER_MS = 150;
/** How long a lane waits to ask the source again, once a range was too short to split. */
const SPLIT_RETRY_MS = 250;
/** Or this many times as long as the source took to answer, since the lane reads nothing in that time. */
const SPLIT_RETRY_FACTOR = 10;

export class Balancer {
  /** An error in the background. The lane must stop, and `close` throws it. */
  failure: { error: unknown } | undefined;
  private handingOver: Promise<void> | undefined;
  private isClosed = false;
  private readonly openedAt = Date.now();
  private startedAt = Date.now();
  private rangesStarted = 0;
  private splitNotBefore = Date.now() + MIN_HANDOVER_MS;
  private hasSplit = false;

  constructor(
    private readonly activity: ActivityContext,
    private readonly lease: LaneLease,
    private readonly source: Source,
    private readonly queue: Queue,
    private readonly checkpointer: Checkpointer,
  ) {}

  /** Whether another lane could ever help with this one's ranges. */
  get hasSiblings(): boolean {
    return this.lease.table.work.lanes > 1;
  }

  /** Whether idle lanes should wait for some of this one's work. */
  report(): Pick<LaneReport, "indivisible" | "poolLanes"> {
    const { current, waiting } = this.queue;
    if (!current) return {};
    const left = this.isDivisible(current.collection) ? [current, ...waiting] : waiting;
    if (left.some(({ collection }) => this.roomIn(collection) > 0)) return {};
    const { target } = current.collection;
    const staysInPool = left.some(({ collection }) => poolOf(collection.target) === poolOf(target));
    return { indivisible: true, ...(staysInPool && { poolLanes: lanesFor(currentJob(this.activity), [target]) }) };
  }

  /** Call it as the lane begins each range. */
  started(): void {
    this.rangesStarted++;
    [this.startedAt, this.hasSplit] = [Date.now(), false];
  }

  /** Hands waiting ranges over in the background, if there are idle lanes. */
  offer(): void {
    if (this.isClosed || this.handingOver || this.checkpointer.stopping) return;
    const idle = this.lease.idleLanes;
    const spare = idle > 0 ? this.spare() : [];
    const last = spare.at(-1);
    const msPerRange = Math.max(Date.now() - this.startedAt, (Date.now() - this.openedAt) / (this.rangesStarted || 1));
    if (!last || (!this.hasSplit && msPerRange * spare.length < MIN_HANDOVER_MS)) return;
    this.handingOver = this.lease
      .handOver(Math.min(idle, spare.length, this.roomIn(last.collection)), (queues) => this.fill(queues))
      .catch((error: unknown) => {
        this.failure ??= { error };
      })
      .finally(() => {
        this.handingOver = undefined;
      });
  }

  /**
   * Splits what the current range has after the position `after`, if lanes are idle. Nothing beyond that position may
   * have been read. Returns whether the range now ends earlier.
   */
  async splitAfter(after: string, msPerDocument: number): Promise<boolean> {
    const { current } = this.queue;
    if (!current || Date.now() < this.splitNotBefore || this.handingOver || this.checkpointer.stopping) return false;
    const idle = this.lease.idleLanes;
    const lanes =
      idle > 0 && this.isDivisible(current.collection) ? Math.min(idle, this.roomIn(current.collection)) : 0;
    if (lanes === 0 || this.spare().length > 0) return false;

    const minDocuments = Math.ceil(MIN_HANDOVER_MS / msPerDocument);
    const divide = this.source.divider?.(current.collection.source);
    const askedAt = Date.now();
    const bounds = (await divide?.({ after, to: partOf(current).to, parts: lanes + 1, minDocuments })) ?? [];
    const retryMs = Math.max(SPLIT_RETRY_MS, SPLIT_RETRY_FACTOR * (Date.now() - askedAt));
    if (bounds.length === 0) this.splitNotBefore = Date.now() + retryMs;
    if (bounds.length === 0 || this.isClosed || this.queue.current?.progress !== current.progress) return false;
    this.queue.split(bounds);
    this.hasSplit = true;
    this.offer();
    return true;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.handingOver;
    if (this.failure) throw this.failure.error;
  }

  /** The save is what hands the ranges over. Returns the queues that got some. */
  private async fill(reserved: readonly number[]): Promise<number[]> {
    const spare = this.spare().length;
    const queues = reserved.slice(0, spare);
    if (queues.length === 0) return [];
    // The current range counts as one of this lane's part.
    this.queue.handOver(Math.min(spare, Math.round(((spare + 1) * queues.length) / (queues.length + 1))), queues);
    await this.checkpointer.save();
    return queues;
  }

  /** The waiting ranges at the end of the queue whose pools can use another lane. */
  private spare(): QueuedRange[] {
    const { current, waiting } = this.queue;
    if (!current) return [];
    return waiting.slice(waiting.findLastIndex(({ collection }) => this.roomIn(collection) === 0) + 1);
  }

  /** How many more lanes the collection's throughput is enough for. */
  private roomIn({ target }: PlannedCollection): number {
    if (!target.provision) return Number.POSITIVE_INFINITY;
    const working = liveLanes(this.lease.table.current).filter(({ pool }) => pool === poolOf(target));
    return Math.max(0, lanesFor(currentJob(this.activity), [target]) - working.length);
  }

  private isDivisible({ source }: PlannedCollection): boolean {
    const { strategy, count } = this.activity.record.job.partitioning ?? {};
    const isWhole = source.layout !== "staged" && (strategy === "single" || count === 1);
    return !isWhole && this.source.divider?.(source) !== undefined;
  }
}
