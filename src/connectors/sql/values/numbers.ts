/** Codecs for numbers. They work on decimal text, so only floating-point columns ever become floats. */
import { Type } from "../../../bson/raw.js";
import { writeDecimal, writeInt64 } from "../../../bson/types/numbers.js";
import type { BsonWriter } from "../../../bson/writer.js";
import { type Codec, identity, writeString } from "./codec.js";

/** JSON has no NaN or infinities, so those are quoted. Every finite number ends in a digit. */
const finiteOrQuoted = (value: string): string => (value.charCodeAt(value.length - 1) <= 0x39 ? value : `"${value}"`);

export const int32: Codec = {
  text: identity,
  json: identity,
  bson(writer, value) {
    const number = Number(value);
    // MySQL types some expressions as INT although their values exceed 32 bits.
    if (number !== (number | 0)) return writeInteger(writer, value);
    writer.int32(number);
    return Type.int;
  },
};

export const int64: Codec = { text: identity, json: identity, bson: writeInteger };

export const decimal: Codec = {
  text: identity,
  json: finiteOrQuoted,
  bson: (writer, value) => writeDecimal(writer, value) ?? writeString(writer, value),
  fallsBackFrom: "numbers",
};

export const double: Codec = {
  text: identity,
  json: finiteOrQuoted,
  bson(writer, value) {
    writer.double(Number(value));
    return Type.double;
  },
};

function writeInteger(writer: BsonWriter, value: string): number {
  return writeInt64(writer, value) ?? decimal.bson(writer, value);
}

/** An integer's digits with a decimal point put in, `scale` places from the right. */
export function scaled(isNegative: boolean, digits: string, scale: number): string {
  const padded = digits.replace(/^0+/, "").padStart(scale + 1, "0");
  const point = padded.length - scale;
  return `${isNegative ? "-" : ""}${padded.slice(0, point)}${scale > 0 ? "." : ""}${padded.slice(point)}`;
}

export function doubleText(value: number): string {
  return Object.is(value, -0) ? "-0" : `${value}`;
}

/** The shortest text that gives the same four-byte float again, as PostgreSQL writes it: 0.1, not 0.10000000149. */
export function singleText(value: number): string {
  for (let digits = 1; digits <= 9 && value !== 0; digits++) {
    const shorter = Number(value.toPrecision(digits));
    if (Math.fround(shorter) === value) return `${shorter}`;
  }
  return doubleText(value);
}
