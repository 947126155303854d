/** Makes reads from a secondary include every write that its primary had applied when reading began. */
import { BSON } from "../../../bson/library.js";
import type { Fields } from "../../../bson/raw.js";
import { RetryableError } from "../../../model/errors.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { Code, hasCode, isDenied, ServerProblem } from "./errors.js";
import type { Server } from "./server.js";

/** After this long, the wait shows in the job's status. */
const CATCH_UP_MS = 3000;

interface Times {
  operationTime?: unknown;
  $clusterTime?: { clusterTime: unknown };
}

interface Freshness {
  readConcern?: Fields;
  warning?: Warning;
}

/** Caches the primary's time for each collection, so an instance must not outlive its activity call. */
export class SecondaryReads {
  private readonly known = new Map<string, Promise<Freshness>>();

  constructor(private readonly server: Server) {}

  /** The server, with a read concern that makes `find` and `aggregate` wait for the primary's writes. */
  get reader(): Server {
    if (this.server.isDirect) return this.server;
    return this.server.withReadConcern(async (namespace) => (await this.catchUp(namespace)).readConcern);
  }

  /** Throws a retryable error while the secondary is behind. Warns where the lag cannot be waited for or measured. */
  catchUp(namespace: Namespace): Promise<Freshness> {
    // A direct connection can measure only the member's lag, which is the same for every collection.
    const name = this.server.isDirect ? "" : nameOf(namespace);
    const freshness = this.known.get(name) ?? this.check(namespace);
    this.known.set(name, freshness);
    freshness.catch(() => this.known.delete(name));
    return freshness;
  }

  private async check({ database, collection }: Namespace): Promise<Freshness> {
    const { who, primary, isDirect } = this.server;
    // It refuses `afterClusterTime`.
    if (this.server.can.flavor === "amazon-documentdb") return this.unconfirmed();
    // This reads no document. A mongos sends it to every shard of the collection, and returns their latest time.
    const probe = { find: collection, batchSize: 0, singleBatch: true };
    const times = await primary.command<Times>(database, probe);
    // A direct connection never reaches the primary, but heartbeats bring its time to the other members.
    const time = isDirect ? times.$clusterTime?.clusterTime : times.operationTime;
    if (!time) return this.unconfirmed();
    const readConcern = { level: "local", afterClusterTime: new BSON.Timestamp(BigInt(String(time))) };
    try {
      await this.server.command(database, { ...probe, readConcern, maxTimeMS: CATCH_UP_MS });
      return isDirect ? this.unconfirmed() : { readConcern };
    } catch (error) {
      if (error instanceof ServerProblem && !isDenied(error)) return this.unconfirmed();
      if (!hasCode(error, Code.timeLimit)) throw error;
      const cause = `${who} is read from a secondary that lacks writes which its primary has taken.`;
      if (!isDirect) {
        const fix = "Wait for it to catch up, or take readPreference out of the connection string.";
        throw new RetryableError("source_behind", `${cause} ${fix}`);
      }
      const message = `${cause} The job takes what it holds. For the rest, connect to the whole replica set, without directConnection.`;
      return { warning: { code: "source_behind", message, shortfall: true } };
    }
  }

  private unconfirmed(): Freshness {
    const message = `${this.server.who} may be read from a secondary, and cannot confirm that it has the primary's latest writes. To be sure of them, read from the primary.`;
    return { warning: { code: "source_secondary", message } };
  }
}
