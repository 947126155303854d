/**
 * Holds a lane to `maxDocumentsPerSecond` and `maxMBPerSecond`. The lanes of a host draw on one allowance, and the hosts
 * divide the job's limits by the demands in their lanes' leases.
 */
import { byteLength } from "../../bson/raw.js";
import type { Page, ReadOptions } from "../../model/contracts/contents.js";
import { LIMIT_MB } from "../../model/rate-limits.js";
import { type ReadAhead, ReadLimiter, type ReadRate } from "../../pipeline/read-limiter.js";
import type { Demand, LaneEntry, Leases } from "../../state/leases.js";
import type { ActivityContext } from "../activity/context.js";
import type { LaneLease } from "../activity/lane-lease.js";
import { type LeaseTable, liveLanes } from "../activity/lease-table.js";
import { currentJob } from "../activity/limits.js";
import { fairShare, RateMeter } from "./fair-share.js";
import { fractionOfJob } from "./job-fraction.js";

const UNITS = ["documents", "bytes"] as const;
/** A host that has saved up this many seconds of its allowance is held back by something else. */
const UNUSED_SECONDS = 0.25;
/** Its pages are then this much larger, since it may be the round trips. */
const CATCH_UP_FACTOR = 3;

export interface LimitedReadOptions extends ReadOptions {
  /** A read limit sets the speed now, so more lanes would add none. */
  isLimited(): boolean;
}

const EMPTY_PAGE: Page = {
  documents: [],
  unfit: new Map(),
  positionAfter() {
    throw new Error("An empty page has no position.");
  },
};

const aheadOfHost = new WeakMap<LeaseTable, ReadAhead>();

export class ReadLimits {
  private readonly ahead: ReadAhead;
  private readonly limiter: ReadLimiter;
  private readonly read: ReadRate = { documents: 0, bytes: 0 };
  private readonly meters = { documents: new RateMeter(), bytes: new RateMeter() };
  private latest: { basis: Leases; limits: ReadRate; rate: ReadRate; workingLanes: number } | undefined;
  private timesLowered = 0;

  constructor(
    private readonly activity: ActivityContext,
    private readonly lease: LaneLease,
    stopping: () => boolean,
  ) {
    this.ahead = aheadOfHost.get(lease.table) ?? { documents: 0, bytes: 0, at: Date.now() };
    aheadOfHost.set(lease.table, this.ahead);
    this.limiter = new ReadLimiter({ rate: () => this.rate(), stopping, ahead: this.ahead });
  }

  /**
   * Reads each page when it is this lane's turn. A lane that is stopping gets empty pages until then, since an early end
   * would look like the end of the range. `documentBytes` is used until a page is read.
   */
  async *pages(
    open: (options: LimitedReadOptions) => AsyncIterable<Page>,
    options: ReadOptions,
    documentBytes: number,
  ): AsyncGenerator<Page> {
    let size = Math.max(1, documentBytes);
    const pageBytes = (): number => Math.min(options.pageBytes(), this.pageBytes(size));
    const expected = (): ReadRate => {
      const documents = Number.isFinite(this.pageBytes(size)) ? Math.ceil(pageBytes() / size) : 0;
      return { documents, bytes: documents * size };
    };
    const pages = open({ ...options, pageBytes, isLimited: () => this.isLimited })[Symbol.asyncIterator]();
    try {
      for (;;) {
        const reserved = await this.limiter.reserve(expected);
        const page = reserved ? await this.readReserved(pages, reserved) : EMPTY_PAGE;
        if (!page) return;
        if (page.documents.length > 0) size = byteLength(page.documents) / page.documents.length;
        yield page;
      }
    } finally {
      await pages.return?.();
    }
  }

  demand(): Demand {
    const demand: Demand = {};
    for (const unit of UNITS) {
      const used = this.meters[unit].rate(this.read[unit]);
      // Waiting for the limit is not waiting for a server.
      if (this.isHeldBack(unit)) this.activity.monitor.waits.progress();
      else if (used !== undefined && Number.isFinite(this.rate()[unit])) demand[unit] = used;
    }
    return demand;
  }

  /** Returns nothing at the end of the range. */
  private async readReserved(pages: AsyncIterator<Page>, reserved: ReadRate): Promise<Page | undefined> {
    const { timesLowered } = this;
    const read = { documents: 0, bytes: 0 };
    try {
      const next = await pages.next();
      if (next.done) return undefined;
      Object.assign(read, { documents: next.value.documents.length, bytes: byteLength(next.value.documents) });
      for (const unit of UNITS) this.read[unit] += read[unit];
      return next.value;
    } finally {
      // A page that was sized for a higher limit could take minutes to pay for at the new one.
      this.rate();
      if (timesLowered === this.timesLowered) this.limiter.settle(reserved, read);
    }
  }

  /** The largest page to ask for, which is infinite without a limit. */
  private pageBytes(documentBytes: number): number {
    const factor = this.isLimited ? 1 : CATCH_UP_FACTOR;
    const forHost = this.limiter.pageBytes(documentBytes) * factor;
    // Idle lanes take no part, or the last lane's pages would be too small to reach the limit.
    return Math.max(1, forHost / (this.latest?.workingLanes || this.lease.table.local.size || 1));
  }

  private get isLimited(): boolean {
    return UNITS.some((unit) => this.isHeldBack(unit));
  }

  private isHeldBack(unit: keyof ReadRate): boolean {
    const [rate, { ahead }] = [this.rate()[unit], this];
    return Number.isFinite(rate) && ahead[unit] / rate - (Date.now() - ahead.at) / 1000 > -UNUSED_SECONDS;
  }

  /** The host's allowance for each second. It changes only when the leases have been read. */
  private rate(): ReadRate {
    const { latest, activity } = this;
    const { current: basis, local } = this.lease.table;
    if (latest?.basis === basis) return latest.rate;

    const { maxDocumentsPerSecond = Infinity, maxMBPerSecond = Infinity } = currentJob(activity);
    const limits = { documents: maxDocumentsPerSecond, bytes: maxMBPerSecond * LIMIT_MB };
    const localLanes = new Set([...local].map(({ lane }) => lane));
    const working = liveLanes(basis).filter(({ state }) => state === "working");
    const own = working.filter(({ lane }) => localLanes.has(lane));
    const others = working.filter(({ lane }) => !localLanes.has(lane));
    const rate = { ...limits };
    for (const unit of UNITS) {
      const demands = (lanes: LaneEntry[]): number[] => lanes.map(({ demand }) => demand?.[unit] ?? Infinity);
      rate[unit] *= fractionOfJob(activity, this.lease.table, unit, limits[unit]);
      rate[unit] *= fairShare(rate[unit], own.length > 0 ? demands(own) : [Infinity], demands(others));
      if (!latest || limits[unit] >= latest.limits[unit]) continue;
      this.timesLowered++;
      this.ahead[unit] = 0;
    }
    this.latest = { basis, limits, rate, workingLanes: own.length };
    return rate;
  }
}
