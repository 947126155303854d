/** Holds the lanes that extract a load to the job's read limits, each working one to an equal share. */
import type { Feed } from "../../model/contracts/feed.js";
import { hasReadLimit } from "../../model/rate-limits.js";
import { sum } from "../../model/sum.js";
import type { ReadLimiter } from "../../pipeline/read-limiter.js";
import type { ActivityContext } from "../activity/context.js";
import { type LeaseTable, liveLanes } from "../activity/lease-table.js";
import { currentJob, readLimiterFor } from "../activity/limits.js";

export class LimitedRows {
  private readonly limiter: ReadLimiter;
  /** That of the range which is being read. */
  private signal: AbortSignal | undefined;

  constructor(
    private readonly activity: ActivityContext,
    leases: LeaseTable,
  ) {
    const share = (): number =>
      1 / Math.max(1, liveLanes(leases.current).filter(({ state }) => state === "working").length);
    // A range cannot be resumed, so the end of the time slice does not stop it.
    this.limiter = readLimiterFor(activity, { share, stopping: () => this.signal?.aborted ?? false });
  }

  /** Reads a range as `Feed.read` does. A feed's page can hold many seconds of the limit, so it is passed on in parts. */
  async *read<Row>(feed: Feed<Row>, range: string, signal: AbortSignal): AsyncGenerator<Row[]> {
    const { limiter, activity } = this;
    this.signal = signal;
    for await (const rows of feed.read(range, signal, () => limiter.pageBytes())) {
      for (let start = 0; start < rows.length; ) {
        signal.throwIfAborted();
        if (!hasReadLimit(currentJob(activity))) {
          yield start === 0 ? rows : rows.slice(start);
          break;
        }
        const part = rows.slice(start, start + Math.max(1, limiter.pageDocuments(sizeOf(rows[start]))));
        start += part.length;
        limiter.count(part.length, sum(part, sizeOf));
        yield part;
        await limiter.wait();
      }
    }
  }
}

/** The size of a document, or of a row's values as the source sent them. */
function sizeOf(value: unknown): number {
  if (typeof value === "string" || value instanceof Uint8Array) return Buffer.byteLength(value);
  return Array.isArray(value) ? sum(value, sizeOf) : 0;
}
