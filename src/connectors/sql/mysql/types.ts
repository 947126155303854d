/** Maps MySQL's and MariaDB's types to codecs. */
import type { FieldPacket, TypeCast } from "mysql2";
import type { ToText } from "../connection/pages.js";
import type { Column, KeyType } from "../dialect.js";
import { DECIMAL_KEY, INTEGER_KEY } from "../statements/key.js";
import { boolean, hexBinary, text, uuid } from "../values/codec.js";
import { json, uncheckedJson } from "../values/json.js";
import { decimal, double, doubleText, int32, int64, singleText } from "../values/numbers.js";
import { instant, trimFraction } from "../values/times.js";
import { fromUtf8, ifUtf8 } from "../values/unicode.js";
import { literal } from "./quoting.js";

/** The protocol's numbers for the types that are not strings of characters or bytes. */
const Type = {
  oldDecimal: 0,
  tiny: 1,
  short: 2,
  long: 3,
  float: 4,
  double: 5,
  null: 6,
  timestamp: 7,
  longLong: 8,
  int24: 9,
  date: 10,
  time: 11,
  dateTime: 12,
  year: 13,
  bit: 16,
  vector: 242,
  json: 245,
  decimal: 246,
  geometry: 255,
} as const;
const Flag = { unsigned: 32, binary: 128, enum: 256, set: 2048 } as const;
const BINARY_CHARSET = 63;

interface Mapping extends Omit<Column, "name"> {
  toText?: ToText;
}

const TIME: KeyType = { literal: (value) => literal(value.replace("T", " ").replace("Z", "")) };
/** With an exponent a number is a double, and without one a decimal. */
const asDouble = (value: string): string => Number(value).toExponential();
/** MySQL compares types such as FLOAT(7,2) with a tolerance. Adding 0e0 makes the comparison exact. */
const exactly = (column: string): string => `(${column} + 0e0)`;

/** The driver's names for the types that are strings of characters or bytes. */
const STRINGS = new Set("STRING VAR_STRING VARCHAR ENUM SET JSON TINY_BLOB BLOB MEDIUM_BLOB LONG_BLOB".split(" "));

/** The driver would decode texts itself, and replace the bytes that are not UTF-8. */
export const stringsAsBytes: TypeCast = (field, usual) => (STRINGS.has(field.type) ? field.buffer() : usual());

export const COMPUTED_BIT = { type: "BIT, from an expression", workaround: "CAST(… AS UNSIGNED)" };

/**
 * Both servers send a computed BIT sometimes as bits and sometimes as digits. On MySQL a UNION's column looks the same.
 */
export function isComputedBit({ columnType, flags, schema }: FieldPacket, isMariadb: boolean): boolean {
  return columnType === Type.bit && (isMariadb ? (Number(flags) & Flag.binary) !== 0 : !schema);
}

export function mappingOf(field: FieldPacket): Mapping {
  const has = (flag: number): boolean => (Number(field.flags) & flag) !== 0;
  if (field.extendedFormat === "json") return { type: "json", codec: ifUtf8(uncheckedJson), toText: fromUtf8 };
  if (field.extendedTypeName === "uuid") return { type: "uuid", codec: uuid, key: { literal }, toText: fromUtf8 };
  switch (field.columnType) {
    case Type.tiny:
    case Type.short:
    case Type.int24:
    case Type.year:
      return { type: "int", codec: int32, key: INTEGER_KEY, toText: String };
    case Type.long:
      return has(Flag.unsigned)
        ? { type: "bigint", codec: int64, key: INTEGER_KEY, toText: String }
        : { type: "int", codec: int32, key: INTEGER_KEY, toText: String };
    case Type.longLong:
      return { type: "bigint", codec: int64, key: INTEGER_KEY, toText: String };
    case Type.oldDecimal:
    case Type.decimal:
      // ZEROFILL puts zeros in front, which JSON does not allow.
      return {
        type: "decimal",
        codec: decimal,
        key: DECIMAL_KEY,
        toText: (value: string) => value.replace(/^0+(?=\d)/, ""),
      };
    case Type.float:
      return { type: "float", codec: double, key: { literal: asDouble, expression: exactly }, toText: singleText };
    case Type.double:
      return {
        type: "double",
        codec: double,
        key: { literal: asDouble, ...(field.decimals < 31 && { expression: exactly }) },
        toText: doubleText,
      };
    case Type.date:
      return { type: "date", codec: instant, key: TIME };
    case Type.dateTime:
    case Type.timestamp:
      return {
        type: "datetime",
        isInstant: field.columnType === Type.timestamp,
        codec: instant,
        key: TIME,
        toText: (value: string) => `${value.slice(0, 10)}T${trimFraction(value.slice(11))}Z`,
      };
    case Type.time:
      return {
        type: "time",
        codec: text,
        key: { literal: (value) => `CAST(${literal(value)} AS TIME(6))` },
        toText: trimFraction,
      };
    case Type.bit: {
      const key = { ...INTEGER_KEY, expression: (column: string) => `CAST(${column} AS UNSIGNED)` };
      const toText = (value: Buffer): string => `${BigInt(`0x0${value.toString("hex")}`)}`;
      return { type: "bit", codec: field.columnLength === 1 ? boolean : int64, key, toText };
    }
    case Type.json:
      return { type: "json", codec: ifUtf8(json), toText: fromUtf8 };
    case Type.null:
      return { type: "null", codec: text };
    case Type.geometry:
      return { type: "geometry", codec: text, workaround: "ST_AsText(…), ST_AsGeoJSON(…) or ST_AsBinary(…)" };
    case Type.vector:
      return { type: "vector", codec: text, workaround: "VECTOR_TO_STRING(…)" };
  }
  if (field.characterSet === BINARY_CHARSET) {
    const key = { literal: (value: string) => `X'${Buffer.from(value, "hex").toString("hex")}'` };
    return { type: "binary", codec: hexBinary, key, toText: (value: Buffer) => value.toString("hex") };
  }
  // ENUM and SET sort by their position in the type, but compare as text.
  const isListed = has(Flag.enum) || has(Flag.set);
  return {
    type: "text",
    codec: ifUtf8(text),
    toText: fromUtf8,
    key: { literal, ...(isListed && { expression: (column) => `CONCAT(${column})` }) },
  };
}
