/**
 * Reads the change stream without applying it, and keeps the changed ids in Blob Storage, so that the position stays
 * within the oplog. Pages are written before the state that names them, and that state is saved on condition of its
 * ETag. So a kill only repeats some reading, and of two duplicates one gets a `Conflict`.
 */
import { randomUUID } from "node:crypto";
import pLimit from "p-limit";
import type { ChangeFeed, ChangeStream, Changes } from "../../model/contracts/change-capture.js";
import type { Namespace } from "../../model/selection.js";
import { gone } from "../../state/blobs.js";
import { type CaptureState, type KeyPages, MissingPage, newerRuns, type Round } from "../../state/captured.js";
import type { StateBlob } from "../../state/state-blob.js";
import type { ActivityContext } from "../activity/context.js";
import { keysOf } from "./change-keys.js";
import { mergeRuns, writeRun } from "./sorted-runs.js";
import { TIME_SLICE_MS } from "./timing.js";

/** A stream answers as soon as it has one event. Pausing between reads makes them few and large, which is cheaper. */
export const READ_PAUSE_MS = 250;
const STREAM_WAIT_MS = 20;
const BATCH_SIZE = 10_000;
const MAX_UNSAVED_CHARACTERS = 2 * 1024 * 1024;

export function newCapture(from: string, completeAt: number): CaptureState {
  return { name: randomUUID(), from, position: from, completeAt, changes: 0, changesApplied: 0, runs: [], merges: [] };
}

export class Capturer {
  readonly pages: KeyPages;
  private stream: ChangeStream | undefined;
  private unsaved = { keys: new Set<string>(), characters: 0 };
  /** How far the stream has been read, which is ahead of `state` by the unsaved keys. */
  private reached: Pick<CaptureState, "position" | "completeAt" | "changes">;
  private savedAt = Date.now();
  private failure: { error: unknown } | undefined;
  private readonly oneAtATime = pLimit(1);
  private removals: Promise<void> = Promise.resolve();

  constructor(
    private readonly activity: Pick<ActivityContext, "run" | "checkpointMs">,
    private readonly feed: ChangeFeed,
    private readonly blob: StateBlob<CaptureState>,
    readonly state: CaptureState,
  ) {
    const { position, completeAt, changes } = state;
    this.reached = { position, completeAt, changes };
    this.pages = activity.run.sync.captured.pages(state);
  }

  get isSaveDue(): boolean {
    return this.unsaved.characters >= MAX_UNSAVED_CHARACTERS || Date.now() - this.savedAt >= this.activity.checkpointMs;
  }

  /** Reads one batch. After an error, the next read opens the stream again. */
  async read(collections: readonly Namespace[]): Promise<Pick<Changes, "full" | "schemaChanges">> {
    this.stream ??= this.feed.follow(this.reached.position, STREAM_WAIT_MS);
    const changes = await this.stream.next(BATCH_SIZE, collections).catch(async (error: unknown) => {
      await this.closeStream();
      throw error;
    });
    const { unsaved, reached } = this;
    for (const key of keysOf(changes)) {
      if (!unsaved.keys.has(key)) unsaved.characters += key.length;
      unsaved.keys.add(key);
    }
    this.reached = {
      position: changes.position,
      completeAt: Math.max(reached.completeAt, changes.completeAt),
      changes: reached.changes + changes.documents.length,
    };
    return changes;
  }

  /** Saves what has been read, and merges runs for a time slice. */
  save(): Promise<void> {
    return this.update(async () => {
      await this.writeUnsaved();
      const replaced = await mergeRuns(this.pages, this.state, Date.now() + TIME_SLICE_MS);
      return () => this.pages.remove(replaced);
    });
  }

  /** Sets aside everything that has been read, to be applied. */
  async beginRound(): Promise<Round> {
    const { state } = this;
    await this.update(async () => {
      await this.writeUnsaved();
      const { position, completeAt, changes, merges } = state;
      state.round = { name: randomUUID(), runs: newerRuns(state), position, completeAt, changes };
      Object.assign(state, { runs: [], merges: [] });
      return () => this.pages.remove(merges.map(({ output }) => output));
    });
    return state.round as Round;
  }

  /** Call it once the sync state has been saved with the round's position. */
  endRound({ runs, position, changes }: Round): Promise<void> {
    return this.update(async () => {
      Object.assign(this.state, { round: undefined, from: position, changesApplied: changes });
      return () => this.pages.remove(runs);
    });
  }

  /** Discards what was captured after the last round, which the job will read from the stream again. */
  end(): Promise<void> {
    return this.update(async () => {
      Object.assign(this.state, { ended: true, round: undefined, runs: [], merges: [] });
      return () => this.pages.removeAll();
    });
  }

  /** Turns a `MissingPage` into a `Conflict` if another activity has taken over, and into a storage error if not. */
  async explain(error: unknown): Promise<never> {
    if (!(error instanceof MissingPage)) throw error;
    await this.update(async () => undefined);
    throw gone(error.blob);
  }

  async close(): Promise<void> {
    await Promise.all([this.closeStream(), this.removals]);
  }

  private async closeStream(): Promise<void> {
    const { stream } = this;
    this.stream = undefined;
    await stream?.close().catch(() => undefined);
  }

  private async writeUnsaved(): Promise<void> {
    const { unsaved, reached } = this;
    this.unsaved = { keys: new Set(), characters: 0 };
    this.savedAt = Date.now();
    if (unsaved.keys.size > 0) this.state.runs.push(await writeRun(this.pages, unsaved.keys));
    Object.assign(this.state, reached);
  }

  /**
   * Changes the state and saves it. `change` returns the removal of the pages that the state no longer names. After one
   * update has failed every later one fails too, or it would save a position past keys that were never written.
   */
  private update(change: () => Promise<(() => Promise<void>) | undefined>): Promise<void> {
    return this.oneAtATime(async () => {
      if (this.failure) throw this.failure.error;
      if (this.state.ended) return;
      try {
        const remove = await change().catch(async (error: unknown) => {
          if (!(error instanceof MissingPage)) throw error;
          await this.blob.save(this.state);
          throw gone(error.blob);
        });
        await this.blob.save(this.state);
        // The stream does not wait for this. A page that stays is removed when the capture ends.
        this.removals = this.removals.then(remove).catch(() => undefined);
      } catch (error) {
        this.failure = { error };
        throw error;
      }
    });
  }
}
