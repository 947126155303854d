/**
 * An online job applies changes while it verifies. The changes may use half of every limit, and the verification gets
 * whatever they leave, which it learns from the totals in their checkpoint.
 */
import { sum } from "../../model/sum.js";
import type { SyncState } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import type { LeaseTable } from "../activity/lease-table.js";
import { RateMeter } from "./fair-share.js";

const UNITS = ["documents", "bytes", "requestUnits"] as const;
type Unit = (typeof UNITS)[number];

const MAX_OF_CHANGES = 0.5;
const REREAD_MS = 500;

const usageOfHost = new WeakMap<LeaseTable, ChangeUsage>();

/** The fraction of one of the job's limits that the lanes of this step have between them. */
export function fractionOfJob(activity: ActivityContext, host: LeaseTable, unit: Unit, limit: number): number {
  if (!activity.record.job.online || activity.call.step !== "verify" || !Number.isFinite(limit)) return 1;
  const usage = usageOfHost.get(host) ?? new ChangeUsage();
  usageOfHost.set(host, usage);
  usage.refresh(activity);
  return 1 - Math.min((usage.rates[unit] ?? limit) / limit, MAX_OF_CHANGES);
}

class ChangeUsage {
  /** For each second. A rate is absent until it is known. */
  readonly rates: Partial<Record<Unit, number | undefined>> = {};
  private readonly meters = { documents: new RateMeter(), bytes: new RateMeter(), requestUnits: new RateMeter() };
  private savedAt = 0;
  private dueAt = 0;

  /** Reads the checkpoint in the background. If Blob Storage is down, the lanes' next checkpoints report it. */
  refresh({ run }: ActivityContext): void {
    if (Date.now() < this.dueAt) return;
    this.dueAt = Date.now() + REREAD_MS;
    run.sync
      .state()
      .load()
      .then((state) => state && this.observe(state))
      .catch(() => undefined);
  }

  private observe({ savedAt, read, paces, waiting }: SyncState): void {
    if (savedAt <= this.savedAt || !read) return;
    this.savedAt = savedAt;
    const totals = { ...read, requestUnits: sum(paces, ([, pace]) => pace.requestUnits) };
    for (const unit of UNITS) {
      const rate = this.meters[unit].rate(totals[unit], savedAt);
      this.rates[unit] = rate === undefined ? (waiting === "none" ? 0 : undefined) : Math.max(0, rate);
    }
  }
}
