/**
 * The cutover of an online job. It opens a second change stream to detect writes to the source. If that sees any
 * change, the cutover is called off. Otherwise the job ends once it is caught up and its final checks have passed.
 */
import type { ChangeCapture, ChangeStream, Changes } from "../../model/contracts/change-capture.js";
import { lateWriteObstacle } from "../../model/reverse.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { getJob, updateJob } from "../../state/jobs.js";
import type { CutoverState } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { type Attempt, isCurrent } from "../activity/messages.js";
import { markReverseStart } from "../reverse/handover.js";
import type { CapturedCollections } from "./captured-collections.js";
import type { SyncCheckpoint } from "./checkpoint.js";
import type { FinalChecks } from "./final-checks.js";
import type { Signals } from "./signals.js";
import { TIME_SLICE_MS } from "./timing.js";

export const STILL_WRITTEN = "source_still_written";
export const CANNOT_REVERSE = "cannot_reverse";

/** Allows for the last writes of an application that was stopped just before the request. */
export const GRACE_MS = 1000;
/** How long the source must be quiet. One that is written less often cannot be told from one that has stopped. */
export const QUIET_MS = 3000;
/** The request takes up to this long to be noticed. The rest of the quiet is always observed after that. */
const MAX_QUIET_BEFORE_REQUEST_MS = 1000;
const DETECTOR_WAIT_MS = 10;
const DETECTOR_BATCH_SIZE = 10_000;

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
    if (written) return this.abort(cutover, this.stillWritten(nameOf(written)));
    if (!drained || !seen.drained || !state.verified) return;
    if (this.ready === cutover) return this.complete(cutover);
    const passed = await this.finalChecks.runTimeSlice(cutover);
    // A reverse job would take a late write of the copy for the application's.
    const landedAt = this.signals.record.reverseAsked ? state.copyEndsAt : 0;
    if (passed && Date.now() >= Math.max(this.quietSince(cutover, lastChangeAt) + QUIET_MS, landedAt))
      this.ready = cutover;
  }

  async close(): Promise<void> {
    await this.writeDetector?.stream.close();
  }

  /** The job writes no document after this, so it is where a reverse job begins. */
  private async complete(cutover: CutoverState): Promise<void> {
    cutover.reverse = undefined;
    if (this.signals.record.reverseAsked) {
      const { value: record } = await getJob(this.attempt.id);
      const obstacle = lateWriteObstacle(record.unansweredWriteAt);
      const message = `The cutover was called off, and the job goes on syncing. ${obstacle}`;
      if (obstacle) return this.abort(cutover, { code: CANNOT_REVERSE, message });
      cutover.reverse = await markReverseStart(record, this.collections.all);
    }
    this.checkpoint.state.counts = cutover.counts;
    cutover.attempt = this.attempt.attempt;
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
      const seen = this.withoutExpiry(
        await this.writeDetector.stream.next(DETECTOR_BATCH_SIZE, this.collections.namespaces),
      );
      if (seen.drained || firstWritten(seen) || Date.now() >= deadline) return seen;
    }
  }

  /** A rollback cannot wait until a TTL index has nothing left to delete. The job still applies those deletes. */
  private withoutExpiry(changes: Changes): Changes {
    if (!this.signals.record.job.reverses) return changes;
    const deletes = changes.documents.filter(({ kind }) => kind === "delete");
    const expiring = [...new Set(deletes.map(({ namespace }) => nameOf(namespace)))].filter((name) => {
      const definition = this.collections.findCaptured(name)?.source.definition;
      return definition && this.capture.expiryOf(definition);
    });
    const documents = changes.documents.filter(
      ({ kind, namespace }) => kind !== "delete" || !expiring.includes(nameOf(namespace)),
    );
    return { ...changes, documents };
  }

  private stillWritten(namespace: string): Warning {
    const message = this.signals.record.job.reverses
      ? `The new target is still being written (${namespace}), so the rollback was called off and the job goes on syncing. Stop every writer, and ask again.`
      : `The source is still being written (${namespace}), so the cutover was called off and the job goes on syncing. Stop every writer, and ask again. A TTL index that deletes documents counts as one.`;
    return { code: STILL_WRITTEN, namespace, message };
  }

  private async abort({ request }: CutoverState, warning: Warning): Promise<void> {
    await updateJob(this.attempt.id, ({ cutover, notes }) =>
      cutover === request ? { cutover: undefined, notes: [...notes, warning] } : undefined,
    );
    this.signals.cutoverRequest = undefined;
    this.checkpoint.state.cutover = undefined;
    this.checkpoint.state.resnapshots = {};
  }
}

function firstWritten({ documents, schemaChanges, redefined }: Changes): Namespace | undefined {
  return (documents[0] ?? schemaChanges[0])?.namespace ?? redefined[0];
}
