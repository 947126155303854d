/** The sync state and rejects of one activity call, and when and how they are saved. */
import { Lease } from "../../state/lease.js";
import type { StateBlob } from "../../state/state-blob.js";
import { appliedUntil, initialSyncState, type SyncState } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { Rejects } from "./rejects.js";
import { LATE_WRITE_MS } from "./timing.js";

/** A write that was sent under the lease has at least half of this to land before another activity can begin. */
const LEASE_MS = 8000;
/** Even an idle job saves often, since that is how a status tells it from one that is stuck. */
const SAVE_MS = { dirty: 1000, idle: 2000 };

export class SyncCheckpoint {
  /** The lease on the target. It is stored in the state, so each change to it is also a checkpoint. */
  readonly lease = new Lease(LEASE_MS, (heldUntil) => this.write(heldUntil));
  /** The state has progress that should be saved soon. */
  dirty = false;
  private writes: Promise<void> = Promise.resolve();

  private constructor(
    readonly state: SyncState,
    readonly rejects: Rejects,
    private readonly blob: StateBlob<SyncState>,
    private readonly intervalMs: number,
  ) {}

  /** `start` is the stream position from before the copy, used if nothing has been saved yet. */
  static async open({ run, record, checkpointMs }: ActivityContext, start: string): Promise<SyncCheckpoint> {
    const blob = run.sync.state();
    const copyEndsAt = record.job.reverses ? 0 : Date.now() + LATE_WRITE_MS;
    const state = (await blob.load()) ?? initialSyncState(start, Date.parse(record.startedAt), copyEndsAt);
    state.appliedUntil = appliedUntil(state);
    return new SyncCheckpoint(state, await Rejects.open(run.sync), blob, Math.min(checkpointMs, SAVE_MS.dirty));
  }

  /** Throws `Conflict` if another activity has taken over. */
  save(): Promise<void> {
    return this.lease.save();
  }

  async saveIfDue(): Promise<void> {
    if (Date.now() - this.state.savedAt >= (this.dirty ? this.intervalMs : SAVE_MS.idle)) await this.save();
  }

  /** Writes run one at a time. After one fails, every later one fails too, so the lease cannot be renewed. */
  private write(heldUntil: number): Promise<void> {
    this.writes = this.writes.then(async () => {
      const state = structuredClone({ ...this.state, heldUntil, savedAt: Date.now() });
      this.dirty = false;
      // Rejects first, so that the saved position is never past a reject that is not stored.
      await this.rejects.save();
      await this.blob.save(state);
      this.state.savedAt = state.savedAt;
    });
    return this.writes;
  }
}
