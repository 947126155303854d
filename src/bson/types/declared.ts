/** The types of `source.types`, such as `decimal` or `date(dd/MM/yyyy)`, and the exact conversion of text to each. */
import { Type } from "../raw.js";
import type { BsonWriter } from "../writer.js";
import { anyDate, type DateReader, dateReader } from "./dates.js";
import {
  DECIMAL_COMMA,
  DECIMAL_POINT,
  LONGEST_NUMBER,
  type Notation,
  notFinite,
  wholeDigits,
  writeDecimal,
  writeDouble,
  writeInt64,
} from "./numbers.js";

const TYPE_NAMES = ["string", "int", "long", "double", "decimal", "bool", "date", "objectId", "json"] as const;
export type TypeName = (typeof TYPE_NAMES)[number];
type NumberName = "int" | "long" | "double" | "decimal";

/** Writes the value and returns its BSON type. Writes nothing, and returns `undefined`, if it does not fit exactly. */
export type Convert = (writer: BsonWriter, text: string) => number | undefined;

export interface DeclaredType {
  /** As the user wrote it. */
  spec: string;
  name: TypeName;
  /** For `json` this fits nothing: `JsonParser.parseText` reads that, with the types of the paths inside it. */
  fromText: Convert;
  /** For a number of JSON or SQL, whose point is a point whatever the type's format says. */
  fromNumber: Convert;
}

const NUMBER_SAMPLE = /^1([,. '])?234(?:([.,])5\d?)?$/;
const BOOLEANS: ReadonlyMap<string, number> = new Map([
  ...["true", "t", "yes", "y", "1"].map((word) => [word, 1] as const),
  ...["false", "f", "no", "n", "0"].map((word) => [word, 0] as const),
]);

/** Gives a phrase that says what is wrong, if `spec` is no type. */
export function parseType(spec: string): DeclaredType | string {
  const [, word, format] = /^(\w+)(?:\((.+)\))?$/s.exec(spec) ?? [];
  const name = TYPE_NAMES.find((candidate) => candidate === word);
  if (!name) return `must be one of ${TYPE_NAMES.join(", ")}, or have a format as in "date(dd/MM/yyyy)"`;
  if (name === "date") {
    const read = format === undefined ? anyDate : dateReader(format);
    return typeof read === "string" ? read : { spec, name, fromText: toDate(read), fromNumber: toDate(read) };
  }
  if (name === "int" || name === "long" || name === "double" || name === "decimal") {
    const notation = notationOf(name, format);
    if (!notation) return `must show how 1234.5 is written, as in "${name}(1,234.5)" or "${name}(1.234,5)"`;
    return { spec, name, fromText: toNumber(name, notation), fromNumber: toNumber(name, DECIMAL_POINT) };
  }
  if (format !== undefined) return `takes no format: write "${name}"`;
  const convert = { string: toText, bool: toBool, objectId: toObjectId, json: () => undefined }[name];
  return { spec, name, fromText: convert, fromNumber: convert };
}

/** For a type that the job's schema has checked. */
export function typeOf(spec: string): DeclaredType {
  const type = parseType(spec);
  if (typeof type === "string") throw new RangeError(`The type "${spec}" ${type}`);
  return type;
}

/** Says that a value does not fit, and what would help. */
export function misfit(path: string, text: string, { spec, name }: Pick<DeclaredType, "spec" | "name">): string {
  const shown = JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);
  let fix = "Correct the value, or choose another type in source.types";
  if (spec === "date")
    fix = 'Give its layout in source.types, as in "date(dd/MM/yyyy)". A date holds whole milliseconds';
  else if (spec === name && name in NUMBERS && /\d,\d|^-?\d{1,3}(\.\d{3})+$/.test(text)) {
    fix = `Say how numbers are written in source.types: "${name}(1,234.5)" or "${name}(1.234,5)"`;
  }
  return `The value ${shown} of "${path}" does not fit the type ${spec} exactly. ${fix}`;
}

function notationOf(name: NumberName, format: string | undefined): Notation | undefined {
  const isWhole = name === "int" || name === "long";
  if (format === undefined) {
    // Without a format, the one reading that could be wrong by a factor of 1,000 is refused.
    const unclear = isWhole ? /^[+-]?[1-9]\d{0,2}\.\d{3}$/ : /^[+-]?[1-9]\d{0,2},\d{3}$/;
    return (text) => (unclear.test(text) ? undefined : (DECIMAL_POINT(text) ?? DECIMAL_COMMA(text)));
  }
  const [sample, separator, point] = NUMBER_SAMPLE.exec(format) ?? [];
  if (!sample || separator === point || (!point && !isWhole)) return undefined;
  return point === "," || separator === "." ? DECIMAL_COMMA : DECIMAL_POINT;
}

const NUMBERS: Readonly<Record<NumberName, Convert>> = {
  int(writer, text) {
    const number = Number(wholeDigits(text));
    if (number !== (number | 0)) return undefined;
    writer.int32(number);
    return Type.int;
  },
  long(writer, text) {
    const digits = wholeDigits(text);
    return digits === undefined ? undefined : writeInt64(writer, digits);
  },
  double: writeDouble,
  decimal: writeDecimal,
};

function toNumber(name: NumberName, notation: Notation): Convert {
  const write = NUMBERS[name];
  return (writer, text) => {
    if (text.length > LONGEST_NUMBER) return undefined;
    const trimmed = text.trim();
    const plain = notation(trimmed) ?? notFinite(trimmed);
    return plain === undefined ? undefined : write(writer, plain);
  };
}

export function toDate(read: DateReader): Convert {
  return (writer, text) => {
    const ms = read(text.trim());
    if (ms === undefined) return undefined;
    writer.int64(ms);
    return Type.date;
  };
}

const toText: Convert = (writer, text) => {
  writer.string(text);
  return Type.string;
};

const toBool: Convert = (writer, text) => {
  const value = BOOLEANS.get(text.trim().toLowerCase());
  if (value === undefined) return undefined;
  writer.byte(value);
  return Type.bool;
};

export const toObjectId: Convert = (writer, text) => {
  const parts = /^(?:([\da-f]{24})|ObjectId\((["']?)([\da-f]{24})\2\))$/i.exec(text.trim());
  if (!parts) return undefined;
  writer.bytes(Buffer.from((parts[1] ?? parts[3]) as string, "hex"));
  return Type.objectId;
};
