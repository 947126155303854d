/** A source or target server: runs commands and cursors in raw BSON, and converts their errors to the job's. */
import { setTimeout as sleep } from "node:timers/promises";
import { type Db, type Document, type MongoClient, ReadPreference, type RunCommandCursor } from "mongodb";
import { byteLength, type Fields } from "../../../bson/raw.js";
import { type Connection, endpointOf } from "../../../model/connections.js";
import { RetryableError, Throttled } from "../../../model/errors.js";
import type { Namespace } from "../../../model/selection.js";
import { Blocked, currentWaits, type Waits } from "../../../model/waits.js";
import { CLIENT_NAME } from "../../../model/workload.js";
import { withRawData } from "../versions/raw-data.js";
import { type Capabilities, capabilitiesOf, type Flavor, type Hello, likelyFlavor } from "./capabilities.js";
import { clientFor } from "./client.js";
import { membersDownFix } from "./diagnosis.js";
import { Code, type ErrorContext, fromDriver, fromReply, hasCode, TimedOut } from "./errors.js";
import { withOwnComment } from "./own-reads.js";
import { blockerAt, Request } from "./request.js";
import { Retries } from "./retries.js";
import { attachRequest, fetchReply, firstReply, toDriverCommand } from "./wire.js";

/** A `batchSize` larger than any reply can hold, so that a read needs as few `getMore`s as possible. */
export const WHOLE_REPLY = 1_000_000;
/** Error replies quote users' values, which need not be valid in JavaScript. */
const LENIENT_DECODING = { enableUtf8Validation: false, bsonRegExp: true };
export const MAX_PAGE_DOCUMENTS = 20_000;
/** The driver's own time-outs do not cover a DNS server that never answers. */
const HANDSHAKE_MS = 11_000;
/** How long a command is retried while throttled. After that its activity ends, and is called again. */
const MAX_THROTTLED_MS = 15_000;
const WRITE_CONCERN_TIMED_OUT = 64;

type ReadConcernFor = (namespace: Namespace) => Promise<Fields | undefined>;

const flavors = new WeakMap<MongoClient, Flavor>();

export class Server {
  /** How many times a command was throttled and retried. */
  throttles = 0;
  private lastDb: Db | undefined;

  private constructor(
    private readonly client: MongoClient,
    private readonly readPreference: ReadPreference,
    /** Names the server in messages. */
    readonly who: string,
    readonly endpoint: string,
    readonly hello: Hello,
    readonly can: Capabilities,
    /** The waits of the activity call that opened it. */
    readonly waits: Waits | undefined,
    private readonly readConcernFor?: ReadConcernFor,
  ) {}

  static async open(connection: Connection, role: "source" | "target"): Promise<Server> {
    const { client, connected } = clientFor(connection);
    const endpoint = endpointOf(connection);
    const who = `The ${role} (connection ${connection.name}, ${endpoint})`;
    // The target is read to see what was just written, which a secondary may not have yet.
    const readPreference = role === "source" ? client.readPreference : ReadPreference.primary;
    const waits = currentWaits();
    const handshake = async (): Promise<Server> => {
      await connected;
      const hello = (await client.db("admin").command({ isMaster: 1 }, { readPreference })) as Hello;
      const flavor = flavors.get(client) ?? (await confirmFlavor(client, likelyFlavor(endpoint, hello)));
      flavors.set(client, flavor);
      return new Server(client, readPreference, who, endpoint, hello, capabilitiesOf(flavor, hello), waits);
    };
    let timer: NodeJS.Timeout | undefined;
    const timeout = new Promise<never>((_, reject) => {
      const message = `${who} did not answer within ${HANDSHAKE_MS / 1000} s. Check its address and firewall.`;
      timer = setTimeout(() => {
        // Blocked writes may hold every connection of the pool.
        const blocker = blockerAt(endpoint);
        reject(blocker ? new Blocked(`${who} ${blocker}`) : new RetryableError("unreachable", message));
      }, HANDSHAKE_MS);
    });
    try {
      const request = new Request({ who, endpoint, waits }, "admin", { isMaster: 1 });
      return await request.send(() => Promise.race([handshake(), timeout]));
    } catch (error) {
      // The server is not known yet, and may be an Azure DocumentDB that is restarting.
      throw fromDriver({ who, requestUnits: false, transientInternalErrors: true }, error);
    } finally {
      clearTimeout(timer);
    }
  }

  /** This server, reading from the primary whatever the connection's read preference. */
  get primary(): Server {
    return new Server(this.client, ReadPreference.primary, this.who, this.endpoint, this.hello, this.can, this.waits);
  }

  /** Whether every command goes to the one member that the connection names. */
  get isDirect(): boolean {
    return this.client.options.directConnection && !this.can.router;
  }

  /** Whether a read may be answered by a member that is behind its primary. */
  get readsSecondary(): boolean {
    const hasReplicas = this.can.flavor === "mongodb" || this.can.flavor === "amazon-documentdb";
    if (!hasReplicas || !(this.hello.setName || this.can.router)) return false;
    return this.isDirect ? this.hello.secondary === true : this.readPreference.mode !== ReadPreference.PRIMARY;
  }

  /** This server, with a read concern for each `find` and `aggregate` that opens a cursor. */
  withReadConcern(readConcernFor: ReadConcernFor): Server {
    return new Server(
      this.client,
      this.readPreference,
      this.who,
      this.endpoint,
      this.hello,
      this.can,
      this.waits,
      readConcernFor,
    );
  }

  /** The write concern that the connection string asks for, if any. */
  get writeConcern(): { w?: number | string; j?: boolean; wtimeout?: number } | undefined {
    const concern = this.client.writeConcern;
    return concern && { w: concern.w, j: concern.journal, wtimeout: concern.wtimeoutMS };
  }

  /** Converts an error that came inside a reply, such as a write error. */
  error(code: number, text: string): Error {
    return this.reportIfWait(fromReply(this.errorContext, code, text));
  }

  /** Sends a command once, and throws the write concern errors that the driver ignores. `raw` keeps BSON bytes. */
  async attempt<Reply = Document>(database: string, command: Fields, { raw = false } = {}): Promise<Reply> {
    try {
      const request = new Request(this, database, command);
      const reply = await request.send(() =>
        this.db(database).command(toDriverCommand(this.asSent(command), request), { ...this.options, raw }),
      );
      if (reply.n > 0) this.waits?.dataMoved();
      if (reply.writeConcernError) throw this.error(reply.writeConcernError.code, reply.writeConcernError.errmsg);
      return reply as Reply;
    } catch (error) {
      throw this.convertError(error);
    }
  }

  /** Sends an idempotent command, and retries it while it is throttled. */
  async command<Reply = Document>(database: string, command: Fields, options?: { raw: boolean }): Promise<Reply> {
    for (const backOff = this.throttleBackOff(); ; ) {
      try {
        return await this.attempt<Reply>(database, command, options);
      } catch (error) {
        await backOff(error);
      }
    }
  }

  /**
   * Runs a command that opens a cursor. Pages after the first are sized to about `pageBytes()`.
   * Nothing is retried: a throttled cursor may be lost, and only the caller knows where to resume.
   */
  async *pages(database: string, command: Fields, pageBytes?: () => number): AsyncGenerator<Buffer[]> {
    const cursor = this.cursor(database, await this.addReadConcern(database, command));
    try {
      for (let reply = await firstReply(cursor); ; reply = await fetchReply(cursor)) {
        const { documents, last } = reply;
        // Measured first, since the caller may release the page. The size is asked for last, since a limit may change.
        const documentBytes = pageBytes ? byteLength(documents) / documents.length : 0;
        if (documents.length > 0) yield documents;
        if (last) return;
        if (pageBytes && documentBytes > 0 && !cursor.closed) {
          cursor.setBatchSize(Math.min(Math.ceil(pageBytes() / documentBytes), MAX_PAGE_DOCUMENTS));
        }
        // The driver reports a cursor whose client was closed as exhausted, so only the server's `last` is trusted.
        if (cursor.closed) throw new RetryableError("server_fault", `${this.who} was disconnected in mid-read.`);
      }
    } catch (error) {
      throw this.convertError(error);
    } finally {
      await cursor.close();
    }
  }

  /** The first batch of a `find`, as one BSON array that the caller may release. Nothing is retried. */
  async firstBatch(database: string, find: Fields): Promise<Buffer> {
    const cursor = this.cursor(database, await this.addReadConcern(database, { ...find, singleBatch: true }));
    try {
      return (await firstReply(cursor)).batch;
    } catch (error) {
      throw this.convertError(error);
    } finally {
      await cursor.close();
    }
  }

  /** The caller fetches the replies itself, and must pass any error through `convertError`. */
  cursor(database: string, command: Fields): RunCommandCursor {
    const request = new Request(this, database, command);
    return attachRequest(
      request,
      this.db(database).runCursorCommand(toDriverCommand(this.asSent(command), request), this.options),
    );
  }

  convertError(error: unknown): unknown {
    return this.reportIfWait(fromDriver(this.errorContext, error));
  }

  /** The cluster time of the latest write, which only the primary knows. */
  async clusterTime(): Promise<bigint> {
    try {
      const { ismaster, operationTime } = await this.primary.attempt("admin", { isMaster: 1 });
      // A direct connection may be to a secondary, whose lag is unbounded.
      if (!ismaster) {
        const fix = "Unless an election is under way, connect to the whole replica set, without directConnection.";
        throw new RetryableError("server_fault", `${this.who} is not a primary, so it cannot be followed. ${fix}`);
      }
      if (!operationTime) throw this.error(Code.notSupported, "it keeps no cluster time");
      return BigInt(operationTime.toString());
    } catch (error) {
      throw this.convertError(error);
    }
  }

  /** Reads a small result, restarting after a retryable error. Throws a time-out, so the caller can ask for less. */
  async all(database: string, command: Fields): Promise<Buffer[]> {
    for (const retries = new Retries(this); ; ) {
      try {
        const pages: Buffer[][] = [];
        for await (const page of this.pages(database, command)) pages.push(page);
        return pages.flat();
      } catch (error) {
        if (error instanceof TimedOut) throw error;
        await retries.after(error);
      }
    }
  }

  /** Returns a function that sleeps after throttling. It throws other errors, and all after `MAX_THROTTLED_MS`. */
  throttleBackOff(): (error: unknown) => Promise<void> {
    const deadline = Date.now() + MAX_THROTTLED_MS;
    let tries = 0;
    return async (error) => {
      if (!(error instanceof Throttled) || Date.now() >= deadline) throw error;
      this.throttles++;
      const backOff = Math.min(10 * 2 ** tries++, 1000);
      // Requests that were throttled together get the same delay, so jitter keeps them from retrying together.
      const wait = Math.max(error.retryAfterMs ?? 0, backOff) + backOff * Math.random();
      await sleep(Math.max(0, Math.min(wait, deadline - Date.now())));
    };
  }

  /** Reports throttling as a wait, and turns a write concern time-out into `Blocked`. Neither is a failure. */
  private reportIfWait<T>(error: T): T | Blocked {
    if (error instanceof Throttled) this.waits?.throttled(error.message);
    if (!(error instanceof RetryableError && hasCode(error, WRITE_CONCERN_TIMED_OUT))) return error;
    return new Blocked(`${error.message} Too few members confirm its writes. ${membersDownFix([])}`);
  }

  private asSent(command: Fields): Fields {
    const isUnnamed = this.can.flavor === "mongodb" && this.client.options.appName !== CLIENT_NAME;
    return withRawData(this, isUnnamed ? withOwnComment(command) : command);
  }

  private async addReadConcern(database: string, command: Fields): Promise<Fields> {
    if (!this.readConcernFor) return command;
    const all = new Map<string, unknown>(command instanceof Map ? command : Object.entries(command));
    const collection = all.get("find") ?? all.get("aggregate");
    const readConcern = typeof collection === "string" && (await this.readConcernFor({ database, collection }));
    return readConcern ? { ...Object.fromEntries(all), readConcern } : command;
  }

  /** Cached, because the driver resolves all options again for each `Db`. */
  private db(name: string): Db {
    if (this.lastDb?.databaseName !== name) this.lastDb = this.client.db(name);
    return this.lastDb;
  }

  private get options(): typeof LENIENT_DECODING & { readPreference: ReadPreference } {
    return { ...LENIENT_DECODING, readPreference: this.readPreference };
  }

  private get errorContext(): ErrorContext {
    const { requestUnits, transientInternalErrors } = this.can;
    return { who: this.who, requestUnits, transientInternalErrors };
  }
}

/** Any replica set may be named "globaldb", but only Cosmos DB has the `customAction` command. */
async function confirmFlavor(client: MongoClient, flavor: Flavor): Promise<Flavor> {
  if (flavor !== "cosmos-ru") return flavor;
  const answer = await client
    .db("cosmoferry")
    .command({ customAction: "GetDatabase" })
    .catch((error: { code?: unknown }) => {
      if (typeof error.code !== "number") throw error;
      return error;
    });
  return answer.code === Code.commandNotFound ? "mongodb" : flavor;
}
