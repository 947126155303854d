/**
 * This process's view of a step's leases. All its lanes share one, so the blob is polled once for each host, and changes
 * that are made at the same time are saved in one write.
 */
import { EventEmitter, once } from "node:events";
import { performance } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { retryOnConflict } from "../../state/contention.js";
import { isLeased } from "../../state/lease.js";
import type { LaneEntry, Leases } from "../../state/leases.js";
import type { StateBlob } from "../../state/state-blob.js";
import type { ActivityContext } from "./context.js";
import { instanceIdOf } from "./messages.js";

const POLL_MS = 500;
/** A host that waits for nothing from the others reads the blob after this share of its time in the step. */
const STALE_SHARE = 0.01;
/** It reads the blob at least this often, to extend its leases. */
const RENEW_MS = 3000;
/** A host whose thread has been this busy for this long offers one of its lanes to the other hosts. */
const BUSY_UTILIZATION = 0.8;
const BUSY_MS = 15_000;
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
  /** It draws on a limit that other lanes share, or is waiting for work. */
  readonly followsOthers: boolean;
  /** Updates the lane's entry, and extends its lease if `extend` is set. */
  renew(leases: Leases, extend: boolean): void;
  /** Ends the call at its next checkpoint, so that any host may take the next one. */
  leaveHost(): void;
  /** Called after every poll and change. */
  refreshed(): void;
}

interface Change {
  apply(leases: Leases): void;
  /** It may be applied to the leases as last read. A write still fails if they have changed since. */
  mayBeStale: boolean;
  resolve(): void;
  reject(error: unknown): void;
}

const tables = new Map<string, LeaseTable>();

export class LeaseTable {
  readonly local = new Set<LocalLane>();
  private leases: Leases | undefined;
  private readonly createdAt = Date.now();
  /** When `leases` was last known to match the blob and its ETag, or 0 if it may not. */
  private readAt = 0;
  private extendedAt = Date.now();
  private load = { since: Date.now(), utilization: performance.eventLoopUtilization() };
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
  update(apply: (leases: Leases) => void, mayBeStale = false): Promise<void> {
    return new Promise((resolve, reject) => {
      this.pending.push({ apply, mayBeStale, resolve, reject });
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
    this.shedIfBusy();
    // All the host's leases are extended in one write, so that hosts seldom conflict over the blob.
    const now = Date.now();
    const extend = now - this.extendedAt >= RENEW_MS;
    const renew = (leases: Leases): void => {
      for (const lane of this.local) lane.renew(leases, extend);
    };
    // If Blob Storage is down, the lanes' next checkpoints report it.
    this.update(renew, !extend && now - this.readAt < this.maxStaleMs)
      .then(() => {
        if (extend) this.extendedAt = now;
      })
      .catch(() => undefined)
      .finally(() => {
        this.isPolling = false;
      });
  }

  private get maxStaleMs(): number {
    if (this.local.size >= this.work.lanes) return RENEW_MS;
    if ([...this.local].some((lane) => lane.followsOthers)) return 0;
    return STALE_SHARE * (Date.now() - this.createdAt);
  }

  /** A host that joins gets only calls that are queued. The lanes that stay keep this host busy in the meantime. */
  private shedIfBusy(): void {
    if (Date.now() - this.load.since < BUSY_MS) return;
    const { utilization } = performance.eventLoopUtilization(this.load.utilization);
    this.load = { since: Date.now(), utilization: performance.eventLoopUtilization() };
    const [oldest, other] = this.local;
    if (other && utilization >= BUSY_UTILIZATION) oldest?.leaveHost();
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
      const { blob, readAt } = this;
      const reads = blob && !(readAt > 0 && changes.every(({ mayBeStale }) => mayBeStale));
      this.readAt = 0;
      const stored = reads ? await blob.load() : structuredClone(this.leases);
      const before = JSON.stringify(stored);
      const leases = stored ?? (await this.work.initial());
      for (const { apply } of changes) apply(leases);
      const writes = JSON.stringify(leases) !== before;
      if (writes) await blob?.save(leases);
      this.readAt = reads || writes ? Date.now() : readAt;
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
