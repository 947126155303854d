/**
 * Every use of the driver's internals. They keep documents' exact bytes (the public API decodes and encodes each one,
 * which alters some), avoid copying them, and give the watchdog its view of a connection.
 * `mongodb` and `bson` are pinned, and test/mongodb/wire.test.js fails if an upgrade changes any of these internals.
 */
import type { Socket } from "node:net";
import {
  Binary,
  type Document,
  MongoNetworkError,
  MongoNetworkTimeoutError,
  ObjectId,
  ReadPreference,
  type RunCommandCursor,
} from "mongodb";
import { DocumentSequence, type OpMsgRequest } from "mongodb/lib/cmap/commands.js";
import { connect } from "mongodb/lib/cmap/connect.js";
import { type CommandOptions, Connection, type ConnectionOptions } from "mongodb/lib/cmap/connection.js";
import { byteLength, documentsIn, type Fields, field, fields, type Raw, toRaw } from "../../../bson/raw.js";
import { messageOf } from "../../../model/errors.js";
import type { SideConnection } from "./diagnosis.js";
import { allowRelease, free } from "./reply-memory.js";
import type { Request } from "./request.js";
import { divertReads, MessageAssembler } from "./socket-reads.js";
import { WatchedCommand, type WatchedConnection } from "./watchdog.js";

export { release } from "./reply-memory.js";

/** Carries a `Request` to the connection: the driver keeps the symbol keys of commands and options, unsent. */
const REQUEST = Symbol("request");

/** Documents to send as an OP_MSG document sequence, outside the command and its 16 MB limit. */
export class Sequence {
  constructor(readonly documents: readonly Buffer[]) {}
}

/**
 * A raw value that the serializer copies unchanged. The serializer lets an ObjectId write its own bytes, just after
 * the type byte and the field name, so this extends ObjectId and overwrites the type byte.
 */
class RawValue extends ObjectId {
  constructor(
    private readonly name: string,
    private readonly value: Raw,
  ) {
    super(NO_ID);
  }

  serializeInto(buffer: Uint8Array, at: number): number {
    buffer[at - Buffer.byteLength(this.name) - 2] = this.value.type;
    buffer.set(this.value.bytes, at);
    return this.value.bytes.length;
  }
}

const NO_ID = new Uint8Array(12);

/** Wraps a command's values so that the driver sends their bytes unchanged. */
export function toDriverCommand(command: Fields, request?: Request): Document {
  const result: Document = { [REQUEST]: request };
  for (const [name, value] of command instanceof Map ? command : Object.entries(command)) {
    if (value instanceof Sequence) result[name] = new Section(name, value.documents);
    else if (value !== undefined) {
      result[name] = typeof value === "object" ? new RawValue(name, toRaw(value)) : value;
    }
  }
  return result;
}

/** With more documents than this, it costs less to copy them into one buffer than to write each to the socket. */
const MAX_UNCOPIED_DOCUMENTS = 128;

/** An OP_MSG section that holds a `Sequence`. */
class Section extends DocumentSequence {
  readonly bytes: number;

  constructor(
    name: string,
    private readonly contents: readonly Buffer[],
  ) {
    super(name);
    this.bytes = this.header.length + byteLength(contents);
    // The length counts itself, but not the section's kind before it.
    this.header.writeInt32LE(this.bytes - 1, 1);
  }

  writeTo(socket: Socket): void {
    if (this.contents.length <= MAX_UNCOPIED_DOCUMENTS) {
      for (const part of [this.header, ...this.contents]) socket.write(part);
      return;
    }
    const copy = this.toBin();
    socket.write(copy, (error) => error || free(copy.buffer));
  }

  /** A copy that has its memory to itself. */
  override toBin(): Buffer {
    const copy = Buffer.allocUnsafeSlow(this.bytes);
    let at = this.header.copy(copy);
    for (const document of this.contents) {
      copy.set(document, at);
      at += document.length;
    }
    return copy;
  }
}

/** A pooled connection as the watchdog sees it. */
class PooledConnection implements WatchedConnection {
  readonly pool: object;
  readonly address: string;

  constructor(
    private readonly connection: Connection,
    private readonly socket: Socket,
    private readonly options: ConnectionOptions,
  ) {
    this.pool = options.authProviders;
    this.address = options.hostAddress.toString();
  }

  get hello(): Document | undefined {
    return this.connection.hello;
  }

  get established(): boolean {
    return this.connection.established;
  }

  get traffic(): WatchedConnection["traffic"] {
    const { bytesRead, bytesWritten, writableLength } = this.socket;
    return { read: bytesRead, written: bytesWritten, queued: writableLength };
  }

  /** Connects to the same server as the same user, outside the pool, which may be exhausted or dead. */
  async openSideConnection(): Promise<SideConnection> {
    const { options } = this;
    const side = await connect({ ...options, connectionType: Connection, socketTimeoutMS: options.connectTimeoutMS });
    const commandOptions = {
      readPreference: ReadPreference.primaryPreferred,
      enableUtf8Validation: false,
      bsonRegExp: true,
    };
    return {
      hello: side.hello ?? {},
      command: (command) => side.command({ db: "admin" }, command, commandOptions),
      close: () => side.destroy(),
    };
  }

  disableTimeout(): void {
    this.socket.setTimeout(0);
  }

  destroy(reason: string, { clearPool }: { clearPool: boolean }): void {
    // A reset discards the bytes that the kernel has not sent, which could arrive much later. Node cannot reset TLS.
    if (!("encrypted" in this.socket) && this.socket.remoteAddress) this.socket.resetAndDestroy();
    // The driver clears the pool after any network error but a time-out.
    const error = clearPool ? new MongoNetworkError(reason) : new MongoNetworkTimeoutError(reason);
    // Emitting the error also ends the driver's wait for a full socket to drain.
    this.socket.emit("error", error);
  }
}

/** A connection whose commands are watched, and which copies its messages as little as it can. */
class LeanConnection extends Connection {
  /** Absent on the driver's monitoring connections, which have their own time-outs. */
  private readonly pooled: WatchedConnection | undefined;
  private hasTriedDiverting = false;

  constructor(socket: Socket, options: ConnectionOptions) {
    super(socket, options);
    this.pooled = options.id === "<monitor>" ? undefined : new PooledConnection(this, socket, options);
  }

  override async command(
    namespace: { db: string },
    command: Document,
    options: CommandOptions = {},
    responseType?: unknown,
  ): Promise<Document> {
    const request = (Reflect.get(command, REQUEST) ?? options[REQUEST]) as Request | undefined;
    request?.throwIfStopped();
    if (this.pooled && this.established && !this.hasTriedDiverting) this.assembleReplies();
    const watched =
      this.pooled && !this.closed ? new WatchedCommand(this.pooled, command, options.session, request) : undefined;
    try {
      return await super.command(namespace, command, options, responseType);
    } finally {
      watched?.end(!this.closed);
    }
  }

  /** Takes over from the driver's own assembly of replies. Call it only between commands, when none is arriving. */
  private assembleReplies(): void {
    this.hasTriedDiverting = true;
    const assembler = new MessageAssembler((message) => this.messageStream.push(message));
    divertReads(this.socket, (bytes) => {
      // As in the driver: bytes that were waiting when the socket timed out show that only this process was busy.
      clearTimeout(this.delayedTimeoutId ?? undefined);
      this.delayedTimeoutId = null;
      try {
        assembler.add(bytes);
      } catch (error) {
        this.socket.destroy(new MongoNetworkError(messageOf(error)));
      }
    });
  }

  /** Writes a sequence's documents straight to the socket. The driver would copy them three times. */
  protected override async writeCommand(message: OpMsgRequest, options: { agreedCompressor?: string }): Promise<void> {
    const [name, section] = Object.entries(message.command ?? {}).find(([, value]) => value instanceof Section) ?? [];
    if (!(name && section instanceof Section) || options.agreedCompressor !== "none") {
      return super.writeCommand(message, options);
    }
    delete message.command[name];
    const head = Buffer.concat(message.toBin());
    head.writeInt32LE(head.length + section.bytes);
    this.socket.cork();
    this.socket.write(head);
    section.writeTo(this.socket);
    this.socket.uncork();
  }
}

/** Client options that the driver's types leave out. */
export const WIRE_OPTIONS = { connectionType: LeanConnection };

interface CursorInternals {
  documents: { toBytes(): Uint8Array; $clusterTime: { signature?: { hash?: Binary } } | null } | null;
  getMoreOptions: { [REQUEST]?: Request };
  cursorInit(): Promise<void>;
  fetchBatch(): Promise<void>;
  emitClose(): void;
}

const EMPTY_BATCH = toRaw([]).bytes;

export interface Reply {
  /** The documents as one BSON array. */
  batch: Buffer;
  /** Split from `batch` when first used. */
  readonly documents: Buffer[];
  /** The cursor is exhausted. */
  last: boolean;
  /** A change stream's `postBatchResumeToken`. */
  token: Raw | undefined;
}

/** Makes the cursor's `getMore`s part of the request that opens it. */
export function attachRequest(request: Request, cursor: RunCommandCursor): RunCommandCursor {
  const internals = cursor as unknown as CursorInternals;
  internals.getMoreOptions[REQUEST] = request;
  internals.emitClose = emitCloseWithoutParsing;
  return cursor;
}

/** The driver parses a cursor's last reply only to see whether documents are left, and `takeReply` leaves none. */
function emitCloseWithoutParsing(this: CursorInternals): void {
  const { documents } = this;
  this.documents = null;
  try {
    Object.getPrototypeOf(this).emitClose.call(this);
  } finally {
    this.documents = documents;
  }
}

/** Sends a cursor's command and returns the reply, which may be empty, before the driver parses its documents. */
export function firstReply(cursor: RunCommandCursor): Promise<Reply> {
  return replyTo("cursorInit", cursor as unknown as CursorInternals);
}

/** Returns the next reply in the same way. On a new cursor it skips an empty first reply. */
export function fetchReply(cursor: RunCommandCursor): Promise<Reply> {
  return replyTo("fetchBatch", cursor as unknown as CursorInternals);
}

async function replyTo(fetch: "cursorInit" | "fetchBatch", cursor: CursorInternals): Promise<Reply> {
  const request = cursor.getMoreOptions[REQUEST];
  await (request ? request.send(() => cursor[fetch]()) : cursor[fetch]());
  const reply = takeReply(cursor);
  if (reply.batch.length > EMPTY_BATCH.length) request?.caller.waits?.dataMoved();
  return reply;
}

function takeReply(cursor: CursorInternals): Reply {
  const reply = cursor.documents;
  cursor.documents = null;
  // The cursor was closed.
  if (!reply) return { batch: EMPTY_BATCH, documents: [], last: false, token: undefined };

  // The driver keeps the signature and sends it again, so it needs a copy that outlives `release`.
  const signature = reply.$clusterTime?.signature;
  if (signature?.hash) signature.hash = new Binary(Buffer.from(signature.hash.buffer));

  const bytes = reply.toBytes();
  allowRelease(bytes);
  const body = field(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length), "cursor");
  const parts = new Map(body && fields(body.bytes));
  const batch = parts.get("firstBatch") ?? parts.get("nextBatch");
  if (!batch) throw new Error("The server's reply holds no batch of documents");
  const last = parts.get("id")?.bytes.every((byte) => byte === 0) ?? false;
  let documents: Buffer[] | undefined;
  return {
    batch: batch.bytes,
    get documents() {
      documents ??= documentsIn(batch.bytes);
      return documents;
    },
    last,
    token: parts.get("postBatchResumeToken"),
  };
}
