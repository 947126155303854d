/** MongoDB's change stream: one for the whole job, in oplog order. */
import { BSON } from "../../../bson/library.js";
import { type Fields, field, Raw } from "../../../bson/raw.js";
import type { ChangeStream, Changes } from "../../../model/contracts/change-capture.js";
import { Refusal } from "../../../model/errors.js";
import type { Job } from "../../../model/schema.js";
import type { Namespace } from "../../../model/selection.js";
import type { Server } from "../connection/server.js";
import { classify, isEmpty } from "./events.js";
import { clockOffset, type Position, secondsOf, timeOf } from "./oplog.js";
import { ShardedClock } from "./sharded-clock.js";
import { StreamCursor } from "./stream-cursor.js";

/** Leaves out the documents, so that no event can exceed the BSON size limit. */
const KEYS_ONLY = { $project: { operationType: 1, clusterTime: 1, ns: 1, to: 1, "documentKey._id": 1 } };
/** Longer than the 10 s after which an idle shard advances its oplog by itself. */
const SHARD_WAIT_MS = 15_000;

export class OplogStream implements ChangeStream {
  private readonly cursor: StreamCursor;
  private readonly shardedClock: ShardedClock | undefined;
  private position: Position;
  private offsetMs: number | undefined;

  constructor(
    private readonly server: Server,
    { database, collection }: Pick<Job["source"], "database" | "collection">,
    private readonly inScope: (namespace: Namespace) => boolean,
    position: string,
    waitMs: number,
  ) {
    this.position = JSON.parse(position) as Position;
    const { seen, token } = this.position;
    const start = token
      ? { resumeAfter: Raw.fromText(token) }
      : { startAtOperationTime: new BSON.Timestamp(BigInt(seen) + 1n) };
    const openStream = (from: Fields): Fields => {
      const $changeStream = {
        ...from,
        ...(database === undefined && { allChangesForCluster: true }),
        ...(server.can.definitionEvents && { showExpandedEvents: true }),
      };
      return { aggregate: collection ?? 1, pipeline: [{ $changeStream }, KEYS_ONLY] };
    };
    this.cursor = new StreamCursor(server, database ?? "admin", openStream(start), waitMs);
    this.shardedClock = server.can.router ? new ShardedClock(server, database ?? "admin", openStream({})) : undefined;
  }

  /** On a sharded cluster, asking for the cluster time advances it, so one call reads until it passes that time. */
  async next(limit: number): Promise<Changes> {
    const askedAt = Date.now();
    const present = await (this.shardedClock ?? this.server).clusterTime();
    for (const deadline = Date.now() + (this.shardedClock ? SHARD_WAIT_MS : 0); ; ) {
      const changes = await this.read(limit, present, askedAt);
      if (changes.drained || !isEmpty(changes) || Date.now() >= deadline) return changes;
    }
  }

  close(): Promise<void> {
    return this.cursor.close();
  }

  private async read(limit: number, present: bigint, askedAt: number): Promise<Changes> {
    this.offsetMs ??= await clockOffset(this.server);
    const { events, token } = await this.cursor.next(limit);
    const reached = token && timeOf(token);
    if (reached === undefined) {
      const message = `${this.server.who} does not report the position of its change stream, as MongoDB does from 4.2. Upgrade it, or copy offline.`;
      throw new Refusal("cannot_follow", message);
    }
    const last = events.at(-1);
    const seen = last ? `${field(last, "clusterTime")?.bytes.readBigUInt64LE()}` : this.position.seen;
    this.position = { seen, token: token?.toText() };
    const classified = classify(events, this.inScope);
    // Writes outside the job's scope may never stop, so an empty batch is not required. But a transaction's events
    // share one time, so a batch with events must be strictly past `present`.
    const passed = events.length === 0 ? reached >= present : reached > present;
    const oldest = events[0] && field(events[0], "clusterTime")?.bytes.readBigUInt64LE();
    return {
      ...classified,
      // Oplog times are in whole seconds, and a wrong clock must not make the stream look caught up.
      completeAt: passed ? askedAt : Math.min(this.localTime(reached), askedAt - 1),
      oldestAt: oldest === undefined ? undefined : Math.min(this.localTime(oldest), Date.now()),
      position: JSON.stringify(this.position),
      lagSeconds: Math.max(0, secondsOf(present) - secondsOf(reached)),
      full: events.length >= limit,
      drained: passed && isEmpty(classified),
    };
  }

  private localTime(time: bigint): number {
    return 1000 * secondsOf(time) - (this.offsetMs ?? 0);
  }
}
