/**
 * The cutover of an online job. It opens a second change stream to detect writes to the source. If that sees any
 * change, the cutover is called off. Otherwise the job ends once it is caught up and its final checks have passed.
 */
import pMap from "p-map";
import type { ChangeCapture, ChangeStream, Changes } from "../../model/contracts/change-capture.js";
import type { Endpoints } from "../../model/contracts/endpoints.js";
import type { PlannedCollection } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import { type JobRecord, updateJob } from "../../state/jobs.js";
import type { CutoverState } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { openEndpoints } from "../activity/endpoints.js";
import { type Attempt, isCurrent } from "../activity/messages.js";
import { type CapturedCollections, isCaptured } from "./captured-collections.js";
import type { SyncCheckpoint } from "./checkpoint.js";
import type { RecheckQueue } from "./recheck-queue.js";
import { newResnapshot } from "./resnapshot.js";
import type { SchemaBuilds, SchemaChanges } from "./schema-changes.js";
import type { Signals } from "./signals.js";
import { TIME_SLICE_MS } from "./timing.js";

export const STILL_WRITTEN = "source_still_written";

/** Allows for the last writes of an application that was stopped just before the request. */
export const GRACE_MS = 1000;
/** How long the source must be quiet. One that is written less often cannot be told from one that has stopped. */
export const QUIET_MS = 3000;
/** The request takes up to this long to be noticed. The rest of the quiet is always observed after that. */
const MAX_QUIET_BEFORE_REQUEST_MS = 1000;
const DETECTOR_WAIT_MS = 10;
const DETECTOR_BATCH_SIZE = 10_000;
export const COUNT_CONCURRENCY = 8;

/**
 * A job that stopped after its cutover never reported success, so the source may be in use again. The next attempt
 * therefore checks for writes once more.
 */
export async function reopenCutover(
  { call }: ActivityContext,
  checkpoint: SyncCheckpoint,
  signals: Signals,
): Promise<void> {
  const { state } = checkpoint;
  if (!state.counts || !state.cutover || state.cutover.attempt === call.attempt) return;
  const { request } = state.cutover;
  await updateJob(call.id, (record) => (isCurrent(record, call) ? { step: "sync", cutover: request } : undefined));
  signals.cutoverRequest = request;
  state.counts = undefined;
  await checkpoint.save();
}

export class Cutover {
  private writeDetector: { of: CutoverState; stream: ChangeStream } | undefined;
  /** The cutover that passed every check after an earlier batch. It completes if the next batch finds no write. */
  private ready: CutoverState | undefined;

  constructor(
    private readonly attempt: Attempt,
    private readonly capture: ChangeCapture,
    private readonly collections: CapturedCollections,
    private readonly finalChecks: FinalChecks,
    private readonly checkpoint: SyncCheckpoint,
    private readonly signals: Signals,
  ) {}

  /**
   * Call it after each batch. The cutover is complete once this has put `counts` in the state. Every change that the job
   * has read was made before `lastChangeAt`.
   */
  async advance({ drained }: Pick<Changes, "drained">, lastChangeAt: number): Promise<void> {
    const { state } = this.checkpoint;
    const request = this.signals.cutoverRequest;
    if (state.cutover?.request !== request) state.cutover = request ? { request, noticedAt: Date.now() } : undefined;
    const { cutover } = state;
    if (!cutover || Date.now() < cutover.noticedAt + GRACE_MS) return;
    if (!cutover.quietFrom) {
      cutover.quietFrom = await this.capture.now();
      cutover.quietSince = Date.now();
      await this.checkpoint.save();
      return;
    }

    const seen = await this.detectWrites(cutover);
    const written = firstWritten(seen);
    if (written) return this.abort(cutover, nameOf(written));
    if (!drained || !seen.drained || !state.verified) return;
    if (this.ready === cutover) {
      state.counts = cutover.counts;
      cutover.attempt = this.attempt.attempt;
      return;
    }
    const passed = await this.finalChecks.runTimeSlice(cutover);
    if (passed && Date.now() >= this.quietSince(cutover, lastChangeAt) + QUIET_MS) this.ready = cutover;
  }

  async close(): Promise<void> {
    await this.writeDetector?.stream.close();
  }

  /** A drained stream that reports every change also shows how long the source was quiet before the detector began. */
  private quietSince({ noticedAt, quietSince = 0 }: CutoverState, lastChangeAt: number): number {
    if (!this.capture.isComplete) return quietSince;
    return Math.min(quietSince, Math.max(lastChangeAt, noticedAt - MAX_QUIET_BEFORE_REQUEST_MS));
  }

  private async detectWrites(cutover: CutoverState): Promise<Changes> {
    if (this.writeDetector?.of !== cutover) {
      await this.close();
      this.writeDetector = { of: cutover, stream: this.capture.follow(cutover.quietFrom as string, DETECTOR_WAIT_MS) };
    }
    // Changes to collections outside the job may have to be read past first.
    for (const deadline = Date.now() + TIME_SLICE_MS; ; ) {
      const seen = await this.writeDetector.stream.next(DETECTOR_BATCH_SIZE, this.collections.namespaces);
      if (seen.drained || firstWritten(seen) || Date.now() >= deadline) return seen;
    }
  }

  private async abort({ request }: CutoverState, namespace: string): Promise<void> {
    const message = `The source is still being written (${namespace}), so the cutover was called off and the job goes on syncing. Stop every writer, and ask again. A TTL index that deletes documents counts as one.`;
    await updateJob(this.attempt.id, ({ cutover, notes }) =>
      cutover === request
        ? { cutover: undefined, notes: [...notes, { code: STILL_WRITTEN, namespace, message }] }
        : undefined,
    );
    this.signals.cutoverRequest = undefined;
    this.checkpoint.state.cutover = undefined;
    this.checkpoint.state.resnapshots = {};
  }
}

function firstWritten({ documents, schemaChanges, redefined }: Changes): Namespace | undefined {
  return (documents[0] ?? schemaChanges[0])?.namespace ?? redefined[0];
}

/** What a cutover does once the source is quiet: it retries whatever has failed, and counts source and target. */
export class FinalChecks {
  constructor(
    private readonly record: JobRecord,
    private readonly capture: ChangeCapture,
    private readonly collections: CapturedCollections,
    private readonly schemaChanges: SchemaChanges,
    private readonly builds: SchemaBuilds,
    private readonly rechecks: RecheckQueue,
    private readonly checkpoint: SyncCheckpoint,
  ) {}

  /** Returns true once the checks, and all the work that they led to, have ended. */
  async runTimeSlice(cutover: CutoverState): Promise<boolean> {
    const { state, rejects } = this.checkpoint;
    if (state.forced?.places.length) return false;
    if ((await this.rechecks.runTimeSlice({ refresh: true })) !== "none") return false;
    if (!cutover.counts) {
      state.resnapshots = {};
      await this.schemaChanges.rescan();
      await this.builds.requeueIndexes();
      await this.rechecks.queueAllRejects();
      cutover.counts = [];
      // The rejects are rechecked before anything is counted.
      if (rejects.all.length > 0) return false;
    }
    return (await this.countMore(cutover.counts)) && Object.keys(state.resnapshots).length === 0 && this.builds.areDone;
  }

  /** Returns whether every collection has been counted. */
  private async countMore(counts: (number | null)[]): Promise<boolean> {
    const { all } = this.collections;
    if (counts.length >= all.length) return true;
    const endpoints = await openEndpoints(this.record);
    for (const deadline = Date.now() + TIME_SLICE_MS; counts.length < all.length && Date.now() < deadline; ) {
      const from = counts.length;
      const next = all.slice(from, from + COUNT_CONCURRENCY);
      counts.push(...(await pMap(next, (collection, at) => this.count(endpoints, collection, from + at))));
      this.checkpoint.dirty = true;
    }
    return counts.length >= all.length;
  }

  /** Returns the source's count. Queues a re-snapshot if the target's differs, or if the stream omits some changes. */
  private async count(
    { source, target }: Endpoints,
    collection: PlannedCollection,
    index: number,
  ): Promise<number | null> {
    if (!isCaptured(collection)) return null;
    const { record } = this;
    const { state, rejects } = this.checkpoint;
    const { documents, counted } = (await source.inspect(collection.source)).dataset;
    const onTarget = counted && record.job.verify !== "none" ? await target.size(collection.target) : documents;
    // A reject may or may not have an older version on the target, and appending keeps what the target had.
    const tooFew = onTarget < documents - rejects.countIn(nameOf(collection.source));
    const tooMany = onTarget > documents && policyOf(record).extras !== "ignore";
    if (!this.capture.isComplete || tooFew || tooMany) state.resnapshots[index] = newResnapshot(record);
    return counted ? documents : null;
  }
}
