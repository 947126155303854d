/**
 * The backlog: captured changes that are not yet applied. It begins with what the capture step read during the copy, and
 * again whenever the job falls far behind. It is applied in rounds, each with every id once, while the stream is
 * captured for the next. Once a round is short, the job follows the stream itself.
 */
import type { ChangeFeed } from "../../model/contracts/change-capture.js";
import type { Namespace } from "../../model/selection.js";
import { sum } from "../../model/sum.js";
import { clamp } from "../../pipeline/pacer.js";
import { type CaptureState, continuesFrom, type Round } from "../../state/captured.js";
import type { StateBlob } from "../../state/state-blob.js";
import { appliedUntil } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { BackgroundCapture } from "./background-capture.js";
import { Capturer, newCapture } from "./capturer.js";
import { type Events, eventsOf } from "./change-keys.js";
import type { SyncCheckpoint } from "./checkpoint.js";
import { RunReader } from "./sorted-runs.js";

/** The job captures once it lags by this share of the oplog window, within these bounds. */
export const MAX_LAG = { ofWindow: 0.25, minMs: 5000, maxMs: 60_000 };
/** A round that ends with less lag than this is the last, whatever its size. */
const CAUGHT_UP_MS = 1000;
const WATCH_MS = 1000;
const MAX_BATCH_CHARACTERS = 4 * 1024 * 1024;

export interface BacklogBatch extends Events {
  /** Reads of the source must include every write up to this position. */
  position: string;
  /** More of the round is waiting. */
  full: boolean;
  /** This is the last of a round's several batches. */
  endsLongRound: boolean;
}

export class Backlog {
  /** Set while the job applies the backlog, and not the stream. */
  private capturing: Promise<BackgroundCapture> | undefined;
  private capturer: Capturer | undefined;
  private reader: RunReader | undefined;
  private followingSince = Date.now();
  private readonly openedAt: string;
  private readonly timer: NodeJS.Timeout | undefined;
  private readonly stopped: Promise<unknown>[] = [];

  private constructor(
    private readonly activity: ActivityContext,
    private readonly feed: ChangeFeed,
    private readonly checkpoint: SyncCheckpoint,
    private readonly collections: () => readonly Namespace[],
    private readonly blob: StateBlob<CaptureState>,
  ) {
    this.openedAt = checkpoint.state.position;
    // A timer, because the batch that makes the job fall behind may not end for hours.
    if (feed.isComplete) this.timer = setInterval(() => this.captureIfBehind(), WATCH_MS);
  }

  static async open(
    activity: ActivityContext,
    feed: ChangeFeed,
    checkpoint: SyncCheckpoint,
    collections: () => readonly Namespace[],
  ): Promise<Backlog> {
    const blob = activity.run.sync.captured.state();
    const stored = await blob.load();
    const backlog = new Backlog(activity, feed, checkpoint, collections, blob);
    if (continuesFrom(stored, checkpoint.state.position)) backlog.capturing = Promise.resolve(backlog.capture(stored));
    return backlog;
  }

  /** While this is true, only the backlog may move the sync state's position. */
  get isActive(): boolean {
    return this.capturing !== undefined;
  }

  /** The oldest position that the job still needs the oplog for. */
  get streamPosition(): string {
    return this.capturer?.state.position ?? this.checkpoint.state.position;
  }

  /** The next changes to apply, or `undefined` while the capture is still catching up with the stream. */
  async nextBatch(): Promise<BacklogBatch | undefined> {
    const background = await (this.capturing as Promise<BackgroundCapture>);
    const { capturer } = background;
    const { state } = this.checkpoint;
    background.throwIfFailed();
    if (capturer.state.round?.position === state.position) await capturer.endRound(capturer.state.round);
    if (!capturer.state.round && (await background.read()).full) {
      await capturer.save();
      return undefined;
    }
    const round = capturer.state.round ?? (await capturer.beginRound());
    if (state.round?.name !== round.name) state.round = { name: round.name, cursor: [], applied: 0 };
    this.reader ??= new RunReader(capturer.pages, round.runs, state.round.cursor);
    const keys = await this.reader.take(state.batch, MAX_BATCH_CHARACTERS).catch((error) => capturer.explain(error));
    const full = !this.reader.isDone;
    return { ...eventsOf(keys), position: round.position, full, endsLongRound: !full && state.round.applied > 0 };
  }

  /** Call it once the batch has been applied. */
  async advance({ documents, full }: BacklogBatch): Promise<void> {
    const background = await (this.capturing as Promise<BackgroundCapture>);
    const { capturer } = background;
    const { state } = this.checkpoint;
    const round = capturer.state.round as Round;
    const before = state.round?.applied ?? 0;
    this.checkpoint.dirty = true;
    if (full) {
      state.round = { name: round.name, cursor: this.reader?.cursor ?? [], applied: before + documents.length };
      state.changes += documents.length;
      return;
    }

    // Repeated changes to a document are counted now.
    state.changes += round.changes - capturer.state.changesApplied - before;
    state.position = round.position;
    state.appliedUntil = Math.max(appliedUntil(state), round.completeAt);
    state.round = undefined;
    this.reader = undefined;
    const lagMs = Date.now() - round.completeAt;
    const isLast =
      lagMs < CAUGHT_UP_MS || (sum(round.runs, ({ keys }) => keys) <= state.batch && lagMs < this.maxLagMs);
    await this.checkpoint.save();
    if (!isLast) return capturer.endRound(round);
    await capturer.end();
    this.stopped.push(background.stop().catch(() => undefined));
    [this.capturing, this.capturer, this.followingSince] = [undefined, undefined, Date.now()];
  }

  /** Never throws: what it fails to save is read from the stream again. */
  async close(): Promise<void> {
    clearInterval(this.timer);
    const stopping = this.capturing?.then((background) => background.stop());
    this.capturing = undefined;
    await Promise.allSettled([...this.stopped, stopping]);
  }

  private get maxLagMs(): number {
    const windowMs = 1000 * (this.checkpoint.state.windowSeconds ?? Number.POSITIVE_INFINITY);
    return clamp(windowMs * MAX_LAG.ofWindow, MAX_LAG.minMs, MAX_LAG.maxMs);
  }

  private captureIfBehind(): void {
    const { checkpoint } = this;
    const [{ state }, now] = [checkpoint, Date.now()];
    // A job that has only just begun to follow the stream may be about to catch up.
    if (this.isActive || now - appliedUntil(state) < this.maxLagMs || now - this.followingSince < MAX_LAG.minMs) return;
    const fresh = newCapture(state.position, appliedUntil(state));
    // The next call finds the capture by the saved position.
    const saved = state.position === this.openedAt ? Promise.resolve() : checkpoint.save();
    this.capturing = saved.then(() => this.capture(fresh));
    // The next batch throws the error.
    this.capturing.catch(() => undefined);
  }

  private capture(state: CaptureState): BackgroundCapture {
    this.capturer = new Capturer(this.activity, this.feed, this.blob, state);
    return new BackgroundCapture(this.capturer, this.collections);
  }
}
