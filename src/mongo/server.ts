/** One end of a job: commands and cursors in raw BSON, with errors in the job's terms. */
import { type Document, type MongoClient, ReadPreference } from "mongodb";
import { byteLength, type Fields } from "../bson/raw.js";
import { type Connection, endpointOf } from "../job/connections.js";
import { PassingFault } from "../job/problem.js";
import { clientFor } from "./client.js";
import { fromDriver } from "./errors.js";
import { takeBatch, toDriverCommand } from "./wire.js";

export interface Hello {
  maxWireVersion: number;
  maxBsonObjectSize?: number;
  maxMessageSizeBytes?: number;
  maxWriteBatchSize?: number;
  msg?: string;
  setName?: string;
  hosts?: string[];
  topologyVersion?: { processId: { toHexString(): string } };
}

/** Error replies quote users' values, which need not be valid in JavaScript. */
const LENIENT = { enableUtf8Validation: false, bsonRegExp: true };
const MOST_DOCUMENTS_A_PAGE = 20_000;
/** The driver's own time-outs do not cover a name server that never answers. */
const GREETING_MS = 11_000;

export class Server {
  private constructor(
    private readonly client: MongoClient,
    private readonly readPreference: ReadPreference,
    /** This end, as the subject of a sentence. */
    readonly who: string,
    readonly endpoint: string,
    readonly hello: Hello,
  ) {}

  static async open(connection: Connection, role: "source" | "target"): Promise<Server> {
    const { client, connected } = clientFor(connection);
    const endpoint = endpointOf(connection);
    const who = `The ${role} (connection ${connection.name}, ${endpoint})`;
    // The target is read to learn what was just written, which a secondary may not have yet.
    const readPreference = role === "source" ? client.readPreference : ReadPreference.primary;
    const greeting = connected.then(() => client.db("admin").command({ isMaster: 1 }, { readPreference }));
    let timer: NodeJS.Timeout | undefined;
    const silence = new Promise<never>((_, reject) => {
      const message = `${who} did not answer within ${GREETING_MS / 1000} s. Check its address and firewall.`;
      timer = setTimeout(() => reject(new PassingFault("unreachable", message)), GREETING_MS);
    });
    try {
      return new Server(client, readPreference, who, endpoint, (await Promise.race([greeting, silence])) as Hello);
    } catch (error) {
      throw fromDriver(who, error);
    } finally {
      clearTimeout(timer);
    }
  }

  /** The write concern that the connection string asks for, if any. */
  get writeConcern(): { w?: number | string; j?: boolean; wtimeout?: number } | undefined {
    const concern = this.client.writeConcern;
    return concern && { w: concern.w, j: concern.journal, wtimeout: concern.wtimeoutMS };
  }

  async command<Reply = Document>(database: string, command: Fields): Promise<Reply> {
    try {
      const options = { ...LENIENT, readPreference: this.readPreference };
      return (await this.client.db(database).command(toDriverCommand(command), options)) as Reply;
    } catch (error) {
      throw fromDriver(this.who, error);
    }
  }

  /** Runs a command that opens a cursor. Pages after the first are sized to about `pageBytes()`. */
  async *pages(database: string, command: Fields, pageBytes?: () => number): AsyncGenerator<Buffer[]> {
    const options = { ...LENIENT, readPreference: this.readPreference };
    const cursor = this.client.db(database).runCursorCommand(toDriverCommand(command), options);
    try {
      while (await cursor.hasNext()) {
        const documents = takeBatch(cursor);
        if (pageBytes) {
          const fitting = Math.ceil((pageBytes() * documents.length) / byteLength(documents));
          cursor.setBatchSize(Math.min(fitting, MOST_DOCUMENTS_A_PAGE));
        }
        yield documents;
      }
      // The driver reports a cursor that was closed under it as one that has ended.
      if (cursor.killed) throw new PassingFault("server_fault", `${this.who} was disconnected in mid-read.`);
    } catch (error) {
      throw fromDriver(this.who, error);
    } finally {
      await cursor.close();
    }
  }

  async all(database: string, command: Fields): Promise<Buffer[]> {
    const pages: Buffer[][] = [];
    for await (const page of this.pages(database, command)) pages.push(page);
    return pages.flat();
  }
}
