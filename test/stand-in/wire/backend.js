import { connect } from "node:net";
import { ServiceError } from "../errors.js";
import { encode } from "./bson.js";
import { buildMessage, parseMessage, readMessages } from "./messages.js";

/** The mongod went away. The client's connection is then closed too, so that it sees an outage as one. */
export class BackendLost extends Error {}

/** A pool of plain connections to the mongod that stores the data. */
export class Backend {
  #address;
  #idle = new Set();
  #open = new Set();
  #closed = false;

  constructor(uri) {
    const { hostname, port } = new URL(uri);
    this.#address = { host: hostname.replace(/^\[|\]$/g, ""), port: Number(port || 27017), noDelay: true };
  }

  /** The reply to a command, given as an object or a Map. Throws a ServiceError if the server refuses it. */
  async run(db, command, sequences) {
    const body = new Map(command instanceof Map ? command : Object.entries(command)).set("$db", db);
    const reply = parseMessage(await this.#exchange(buildMessage(body, sequences))).body;
    if (reply.read("ok")) return reply;
    const details = { codeName: reply.read("codeName"), errorLabels: reply.read("errorLabels") };
    throw new ServiceError(reply.read("code"), reply.read("errmsg"), details);
  }

  /** Every document of a command that answers with a cursor. */
  async all(db, command) {
    let cursor = (await this.run(db, command)).get("cursor");
    let documents = cursor.get("firstBatch").items();
    while (isOpen(cursor.get("id"))) {
      const collection = cursor.read("ns").slice(db.length + 1);
      cursor = (await this.run(db, { getMore: cursor.get("id"), collection })).get("cursor");
      documents = documents.concat(cursor.get("nextBatch").items());
    }
    return documents;
  }

  close() {
    this.#closed = true;
    for (const link of this.#open) link.socket.destroy();
  }

  #exchange(message) {
    if (this.#closed) throw new BackendLost("The stand-in has stopped");
    const link = this.#idle.values().next().value ?? this.#connect();
    this.#idle.delete(link);
    return new Promise((resolve, reject) => {
      link.waiting = { resolve, reject };
      link.socket.write(message);
    });
  }

  #connect() {
    const link = { socket: connect(this.#address) };
    this.#open.add(link);
    readMessages(link.socket, (reply) => {
      this.#idle.add(link);
      link.waiting.resolve(reply);
    });
    link.socket.on("error", (error) => {
      link.cause = error;
    });
    link.socket.on("close", () => {
      this.#open.delete(link);
      this.#idle.delete(link);
      link.waiting.reject(new BackendLost("The stand-in cannot reach its mongod", { cause: link.cause }));
    });
    return link;
  }
}

export const isOpen = (cursorId) => cursorId.bytes.readBigInt64LE() !== 0n;

export function writeErrorsOf(reply) {
  return (reply.get("writeErrors")?.items() ?? []).map((entry) => ({
    index: entry.read("index"),
    code: entry.read("code"),
    message: entry.read("errmsg"),
  }));
}

/** One write statement, sent as a document sequence. */
export const only = (name, statement) => new Map([[name, [encode(statement)]]]);
