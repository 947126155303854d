/**
 * Holds a lane to `maxDocumentsPerSecond` and `maxMBPerSecond`. The lanes of a host draw on one allowance, and the hosts
 * divide the job's limits by the demands in their lanes' leases.
 */
import { byteLength } from "../../bson/raw.js";
import type { Page } from "../../model/contracts/contents.js";
import { type ReadAhead, ReadLimiter, type ReadRate } from "../../pipeline/read-limiter.js";
import type { Demand, LaneEntry, Leases } from "../../state/leases.js";
import type { ActivityContext } from "../activity/context.js";
import type { LaneLease } from "../activity/lane-lease.js";
import { type LeaseTable, liveLanes } from "../activity/lease-table.js";
import { currentJob } from "../activity/limits.js";
import { fairShare, RateMeter } from "./fair-share.js";
import { fractionOfJob } from "./shares.js";

const UNITS = ["documents", "bytes"] as const;
const MB = 1_000_000;
/** A host that has saved up this many seconds of its allowance is held back by something else. */
const UNUSED_SECONDS = 0.25;
/** Its pages are then this much larger, since it may be the round trips. */
const CATCH_UP_FACTOR = 3;

const aheadOfHost = new WeakMap<LeaseTable, ReadAhead>();

export class ReadLimits {
  private readonly ahead: ReadAhead;
  private readonly limiter: ReadLimiter;
  private readonly read: ReadRate = { documents: 0, bytes: 0 };
  private readonly meters = { documents: new RateMeter(), bytes: new RateMeter() };
  private latest: { basis: Leases; limits: ReadRate; rate: ReadRate } | undefined;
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

  /** The largest page to ask for, which is infinite without a limit. */
  pageBytes(documentBytes: number): number {
    const factor = UNITS.some((unit) => this.isHeldBack(unit)) ? 1 : CATCH_UP_FACTOR;
    return Math.max(1, (this.limiter.pageBytes(documentBytes) * factor) / Math.max(1, this.lease.table.local.size));
  }

  async *pages(pages: AsyncIterable<Page>): AsyncGenerator<Page> {
    const { limiter, read } = this;
    await limiter.wait();
    let { timesLowered } = this;
    for await (const page of pages) {
      const [documents, bytes] = [page.documents.length, byteLength(page.documents)];
      read.documents += documents;
      read.bytes += bytes;
      // A page that was sized for a higher limit could take minutes to pay for at the new one.
      this.rate();
      if (timesLowered === this.timesLowered) limiter.count(documents, bytes);
      yield page;
      await limiter.wait();
      timesLowered = this.timesLowered;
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
    const ofJob = fractionOfJob(activity);
    const limits = { documents: maxDocumentsPerSecond * ofJob, bytes: maxMBPerSecond * MB * ofJob };
    const localLanes = new Set([...local].map(({ lane }) => lane));
    const working = liveLanes(basis).filter(({ state }) => state === "working");
    const own = working.filter(({ lane }) => localLanes.has(lane));
    const others = working.filter(({ lane }) => !localLanes.has(lane));
    const rate = { ...limits };
    for (const unit of UNITS) {
      const demands = (lanes: LaneEntry[]): number[] => lanes.map(({ demand }) => demand?.[unit] ?? Infinity);
      rate[unit] *= fairShare(limits[unit], own.length > 0 ? demands(own) : [Infinity], demands(others));
      if (!latest || limits[unit] >= latest.limits[unit]) continue;
      this.timesLowered++;
      this.ahead[unit] = 0;
    }
    this.latest = { basis, limits, rate };
    return rate;
  }
}
