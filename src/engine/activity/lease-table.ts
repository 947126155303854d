/**
 * This process's view of a step's leases. All its lanes share one, so the blob is polled once for each host, and changes
 * that are made at the same time are saved in one write.
 */
import { EventEmitter, once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { retryOnConflict } from "../../state/contention.js";
import { isLeased } from "../../state/lease.js";
import type { LaneEntry, Leases } from "../../state/leases.js";
import type { StateBlob } from "../../state/state-blob.js";
import type { ActivityContext } from "./context.js";
import { instanceIdOf } from "./messages.js";

const POLL_MS = 500;
const MAX_CONFLICT_WAIT_MS = 50;
/** A table outlasts the gap between two calls of a lane. */
const UNUSED_MS = 60_000;

/** The work that the lanes of a step share. */
export interface SharedWork {
  lanes: number;
  /** A lane leases one unit at a time. */
  units: number;
  /** The leases of an attempt that is beginning. */
  initial(): Promise<Leases>;
}

/** A lane that runs in this process. */
export interface LocalLane {
  readonly lane: number;
  renew(leases: Leases): void;
  /** Called after every poll and change. */
  refreshed(): void;
}

interface Change {
  apply(leases: Leases): void;
  resolve(): void;
  reject(error: unknown): void;
}

const tables = new Map<string, LeaseTable>();

export class LeaseTable {
  readonly local = new Set<LocalLane>();
  private leases: Leases | undefined;
  private readonly pending: Change[] = [];
  private isSaving = false;
  private isPolling = false;
  private timer: NodeJS.Timeout | undefined;
  private readonly events = new EventEmitter().setMaxListeners(0);

  private constructor(
    private readonly key: string,
    readonly work: SharedWork,
    /** A lane without siblings keeps its lease in memory. */
    private readonly blob: StateBlob<Leases> | undefined,
  ) {}

  static of({ call, run }: ActivityContext, work: SharedWork): LeaseTable {
    const key = `${instanceIdOf(call)} ${call.step}`;
    const blob = work.lanes > 1 ? run.leases(call.step, call.attempt) : undefined;
    const table = tables.get(key) ?? new LeaseTable(key, work, blob);
    tables.set(key, table);
    return table;
  }

  /** As last read. The object is replaced by every poll and change. */
  get current(): Leases {
    return this.leases ?? { lanes: {}, finished: [] };
  }

  join(lane: LocalLane): void {
    this.local.add(lane);
    if (this.local.size > 1) return;
    clearTimeout(this.timer);
    this.timer = setInterval(() => this.poll(), POLL_MS).unref();
  }

  leave(lane: LocalLane): void {
    if (!this.local.delete(lane) || this.local.size > 0) return;
    clearInterval(this.timer);
    this.timer = setTimeout(() => tables.delete(this.key), UNUSED_MS).unref();
  }

  /** `apply` is repeated after a conflict, which may have been with its own write. */
  update(apply: (leases: Leases) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      this.pending.push({ apply, resolve, reject });
      if (!this.isSaving) void this.savePending();
    });
  }

  /** Resolves when the leases have changed, or else after `ms`. */
  async changed(ms: number): Promise<void> {
    const timeout = new AbortController();
    const timer = setTimeout(() => timeout.abort(), ms);
    await once(this.events, "changed", timeout).catch(() => undefined);
    clearTimeout(timer);
  }

  private poll(): void {
    if (this.isPolling) return;
    this.isPolling = true;
    // If Blob Storage is down, the lanes' next checkpoints report it.
    this.update((leases) => {
      for (const lane of this.local) lane.renew(leases);
    })
      .catch(() => undefined)
      .finally(() => {
        this.isPolling = false;
      });
  }

  private async savePending(): Promise<void> {
    this.isSaving = true;
    while (this.pending.length > 0) {
      const changes = this.pending.splice(0);
      try {
        const before = JSON.stringify(this.leases);
        this.leases = await this.save(changes);
        for (const { resolve } of changes) resolve();
        for (const lane of this.local) lane.refreshed();
        if (JSON.stringify(this.leases) !== before) this.events.emit("changed");
      } catch (error) {
        for (const { reject } of changes) reject(error);
      }
    }
    this.isSaving = false;
  }

  private save(changes: readonly Change[]): Promise<Leases> {
    let tries = 0;
    return retryOnConflict(async () => {
      if (tries++ > 0) await sleep(Math.random() * MAX_CONFLICT_WAIT_MS);
      const stored = this.blob ? await this.blob.load() : structuredClone(this.leases);
      const before = JSON.stringify(stored);
      const leases = stored ?? (await this.work.initial());
      for (const { apply } of changes) apply(leases);
      if (JSON.stringify(leases) !== before) await this.blob?.save(leases);
      return leases;
    });
  }
}

/** The lanes whose lease has not expired, with their numbers. */
export function liveLanes({ lanes }: Leases): (LaneEntry & { lane: number })[] {
  return Object.entries(lanes).flatMap(([lane, entry]) => (isLeased(entry) ? [{ ...entry, lane: Number(lane) }] : []));
}

/** The units that no lane holds or has reserved, in order. */
export function unheldUnits(leases: Leases, units: number): { free: number[]; finished: number[] } {
  const held = new Set(liveLanes(leases).flatMap(({ unit, reserved = [] }) => [unit, ...reserved]));
  const unheld = [...Array(units).keys()].filter((unit) => !held.has(unit));
  const finished = new Set(leases.finished);
  return { free: unheld.filter((unit) => !finished.has(unit)), finished: unheld.filter((unit) => finished.has(unit)) };
}
