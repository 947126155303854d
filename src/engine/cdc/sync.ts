/**
 * The change data capture (CDC) loop of an online job: apply a batch from the change stream, do background work if
 * caught up, advance the cutover, checkpoint.
 */
import type { ChangeCapture, ChangeFeed } from "../../model/contracts/change-capture.js";
import { RetryableError } from "../../model/errors.js";
import type { Plan } from "../../model/plan.js";
import { waitIfLeased } from "../../state/lease.js";
import { type ActivityContext, DONE, MORE, STOP } from "../activity/context.js";
import { readLimiterFor } from "../activity/limits.js";
import type { ActivityResult } from "../activity/messages.js";
import { ReverseSync } from "../reverse/reverse-sync.js";
import { Swaps } from "../reverse/swaps.js";
import { Backlog } from "./backlog.js";
import { openChangeFeed } from "./capture.js";
import { captureBeforeRetry } from "./capture-before-retry.js";
import { CapturedCollections } from "./captured-collections.js";
import { ChangeApplier } from "./change-applier.js";
import { ChangeConsumer } from "./change-consumer.js";
import { SyncCheckpoint } from "./checkpoint.js";
import { Cutover, reopenCutover } from "./cutover.js";
import { FinalChecks } from "./final-checks.js";
import { TargetHeartbeat, VerificationMonitor } from "./monitors.js";
import { watchWindow } from "./oplog-window.js";
import { RecheckQueue } from "./recheck-queue.js";
import { Resnapshots } from "./resnapshot.js";
import { SchemaBuilds, SchemaChanges } from "./schema-changes.js";
import { Signals } from "./signals.js";
import { Interrupted, shareOfLimits, TargetWriter } from "./target-writer.js";
import { WriteFence } from "./write-fence.js";

const CAUGHT_UP_SECONDS = 2;
/** A worker runs only a few activities at once, so an idle job ends its call after this long to let others run. */
const IDLE_CALL_MS = 10_000;
/** Some stages of a cutover need two batches within one call. */
const MIN_BATCHES = 2;

/** The field of the sync state that ends a step once it is set. */
type Goal = "caughtUp" | "counts";

/** What a call has opened before its target. */
interface Opened {
  plan: Plan;
  capture: ChangeFeed;
  checkpoint: SyncCheckpoint;
  signals: Signals;
  collections: CapturedCollections;
  backlog: Backlog;
}

/** Runs until the job first catches up. Verifying before then would only find changes that are not yet applied. */
export function catchUp(activity: ActivityContext): Promise<ActivityResult> {
  return applyChangesUntil("caughtUp", activity);
}

/** Runs until cutover, which stores the final counts. */
export function sync(activity: ActivityContext): Promise<ActivityResult> {
  return applyChangesUntil("counts", activity);
}

async function applyChangesUntil(goal: Goal, activity: ActivityContext): Promise<ActivityResult> {
  const plan = (await activity.run.plan()) as Plan;
  const capture = await openChangeFeed(activity);
  const checkpoint = await SyncCheckpoint.open(activity, plan.start as string);
  const signals = await Signals.open(activity);
  const { state } = checkpoint;
  if (goal === "counts") await reopenCutover(activity, checkpoint, signals);
  if (state[goal]) return DONE;
  if (await waitIfLeased(state)) return MORE;

  const collections = await CapturedCollections.open(activity.run.sync, plan);
  const backlog = await Backlog.open(activity, capture, checkpoint, () => collections.namespaces);
  try {
    return await runBatches(goal, activity, { plan, capture, checkpoint, signals, collections, backlog });
  } catch (error) {
    await backlog.close();
    // The next call meets any error of the capture again.
    if (error instanceof RetryableError)
      await captureBeforeRetry(activity, capture, collections.namespaces).catch(() => undefined);
    throw error;
  } finally {
    await backlog.close();
  }
}

async function runBatches(goal: Goal, activity: ActivityContext, opened: Opened): Promise<ActivityResult> {
  const { capture, checkpoint, signals, backlog } = opened;
  const { state, rejects, lease } = checkpoint;
  const fence = new WriteFence(lease, signals);
  const reverse = await ReverseSync.open(activity, opened);
  const { consumer, runBackgroundWork, cutover, swaps } = await assemble(activity, opened, fence, reverse);
  const heartbeat = new TargetHeartbeat(activity.record, state);
  const idleAt = Date.now() + IDLE_CALL_MS;
  try {
    await swaps?.recover(opened.collections);
    for (let batch = 0; !signals.stopRequested && !state[goal] && (!activity.isOver || batch < MIN_BATCHES); batch++) {
      state.windowSeconds = await watchWindow(activity, capture, backlog.streamPosition);
      const changes = await consumer.applyNextBatch();
      activity.progressed = true;
      await reverse?.watchOldSource();
      if (changes.lagSeconds <= CAUGHT_UP_SECONDS) await runBackgroundWork();
      rejects.checkLimit(activity.record.job, changes.drained);
      await signals.poll();
      if (!signals.stopRequested) await cutover.advance(changes, consumer.lastChangeAt);
      await checkpoint.saveIfDue();
      heartbeat.sendIfDue();
      if (changes.drained && !state.cutover && Date.now() >= idleAt) break;
    }
    await reverse?.save();
  } catch (error) {
    state.waiting = "backlog";
    if (!(error instanceof Interrupted)) {
      // Save what was applied. If a write may be in flight, keep the lease: it expires after the write has landed.
      await (fence.hasUntrackedWrites ? lease.save() : lease.release()).catch(() => undefined);
      throw error;
    }
    if (!signals.stopRequested) consumer.shrinkBatch();
  } finally {
    await Promise.allSettled([consumer.close(), cutover.close(), backlog.close(), reverse?.close()]);
  }
  await lease.release();
  if (state[goal]) return DONE;
  return signals.stopRequested ? STOP : MORE;
}

/** Builds the parts of the loop for one activity call. */
async function assemble(
  activity: ActivityContext,
  { plan, checkpoint, signals, collections, backlog }: Opened,
  fence: WriteFence,
  reverse: ReverseSync | undefined,
): Promise<{
  consumer: ChangeConsumer;
  runBackgroundWork(): Promise<void>;
  cutover: Cutover;
  swaps: Swaps | undefined;
}> {
  const { record } = activity;
  const { state } = checkpoint;
  const store = activity.run.sync;
  const endpoints = await activity.endpoints();
  const capture = endpoints.source.changes as ChangeCapture;

  const writer = new TargetWriter(activity, endpoints.target, state, fence, signals);
  state.read ??= { documents: 0, bytes: 0 };
  const limiter = readLimiterFor(activity, {
    share: () => shareOfLimits(state),
    stopping: () => writer.mustStop,
    total: state.read,
  });
  const swaps = reverse && new Swaps(activity, writer, fence, reverse);
  const applier = new ChangeApplier(activity, capture, writer, checkpoint, fence, limiter, reverse, swaps);
  const builds = new SchemaBuilds(activity, collections, fence);
  const schemaChanges = new SchemaChanges(record, capture, collections, builds, state, fence);
  const consumer = new ChangeConsumer(capture, backlog, collections, schemaChanges, applier, checkpoint, store);
  const rechecks = new RecheckQueue(store, collections, applier, checkpoint);
  const resnapshots = new Resnapshots(record, endpoints, collections, applier, checkpoint, limiter, reverse);
  const verification = new VerificationMonitor(activity, plan, checkpoint);
  const finalChecks = new FinalChecks(
    record,
    capture,
    collections,
    schemaChanges,
    builds,
    rechecks,
    checkpoint,
    reverse,
  );
  const cutover = new Cutover(activity.call, capture, collections, finalChecks, checkpoint, signals);
  resnapshots.queueAllIfForced();

  async function runBackgroundWork(): Promise<void> {
    writer.resetRates();
    await schemaChanges.rescanIfDue();
    const remaining = await rechecks.runTimeSlice({ refresh: !state.caughtUp });
    await rechecks.retryDuplicateKeys();
    await resnapshots.runTimeSlice();
    await reverse?.scanForDeletes(applier);
    await builds.runTimeSlice();
    await verification.poll();
    state.caughtUp ||= remaining !== "due";
  }
  return { consumer, runBackgroundWork, cutover, swaps };
}
