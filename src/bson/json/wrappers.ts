/** The typed values of Extended JSON, such as `{"$oid": "…"}`, in their canonical, relaxed and legacy forms. */
import { field, fields, type Raw, Type } from "../raw.js";
import { unambiguousDate } from "../types/dates.js";
import { toObjectId, typeOf } from "../types/declared.js";
import { notFinite, PLAIN_NUMBER } from "../types/numbers.js";
import type { BsonWriter } from "../writer.js";

/** Writes a value from its parts and returns its BSON type, or `undefined` if they are not valid. */
export type Build = (writer: BsonWriter, first?: Raw, second?: Raw) => number | undefined;

const MIN_KEY = 0xff;
const OLD_BINARY = 2;
const UUID_BINARY = 4;

export function stringOf(value: Raw | undefined): string | undefined {
  return value?.type === Type.string ? value.bytes.toString("utf8", 4, value.bytes.length - 1) : undefined;
}

/** The text of a string, number, boolean, ObjectId or date, from which it can be converted to another type. */
export function textOf(value: Raw | undefined): string | undefined {
  switch (value?.type) {
    case Type.int:
      return `${value.bytes.readInt32LE()}`;
    case Type.long:
      return `${value.bytes.readBigInt64LE()}`;
    case Type.double:
      return Object.is(value.bytes.readDoubleLE(), -0) ? "-0" : `${value.bytes.readDoubleLE()}`;
    case Type.decimal:
    case Type.bool:
    case Type.objectId:
      return `${value.decode()}`;
    case Type.date:
      return new Date(Number(value.bytes.readBigInt64LE())).toJSON() ?? undefined;
    default:
      return stringOf(value);
  }
}

const partOf = (value: Raw | undefined, name: string): Raw | undefined =>
  value?.type === Type.object && fields(value.bytes).length === 2 ? field(value.bytes, name) : undefined;

function numberAs(name: "int" | "long" | "decimal"): Build {
  const { fromNumber } = typeOf(name);
  return (writer, value) => {
    const text = textOf(value) ?? "";
    return /[^\w.+-]/.test(text) ? undefined : fromNumber(writer, text);
  };
}

export const int = numberAs("int");
export const long = numberAs("long");
export const decimal = numberAs("decimal");

export const double: Build = (writer, value) => {
  const text = textOf(value) ?? "";
  const number = Number(notFinite(text) ?? text);
  if (PLAIN_NUMBER.test(text) ? !Number.isFinite(number) : !notFinite(text)) return undefined;
  writer.double(number);
  return Type.double;
};

export const objectId: Build = (writer, value) => toObjectId(writer, stringOf(value) ?? "");

export const date: Build = (writer, value) => {
  const text = stringOf(value);
  if (text === undefined) return long(writer, value) && Type.date;
  const ms = unambiguousDate(text);
  if (ms === undefined) return undefined;
  writer.int64(ms);
  return Type.date;
};

/** Node's decoders skip what they cannot read, so the bytes are encoded again and compared. */
export function decoded(text: string | undefined, encoding: "base64" | "hex"): Buffer | undefined {
  if (text === undefined) return undefined;
  const bytes = Buffer.from(text, encoding);
  const canonical = encoding === "hex" ? text.toLowerCase() : text.padEnd(Math.ceil(text.length / 4) * 4, "=");
  return bytes.toString(encoding) === canonical ? bytes : undefined;
}

export function writeBinary(writer: BsonWriter, subtype: number, bytes: Buffer | undefined): number | undefined {
  if (!bytes || subtype !== (subtype & 0xff)) return undefined;
  if (subtype === OLD_BINARY) {
    writer.int32(bytes.length + 4);
    writer.byte(subtype);
    writer.int32(bytes.length);
    writer.bytes(bytes);
  } else writer.binary(subtype, bytes);
  return Type.binData;
}

const binary: Build = (writer, base64, subtype) => {
  const hex = stringOf(subtype);
  const number = hex === undefined ? Number(textOf(subtype)) : Number(`0x${hex}`);
  return writeBinary(writer, number, decoded(stringOf(base64), "base64"));
};

export const uuid: Build = (writer, value) => {
  const bytes = decoded(stringOf(value)?.replaceAll("-", ""), "hex");
  return bytes?.length === 16 ? writeBinary(writer, UUID_BINARY, bytes) : undefined;
};

export function writeRegex(writer: BsonWriter, pattern?: string, flags?: string): number | undefined {
  if (pattern === undefined || flags === undefined || pattern.includes("\0") || /[^a-z]/.test(flags)) return undefined;
  writer.cstring(pattern);
  writer.cstring([...flags].sort().join(""));
  return Type.regex;
}

const regex: Build = (writer, pattern, flags) => writeRegex(writer, stringOf(pattern), stringOf(flags));

export const timestamp: Build = (writer, seconds, increment) => {
  const words = [increment, seconds].map((part) => Number(textOf(part) || Number.NaN));
  if (words.some((word) => word !== word >>> 0)) return undefined;
  for (const word of words) writer.int32(word | 0);
  return Type.timestamp;
};

export const timestampOfParts: Build = (writer, parts) => timestamp(writer, partOf(parts, "t"), partOf(parts, "i"));

export const code: Build = (writer, source, scope) => {
  if (source?.type !== Type.string || (scope && scope.type !== Type.object)) return undefined;
  if (scope) writer.int32(4 + source.bytes.length + scope.bytes.length);
  writer.bytes(source.bytes);
  if (scope) writer.bytes(scope.bytes);
  return scope ? Type.javascriptWithScope : Type.javascript;
};

export const symbol: Build = (writer, value) => code(writer, value) && Type.symbol;

export const dbPointer: Build = (writer, namespace, id) => {
  if (namespace?.type !== Type.string || id?.type !== Type.objectId) return undefined;
  writer.bytes(namespace.bytes);
  writer.bytes(id.bytes);
  return Type.dbPointer;
};

export const minKey: Build = () => MIN_KEY;
export const maxKey: Build = () => Type.maxKey;

const constant =
  (type: number): Build =>
  (_writer, value) =>
    ["1", "true"].includes(textOf(value) ?? "") ? type : undefined;

/** By their keys, sorted. */
const WRAPPERS: ReadonlyMap<string, Build> = new Map(
  Object.entries<Build>({
    $oid: objectId,
    $date: date,
    $numberInt: int,
    $numberLong: long,
    $numberDouble: double,
    $numberDecimal: decimal,
    $binary: (writer, parts) => binary(writer, partOf(parts, "base64"), partOf(parts, "subType")),
    "$binary\0$type": binary,
    $uuid: uuid,
    $regularExpression: (writer, parts) => regex(writer, partOf(parts, "pattern"), partOf(parts, "options")),
    "$options\0$regex": (writer, flags, pattern) => regex(writer, pattern, flags),
    $timestamp: timestampOfParts,
    $code: code,
    "$code\0$scope": code,
    $symbol: symbol,
    $dbPointer: (writer, parts) => dbPointer(writer, partOf(parts, "$ref"), partOf(parts, "$id")),
    $minKey: constant(MIN_KEY),
    $maxKey: constant(Type.maxKey),
    $undefined: constant(Type.undefined),
  }),
);

/**
 * If the document that was written from `start` on has exactly a wrapper's keys, replaces it with the value. Any other
 * document stays, a DBRef too. Returns the BSON type, or `undefined` for a wrapper that is not valid.
 */
export function unwrap(writer: BsonWriter, start: number): number | undefined {
  const parts = fields(Buffer.from(writer.buffer.subarray(start, writer.at))).sort(([a], [b]) => (a < b ? -1 : 1));
  const build = WRAPPERS.get(parts.map(([name]) => name).join("\0"));
  const [first, second] = parts.map(([, value]) => value);
  // A stored query has the operator $regex with a regular expression as its value.
  if (!build || (parts[1]?.[0] === "$regex" && second?.type !== Type.string)) return Type.object;
  writer.at = start;
  return build(writer, first, second);
}
