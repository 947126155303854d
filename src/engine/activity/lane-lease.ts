/** One activity call's lease. The call takes one free unit of work after another, and holds nothing once it has ended. */
import { randomBytes } from "node:crypto";
import { Conflict } from "../../state/blobs.js";
import type { Demand, LaneEntry, LaneReport, Leases } from "../../state/leases.js";
import { type ActivityContext, DONE, MORE, STOP } from "./context.js";
import { type LeaseTable, type LocalLane, liveLanes, unheldUnits } from "./lease-table.js";
import { type ActivityResult, backOffMs, MAX_RETRIES } from "./messages.js";

const LEASE_MS = 10_000;
/** A lane that is about to begin a call keeps its request units this long, so that the shares do not swing. */
const EXPECTED_MS = 750;
const IDLE_POLL_MS = 250;
/** An idle lane then gives its activity slot to whatever waits for one. */
const MAX_IDLE_MS = 10_000;
/** The same for a working lane of an online job, since capturing changes needs a slot too. */
const ONLINE_SLICE_MS = 20_000;
/** A demand that changes by less than this fraction is not worth a write. */
const DEMAND_TOLERANCE = 0.1;

interface UnitWork {
  /** Returns the call's result, unless the unit is finished. */
  run(unit: number): Promise<ActivityResult | undefined>;
  /** The units that are unfinished by their checkpoints. */
  unfinished(): Promise<number[]>;
}

/** The entry of a lane whose call has not begun yet. */
export function expectedLane(pool: string | undefined): LaneEntry {
  return { call: "", heldUntil: Date.now() + EXPECTED_MS, state: "expected", pool };
}

export class LaneLease implements LocalLane {
  readonly lane: number;
  /** Set by the work on the current unit. */
  report: () => LaneReport = () => ({});
  refreshed: () => void = () => undefined;
  /** Whether the work draws on a limit that lanes share. */
  isLimited: () => boolean = () => true;
  private readonly call = randomBytes(6).toString("hex");
  private readonly beganAt = Date.now();
  private hasJoined = false;
  private isLeaving = false;

  constructor(
    private readonly activity: ActivityContext,
    readonly table: LeaseTable,
  ) {
    this.lane = activity.call.lane;
  }

  /** The time slice is over, or another call has taken the lease. */
  get isOver(): boolean {
    const { activity } = this;
    if (activity.record.job.online && Date.now() - this.beganAt >= ONLINE_SLICE_MS) return true;
    return this.isLeaving || activity.isOver || !this.entryIn(this.table.current);
  }

  get followsOthers(): boolean {
    return this.entryIn(this.table.current)?.state !== "working" || this.isLimited();
  }

  /** How many idle lanes have no work coming. */
  get idleLanes(): number {
    return this.idleIn(this.table.current);
  }

  async forEachUnit(work: UnitWork): Promise<ActivityResult> {
    this.table.join(this);
    try {
      const result = await this.takeUnits(work);
      await this.end(({ state, pool }) => (result === MORE && state === "working" ? expectedLane(pool) : undefined));
      return result;
    } catch (error) {
      // The lane keeps its unit through its back-off. Lanes that took turns at it would never run out of retries.
      const heldUntil = Date.now() + backOffMs(MAX_RETRIES) + LEASE_MS;
      await this.end(({ call, unit }) =>
        error instanceof Conflict || unit === undefined ? undefined : { call, heldUntil, state: "retrying", unit },
      );
      throw error;
    }
  }

  /** Reserves a finished unit for each of at most `lanes` idle lanes, and lets them have what `fill` puts there. */
  async handOver(lanes: number, fill: (units: number[]) => Promise<number[]>): Promise<void> {
    await this.change((entry, leases) => {
      entry.reserved = undefined;
      const { finished } = unheldUnits(leases, this.table.work.units);
      entry.reserved = finished.slice(0, Math.min(lanes, this.idleIn(leases)));
    });
    const filled = await fill(this.entryIn(this.table.current)?.reserved ?? []);
    await this.table.update((leases) => {
      leases.finished = leases.finished.filter((unit) => !filled.includes(unit));
      delete this.entryIn(leases)?.reserved;
    });
  }

  leaveHost(): void {
    this.isLeaving = true;
  }

  renew(leases: Leases, extend: boolean): void {
    const entry = this.entryIn(leases);
    if (!entry) return;
    if (extend) entry.heldUntil = Date.now() + LEASE_MS;
    if (entry.state !== "working") return;
    const { pool = entry.pool, demand, indivisible, poolLanes } = this.report();
    Object.assign(entry, { pool, indivisible, poolLanes }, !isAbout(entry.demand, demand) && { demand });
  }

  private async takeUnits(work: UnitWork): Promise<ActivityResult> {
    const { activity, table } = this;
    let [hasWorked, idleSince, checkedAt] = [false, Number.POSITIVE_INFINITY, Date.now()];
    for (let finished: number | undefined; ; ) {
      // An idle lane learns of free work from the host's polls.
      const isWaiting = this.entryIn(table.current)?.state === "idle" && !this.hasFreeUnit;
      if (!isWaiting) await table.update((leases) => this.takeNext(leases, finished));
      const [isFirst, entry] = [!this.hasJoined, this.entryIn(table.current)];
      [this.hasJoined, finished] = [true, undefined];
      if (!entry) return MORE;

      if (entry.unit !== undefined) {
        // Every call that finds work does some, so that the step advances however short a time slice is.
        if (hasWorked && this.isOver) return MORE;
        if (!isFirst && !(await activity.isWanted())) return STOP;
        const result = await work.run(entry.unit);
        if (result) return result;
        [finished, hasWorked, idleSince] = [entry.unit, true, Number.POSITIVE_INFINITY];
      } else if (this.lane > 0 && table.current.hasFirstLane && !this.mayGetWork()) {
        return DONE;
      } else if (table.current.finished.length >= table.work.units) {
        // Leases can be wrong after a crash or a duplicate call. So the first lane ends last, and by the checkpoints.
        const unfinished = new Set(await work.unfinished());
        if (unfinished.size === 0) return DONE;
        await table.update((leases) => {
          leases.finished = leases.finished.filter((unit) => !unfinished.has(unit));
        });
      } else {
        const idleMs = Date.now() - idleSince;
        if (idleMs >= MAX_IDLE_MS || (idleMs >= IDLE_POLL_MS && this.isOver)) return MORE;
        idleSince = Math.min(idleSince, Date.now());
        activity.monitor.waits.progress();
        await table.changed(IDLE_POLL_MS);
        if (Date.now() - checkedAt < Math.max(2 * IDLE_POLL_MS, activity.checkpointMs)) continue;
        if (!(await activity.isWanted())) return STOP;
        checkedAt = Date.now();
      }
    }
  }

  /** Prefers the unit that the lane's last call held, and then the one with the lane's own number. */
  private takeNext(leases: Leases, finished: number | undefined): void {
    const [last, own] = [leases.lanes[this.lane], this.entryIn(leases)];
    if (this.hasJoined && !own) return;
    if (this.lane === 0) leases.hasFirstLane = true;
    if (finished !== undefined && own?.unit === finished)
      leases.finished = [...new Set([...leases.finished, finished])];
    delete leases.lanes[this.lane];
    const { free } = unheldUnits(leases, this.table.work.units);
    const unit = [last?.unit, this.lane].find((one) => one !== undefined && free.includes(one)) ?? free[0];
    // A lane whose lease on the unit has expired finds its entry gone, and stops.
    for (const [lane, entry] of Object.entries(leases.lanes)) {
      if (unit !== undefined && entry.unit === unit) delete leases.lanes[Number(lane)];
    }
    leases.lanes[this.lane] =
      unit === undefined
        ? { call: this.call, heldUntil: own?.heldUntil ?? Date.now() + LEASE_MS, state: "idle" }
        : { call: this.call, heldUntil: Date.now() + LEASE_MS, state: "working", unit, pool: last?.pool };
  }

  private get hasFreeUnit(): boolean {
    return unheldUnits(this.table.current, this.table.work.units).free.length > 0;
  }

  private mayGetWork(): boolean {
    const { current, work } = this.table;
    const lanes = liveLanes(current);
    // The others reported before this lane left their pool, which has made room in it.
    const isFull = ({ pool, poolLanes = 0 }: LaneEntry): boolean =>
      lanes.filter((other) => other.pool === pool).length >= poolLanes;
    const indivisible = lanes.filter((entry) => entry.indivisible && isFull(entry));
    return current.finished.length + indivisible.length < work.units;
  }

  private idleIn(leases: Leases): number {
    const lanes = liveLanes(leases);
    const idle = lanes.filter(({ state }) => state === "idle").length;
    if (idle === 0) return 0;
    const reserved = lanes.flatMap((entry) => entry.reserved ?? []).length;
    return Math.max(0, idle - reserved - unheldUnits(leases, this.table.work.units).free.length);
  }

  private entryIn({ lanes }: Leases): LaneEntry | undefined {
    return lanes[this.lane]?.call === this.call ? lanes[this.lane] : undefined;
  }

  private change(apply: (entry: LaneEntry, leases: Leases) => void): Promise<void> {
    return this.table.update((leases) => {
      const entry = this.entryIn(leases);
      if (entry) apply(entry, leases);
    });
  }

  /** Replaces the call's entry. If that fails, it expires. */
  private async end(successor: (entry: LaneEntry) => LaneEntry | undefined): Promise<void> {
    this.table.leave(this);
    await this.change((entry, { lanes }) => {
      const next = successor(entry);
      if (next) lanes[this.lane] = next;
      else delete lanes[this.lane];
    }).catch(() => undefined);
  }
}

function isAbout(a: Demand = {}, b: Demand = {}): boolean {
  return (Object.keys({ ...a, ...b }) as (keyof Demand)[]).every((limit) => {
    const [x, y] = [a[limit], b[limit]];
    return x === undefined || y === undefined ? x === y : Math.abs(x - y) <= DEMAND_TOLERANCE * Math.max(x, y);
  });
}
