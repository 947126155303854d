/**
 * Consumes the change stream, or the backlog while there is one: reads a batch, applies it, and only then advances the
 * position (the resume token).
 */
import type { ChangeCapture, ChangeStream, Changes } from "../../model/contracts/change-capture.js";
import { recordSpeed } from "../../model/pace.js";
import { nameOf } from "../../model/selection.js";
import { clamp } from "../../pipeline/pacer.js";
import { appliedUntil, type SyncStore } from "../../state/sync.js";
import type { Backlog } from "./backlog.js";
import type { CapturedCollections } from "./captured-collections.js";
import { type ChangeApplier, ChangeSet } from "./change-applier.js";
import type { Events } from "./change-keys.js";
import type { SyncCheckpoint } from "./checkpoint.js";
import type { SchemaChanges } from "./schema-changes.js";
import type { Expectation } from "./target-writer.js";

/** How long an idle stream waits for a change. A cutover advances only between batches. */
const STREAM_WAIT_MS = { syncing: 500, cutover: 40 };
/** A batch of more changes than this, and this many times the last one, may take longer than the lag shows yet. */
const BURST = { changes: 100, growth: 4 };
const BATCH_MS = { min: 1000, max: 10_000 };
const BATCH_SIZE = { min: 50, max: 20_000 };

/** Where the job stands after a batch. */
export type BatchOutcome = Pick<Changes, "lagSeconds" | "drained">;

const BEHIND: BatchOutcome = { lagSeconds: Number.POSITIVE_INFINITY, drained: false };

export class ChangeConsumer {
  /** Every change that has been read from the stream was made before this time. */
  lastChangeAt = Date.now();
  private open: { stream: ChangeStream; waitMs: number } | undefined;
  private lastCount: number;

  constructor(
    private readonly capture: ChangeCapture,
    private readonly backlog: Backlog,
    private readonly collections: CapturedCollections,
    private readonly schemaChanges: SchemaChanges,
    private readonly applier: ChangeApplier,
    private readonly checkpoint: SyncCheckpoint,
    private readonly store: SyncStore,
  ) {
    const { waiting, batch } = checkpoint.state;
    this.lastCount = waiting === "some" ? batch : 0;
  }

  async applyNextBatch(): Promise<BatchOutcome> {
    const { state } = this.checkpoint;
    if (this.backlog.isActive) return this.applyFromBacklog();
    const changes = await (await this.stream()).next(state.batch, this.collections.namespaces);
    const began = Date.now();
    if (changes.documents.length + changes.redefined.length + changes.schemaChanges.length > 0)
      this.lastChangeAt = began;
    await this.recordBacklog(changes);
    await this.apply(changes, changes.position, (kind) => (kind === "insert" ? "missing" : "different"));
    // The batch took so long that a capture began, from before it.
    if (this.backlog.isActive) return BEHIND;
    this.advancePosition(changes, Date.now() - began);
    return changes;
  }

  /** For when a batch took longer than one activity call may. */
  shrinkBatch(): void {
    const { state } = this.checkpoint;
    state.batch = Math.ceil(state.batch / 8);
  }

  async close(): Promise<void> {
    const { open } = this;
    this.open = undefined;
    await open?.stream.close();
  }

  private async stream(): Promise<ChangeStream> {
    const { cutover, position, resnapshots } = this.checkpoint.state;
    // Each poll of Cosmos DB costs request units, so it is hurried only while the last comparison waits for it.
    const isUrgent = cutover && (this.capture.isComplete || Object.keys(resnapshots).length > 0);
    const waitMs = STREAM_WAIT_MS[isUrgent ? "cutover" : "syncing"];
    if (this.open?.waitMs !== waitMs) await this.close();
    this.open ??= { stream: this.capture.follow(position, waitMs), waitMs };
    return this.open.stream;
  }

  private async applyFromBacklog(): Promise<BatchOutcome> {
    const { state } = this.checkpoint;
    await this.close();
    state.waiting = "backlog";
    const batch = await this.backlog.nextBatch();
    if (!batch) return BEHIND;
    const began = Date.now();
    // The copy may have read the document after its last change, and comparing costs less than writing.
    await this.apply(batch, batch.position, () => "unknown");
    const tookMs = Date.now() - began;
    if (batch.endsLongRound) await this.retryDuplicateKeys(batch.position);
    await this.backlog.advance(batch);
    state.batch = nextBatchSize(
      state.batch,
      { full: batch.full, lagSeconds: (began - appliedUntil(state)) / 1000 },
      tookMs,
    );
    this.lastChangeAt = Date.now();
    for (const [, pace] of state.paces) recordSpeed(pace, Date.now());
    return BEHIND;
  }

  /** A round is in the order of its ids, so a document may have come before the one that gave up its unique value. */
  private async retryDuplicateKeys(since: string): Promise<void> {
    const { state, rejects } = this.checkpoint;
    for (const left = rejects.duplicateKeys; left.length > 0; ) {
      await this.applier.apply(ChangeSet.toRecheck(left.splice(0, state.batch), this.collections), since);
    }
  }

  private async apply(
    events: Events,
    since: string,
    expectationOf: (kind: Events["documents"][number]["kind"]) => Expectation,
  ): Promise<void> {
    const { copyEndsAt } = this.checkpoint.state;
    await this.schemaChanges.apply(events);
    const changeSet = new ChangeSet();
    for (const { namespace, id, kind } of events.documents) {
      const collection = this.collections.findCaptured(nameOf(namespace));
      if (collection) changeSet.add(collection, id, expectationOf(kind));
    }
    // A duplicate of a copy activity, or a write that timed out, may still put an older version over these.
    if (Date.now() < copyEndsAt) await this.store.queueRechecks(changeSet.recheckEntries(), copyEndsAt);
    await this.applier.apply(changeSet, since);
  }

  /** Applying the batch may never end, so a backlog is saved for the status before that begins. */
  private async recordBacklog({ documents, full, drained, oldestAt = 0 }: Changes): Promise<void> {
    const { state } = this.checkpoint;
    const isBurst = documents.length > Math.max(BURST.changes, BURST.growth * this.lastCount);
    this.lastCount = documents.length;
    state.appliedUntil = Math.max(appliedUntil(state), oldestAt);
    if (drained || state.waiting === "backlog") return;
    state.waiting = (full || isBurst) && documents.length > 0 ? "backlog" : "some";
    if (state.waiting === "backlog") await this.checkpoint.save();
  }

  private advancePosition(changes: Changes, tookMs: number): void {
    const { documents, position, drained, full, completeAt } = changes;
    const { state } = this.checkpoint;
    state.batch = nextBatchSize(state.batch, changes, tookMs);
    const left = full && documents.length > 0 ? "backlog" : "some";
    const waiting = drained ? "none" : left;
    this.checkpoint.dirty ||= documents.length > 0 || waiting !== state.waiting;
    state.position = position;
    state.changes += documents.length;
    state.waiting = waiting;
    state.appliedUntil = Math.max(appliedUntil(state), completeAt);
    for (const [, pace] of state.paces) recordSpeed(pace, Date.now());
  }
}

/**
 * Aims at batches of one second, or longer while the job is far behind. Where even the smallest batch takes over a
 * second, as with many collections on a distant server, only larger ones can catch up.
 */
export function nextBatchSize(
  size: number,
  { full, lagSeconds }: Pick<Changes, "full" | "lagSeconds">,
  tookMs: number,
): number {
  const aimMs = clamp((1000 * lagSeconds) / 2, BATCH_MS.min, BATCH_MS.max);
  if (tookMs > aimMs) return Math.max(Math.ceil((size * aimMs) / tookMs), Math.min(size, BATCH_SIZE.min));
  return full ? Math.min(2 * size, BATCH_SIZE.max) : size;
}
