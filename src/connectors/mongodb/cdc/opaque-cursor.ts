/** One change stream whose resume tokens cannot be compared, and what its replies prove about how far it has read. */
import { field, Raw, Type } from "../../../bson/raw.js";
import type { Namespace } from "../../../model/selection.js";
import type { Server } from "../connection/server.js";
import { amazonTokenTime } from "./amazon.js";
import { operationTimeAt } from "./server-clock.js";
import { StreamCursor } from "./stream-cursor.js";

/** A collection, a database, or with neither the whole cluster. */
export type Watched = Partial<Namespace>;

/** Where a stream goes on. With neither field it begins at the present. */
export interface Bookmark {
  token?: string | undefined;
  /** For a stream that has not given a token yet: a time on the server's clock, in epoch milliseconds. */
  startAt?: number | undefined;
}

/** Leaves out the documents, so that no event can exceed the BSON size limit. */
const KEYS_ONLY = { $project: { operationType: 1, clusterTime: 1, wallTime: 1, ns: 1, to: 1, documentKey: 1 } };
/** A token that keeps moving with no events, as writes to other collections make it, is trusted after this long. */
const SETTLE_MS = 2000;
/** A quiet stream's start follows the present, or it would expire. The margin covers events that are recorded late. */
const START_MARGIN_MS = 30 * 60_000;
const AMAZON_WAIT_MS = 50;

export class OpaqueCursor {
  /** Every change before this time on the server's clock has been returned. 0 while that is unknown. */
  reached = 0;
  private readonly cursor: StreamCursor;
  /** When the current run of empty batches began. */
  private emptySince: number | undefined;

  constructor(
    private readonly server: Server,
    readonly watched: Watched,
    public bookmark: Bookmark,
  ) {
    const { token, startAt } = bookmark;
    const $changeStream = {
      resumeAfter: token && Raw.fromText(token),
      startAtOperationTime: startAt === undefined ? undefined : operationTimeAt(startAt),
      allChangesForCluster: watched.database === undefined || undefined,
    };
    const command = { aggregate: watched.collection ?? 1, pipeline: [{ $changeStream }, KEYS_ONLY] };
    // Azure DocumentDB does not wait for events, and fails a `getMore` that takes longer than its `maxTimeMS`.
    const waitMs = server.can.flavor === "amazon-documentdb" ? AMAZON_WAIT_MS : undefined;
    this.cursor = new StreamCursor(server, watched.database ?? "admin", command, waitMs);
  }

  /** `present` is the server's time from before the call. */
  async next(limit: number, present: number): Promise<Buffer[]> {
    const { events, token } = await this.cursor.next(limit);
    const before = this.bookmark;
    if (token) this.bookmark = { token: token.toText() };
    const last = events.at(-1);
    if (last) {
      this.emptySince = undefined;
      // Events come in commit order, but several may share one time.
      this.reached = Math.max(this.reached, (timeOfEvent(last) ?? 1) - 1);
      return events;
    }
    // An empty batch is not the end of the log if the server stopped after a stretch that held nothing for this stream.
    this.emptySince ??= Date.now();
    const tokenTime = token && this.server.can.flavor === "amazon-documentdb" ? amazonTokenTime(token) : undefined;
    const settled = tokenTime === undefined && Date.now() - this.emptySince >= SETTLE_MS;
    const atEnd = this.bookmark.token === before.token || settled;
    this.reached = Math.max(this.reached, atEnd ? present : (tokenTime ?? 1) - 1);
    if (!token && before.startAt) this.bookmark = { startAt: Math.max(before.startAt, present - START_MARGIN_MS) };
    return events;
  }

  close(): Promise<void> {
    return this.cursor.close();
  }
}

/** On the server's clock, rounded down. Azure DocumentDB has only `wallTime`, and Amazon's only `clusterTime`. */
export function timeOfEvent(event: Buffer): number | undefined {
  const wallTime = field(event, "wallTime");
  if (wallTime?.type === Type.date) return Number(wallTime.bytes.readBigInt64LE());
  const clusterTime = field(event, "clusterTime");
  return clusterTime?.type === Type.timestamp ? 1000 * clusterTime.bytes.readUInt32LE(4) : undefined;
}
