// Framing of MongoDB's wire protocol: OP_MSG, and the OP_QUERY with which drivers still open a connection.

import { documentOf, encode } from "./bson.js";

const OP_REPLY = 1;
const OP_QUERY = 2004;
const OP_MSG = 2013;
const HEADER_BYTES = 16;
const CHECKSUM_PRESENT = 1;
const MORE_TO_COME = 2;
const LARGEST_MESSAGE = 64 * 1024 * 1024;

/** Calls `onMessage` with each whole message that arrives. Chunks are joined once, when the last one is in. */
export function readMessages(socket, onMessage) {
  let chunks = [];
  let buffered = 0;
  let needed = 4;
  socket.on("data", (chunk) => {
    chunks.push(chunk);
    buffered += chunk.length;
    while (buffered >= needed) {
      const bytes = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks, buffered);
      const length = bytes.readInt32LE();
      if (length < HEADER_BYTES || length > LARGEST_MESSAGE) return void socket.destroy();
      const whole = length <= buffered;
      const rest = whole ? bytes.subarray(length) : bytes;
      chunks = rest.length > 0 ? [rest] : [];
      buffered = rest.length;
      needed = whole ? 4 : length;
      if (whole) onMessage(bytes.subarray(0, length));
    }
  });
}

/** Splits a message into its body and its document sequences, without copying. */
export function parseMessage(bytes) {
  const opCode = bytes.readInt32LE(12);
  const message = { id: bytes.readInt32LE(4), size: bytes.length, sequences: new Map(), expectsReply: true };
  if (opCode === OP_QUERY) {
    const nameEnd = bytes.indexOf(0, HEADER_BYTES + 4);
    const query = documentAt(bytes, nameEnd + 9, bytes.length);
    const db = bytes.toString("utf8", HEADER_BYTES + 4, nameEnd).split(".")[0];
    return { ...message, legacy: true, db, body: query.get("$query") ?? query };
  }
  if (opCode !== OP_MSG) throw new RangeError(`Unknown opcode ${opCode}`);

  const flags = bytes.readUInt32LE(HEADER_BYTES);
  const end = bytes.length - (flags & CHECKSUM_PRESENT ? 4 : 0);
  for (let at = HEADER_BYTES + 4; at < end; ) {
    const section = documentAt(bytes, at + 1, end);
    if (bytes[at] === 0) message.body = section;
    else message.sequences.set(...parseSequence(section.bytes));
    at += 1 + section.bytes.length;
  }
  return { ...message, db: message.body.read("$db"), expectsReply: !(flags & MORE_TO_COME) };
}

function parseSequence(bytes) {
  const nameEnd = bytes.indexOf(0, 4);
  const documents = [];
  for (let at = nameEnd + 1; at < bytes.length; at += documents.at(-1).bytes.length) {
    documents.push(documentAt(bytes, at, bytes.length));
  }
  return [bytes.toString("utf8", 4, nameEnd), documents];
}

function documentAt(bytes, at, limit) {
  const length = bytes.readInt32LE(at);
  if (length < 5 || at + length > limit) throw new RangeError("Malformed message");
  return documentOf(bytes.subarray(at, at + length));
}

export function buildMessage(body, sequences = new Map(), responseTo = 0) {
  const parts = [Buffer.alloc(5), encode(body).bytes];
  for (const [name, documents] of sequences) {
    const head = Buffer.from(`\x01size${name}\0`);
    const size = documents.reduce((sum, document) => sum + document.bytes.length, head.length - 1);
    head.writeInt32LE(size, 1);
    parts.push(head);
    for (const document of documents) parts.push(document.bytes);
  }
  return withHeader(OP_MSG, responseTo, parts);
}

export function buildReply(request, body) {
  if (!request.legacy) return buildMessage(body, undefined, request.id);
  const oneDocument = Buffer.alloc(20);
  oneDocument.writeInt32LE(1, 16);
  return withHeader(OP_REPLY, request.id, [oneDocument, encode(body).bytes]);
}

function withHeader(opCode, responseTo, parts) {
  const bytes = Buffer.concat([Buffer.alloc(HEADER_BYTES), ...parts]);
  bytes.writeInt32LE(bytes.length, 0);
  bytes.writeInt32LE(responseTo, 8);
  bytes.writeInt32LE(opCode, 12);
  return bytes;
}
