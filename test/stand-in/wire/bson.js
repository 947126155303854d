// BSON read and assembled as bytes. Decoding and encoding again would alter some documents, and costs far more.

import { BSON } from "mongodb";

export const TYPE = Object.freeze({
  double: 1,
  string: 2,
  object: 3,
  array: 4,
  binData: 5,
  undefined: 6,
  objectId: 7,
  bool: 8,
  date: 9,
  null: 10,
  regex: 11,
  dbPointer: 12,
  javascript: 13,
  symbol: 14,
  javascriptWithScope: 15,
  int: 16,
  timestamp: 17,
  long: 18,
  decimal: 19,
  maxKey: 127,
  minKey: 255,
});

const ZERO = Buffer.of(0);

/** One BSON value, as a view of the bytes it arrived in. */
export class Value {
  constructor(type, bytes) {
    this.type = type;
    this.bytes = bytes;
  }

  get isContainer() {
    return this.type === TYPE.object || this.type === TYPE.array;
  }

  /** The first field of that name, if this is a document that has one. */
  get(name) {
    if (this.type !== TYPE.object) return undefined;
    const length = Buffer.byteLength(name);
    let found;
    scan(this.bytes, 0, (type, nameAt, at, end) => {
      if (at - nameAt - 1 !== length || this.bytes.toString("utf8", nameAt, at - 1) !== name) return false;
      found = new Value(type, this.bytes.subarray(at, end));
      return true;
    });
    return found;
  }

  /** A field's JavaScript value. For a command's settings, never for a user's data. */
  read(name) {
    return this.get(name)?.decode();
  }

  /** `[name, value]` pairs in order; none unless this is a document or an array. */
  entries() {
    const entries = [];
    if (!this.isContainer) return entries;
    scan(this.bytes, 0, (type, nameAt, at, end) => {
      entries.push([this.bytes.toString("utf8", nameAt, at - 1), new Value(type, this.bytes.subarray(at, end))]);
    });
    return entries;
  }

  items() {
    return this.entries().map(([, value]) => value);
  }

  decode() {
    return BSON.deserialize(encode({ value: this }).bytes, { validation: { utf8: false }, bsonRegExp: true }).value;
  }
}

export const documentOf = (bytes) => new Value(TYPE.object, bytes);

/** Calls `visit(type, nameAt, valueAt, end)` for each element of the document at `start`, until it returns true. */
export function scan(bytes, start, visit) {
  const last = start + bytes.readInt32LE(start) - 1;
  for (let at = start + 4; at < last; ) {
    const valueAt = bytes.indexOf(0, at + 1) + 1;
    const end = valueAt + valueLength(bytes, bytes[at], valueAt);
    if (valueAt <= at || end < valueAt || end > last) throw new RangeError("Malformed BSON");
    if (visit(bytes[at], at + 1, valueAt, end)) return;
    at = end;
  }
}

function valueLength(bytes, type, at) {
  switch (type) {
    case TYPE.undefined:
    case TYPE.null:
    case TYPE.minKey:
    case TYPE.maxKey:
      return 0;
    case TYPE.bool:
      return 1;
    case TYPE.int:
      return 4;
    case TYPE.double:
    case TYPE.date:
    case TYPE.timestamp:
    case TYPE.long:
      return 8;
    case TYPE.objectId:
      return 12;
    case TYPE.decimal:
      return 16;
    case TYPE.object:
    case TYPE.array:
    case TYPE.javascriptWithScope:
      return bytes.readInt32LE(at);
    case TYPE.string:
    case TYPE.javascript:
    case TYPE.symbol:
      return bytes.readInt32LE(at) + 4;
    case TYPE.binData:
      return bytes.readInt32LE(at) + 5;
    case TYPE.dbPointer:
      return bytes.readInt32LE(at) + 16;
    case TYPE.regex:
      return bytes.indexOf(0, bytes.indexOf(0, at) + 1) + 1 - at;
    default:
      throw new RangeError(`Unknown BSON type ${type}`);
  }
}

/** Encodes objects, Maps, arrays and scalars. A Value inside them is copied as it is; undefined fields are left out. */
export function encode(input) {
  if (input instanceof Value) return input;
  if (Array.isArray(input)) return container(TYPE.array, input.entries());
  if (input instanceof Map) return container(TYPE.object, input);
  if (input && Object.getPrototypeOf(input) === Object.prototype) return container(TYPE.object, Object.entries(input));
  const bytes = BSON.serialize({ "": input });
  return new Value(bytes[4], bytes.subarray(6, -1));
}

function container(type, entries) {
  const parts = [];
  for (const [name, input] of entries) {
    if (input === undefined) continue;
    const value = encode(input);
    const head = Buffer.from(` ${name}\0`);
    head[0] = value.type;
    parts.push(head, value.bytes);
  }
  return new Value(type, framed(parts));
}

function framed(parts) {
  const bytes = Buffer.concat([Buffer.allocUnsafe(4), ...parts, ZERO]);
  bytes.writeInt32LE(bytes.length);
  return bytes;
}

/** A document's fields as a Map to edit and encode. For commands only: it merges repeated names. */
export function without(document, ...names) {
  return new Map(document.entries().filter(([name]) => !names.includes(name)));
}

/** The document with this `_id` first and every other field byte for byte. */
export function withId(document, id) {
  const { bytes } = document;
  const parts = [encode({ _id: id }).bytes.subarray(4, -1)];
  scan(bytes, 0, (_type, nameAt, at, end) => {
    if (bytes.toString("latin1", nameAt, at - 1) !== "_id") parts.push(bytes.subarray(nameAt - 1, end));
  });
  return documentOf(framed(parts));
}

/** A string that is the same for values the server holds equal, such as 1 and 1.0. */
export function identityOf(value) {
  const { type, bytes } = value;
  if (type === TYPE.int) return `n${bytes.readInt32LE()}`;
  if (type === TYPE.long) return `n${bytes.readBigInt64LE()}`;
  if (type === TYPE.double) {
    const number = bytes.readDoubleLE();
    return `n${Number.isInteger(number) ? BigInt(number) : number}`;
  }
  if (type === TYPE.decimal) return `n${String(value.decode()).replace(/\.0*$|(\.\d*[1-9])0+$/, "$1")}`;
  if (!value.isContainer) return `${type}:${bytes.toString("latin1")}`;
  return `${type}:${JSON.stringify(value.entries().map(([name, item]) => [name, identityOf(item)]))}`;
}
