/** Writes numbers from their decimal text. Each function returns the BSON type, or `undefined` if a digit would change. */
import { Type } from "../raw.js";
import type { BsonWriter } from "../writer.js";
import type { ShortNumber } from "./bytes.js";

/** Any integer with this many digits is exact as a JavaScript number. */
const SAFE_DIGITS = 15;
const DECIMAL = { digits: 34, minExponent: -6176, maxExponent: 6111 } as const;
/** The top four bytes of the Decimal128 values that are not numbers. */
const NOT_FINITE: ReadonlyMap<string, number> = new Map([
  ["NaN", 0x7c000000],
  ["Infinity", 0x78000000],
  ["-Infinity", 0xf8000000 | 0],
]);

/** Writes nothing, and returns `undefined`, for an integer that does not fit. */
export function writeInt64(writer: BsonWriter, value: string): number | undefined {
  const integer = value.length <= SAFE_DIGITS ? Number(value) : BigInt(value);
  if (typeof integer === "bigint" && BigInt.asIntN(64, integer) !== integer) return undefined;
  writer.int64(integer);
  return Type.long;
}

/** Keeps the scale, so 1.50 stays 1.50. Writes nothing, and returns `undefined`, for a number that does not fit. */
export function writeDecimal(writer: BsonWriter, value: string): number | undefined {
  const parts = /^(-?)(\d*)\.?(\d*)(?:e([+-]?\d+))?$/i.exec(value);
  if (!parts) {
    const top = NOT_FINITE.get(value);
    if (top === undefined) return undefined;
    for (const word of [0, 0, 0, top]) writer.int32(word);
    return Type.decimal;
  }
  const fraction = parts[3] as string;
  let digits = parts[2] + fraction;
  let exponent = Number(parts[4] ?? 0) - fraction.length;
  if (digits.length > DECIMAL.digits) {
    digits = digits.replace(/^0+(?=\d)/, "");
    // Zeros at the end can go into the exponent, and the value is the same.
    if (/[^0]/.test(digits.slice(DECIMAL.digits))) return undefined;
    exponent += Math.max(0, digits.length - DECIMAL.digits);
    digits = digits.slice(0, DECIMAL.digits);
  }
  if (exponent < DECIMAL.minExponent || exponent > DECIMAL.maxExponent) return undefined;

  const top = (parts[1] ? 1 << 31 : 0) | ((exponent - DECIMAL.minExponent) << 17);
  if (digits.length <= SAFE_DIGITS) {
    writer.int64(Number(digits));
    writer.int32(0);
    writer.int32(top);
  } else {
    const coefficient = BigInt(digits);
    writer.int64(BigInt.asIntN(64, coefficient));
    writer.int32(Number(BigInt.asIntN(32, coefficient >> 64n)));
    writer.int32(top | Number(coefficient >> 96n));
  }
  return Type.decimal;
}

/** A number as programs write it: no separators, and a point before the fraction. */
export const PLAIN_NUMBER = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
/** No type holds a number that is longer, and the limit keeps the work on hostile text small. */
export const LONGEST_NUMBER = 1100;

/** `NaN`, `Infinity` or `-Infinity`, for any usual spelling of them. */
export function notFinite(text: string): string | undefined {
  if (/^nan$/i.test(text)) return "NaN";
  if (/^[+-]?inf(inity)?$/i.test(text)) return text[0] === "-" ? "-Infinity" : "Infinity";
  return undefined;
}

function significant(number: string): string {
  return /[1-9](\d*[1-9])?/.exec(number.replace(/e.*|\./gi, ""))?.[0] ?? "";
}

/** Whether the nearest double, printed with as many digits as `text` has, gives the same digits. */
export function fitsDouble(text: string): boolean {
  if (text.length <= SAFE_DIGITS && !text.includes("e") && !text.includes("E")) return true;
  const number = Number(text);
  if (`${number}` === text) return true;
  const digits = significant(text);
  if (!Number.isFinite(number) || digits.length > 100) return false;
  return significant(`${number}`) === digits || significant(number.toPrecision(digits.length || 1)) === digits;
}

export function writeDouble(writer: BsonWriter, text: string): number | undefined {
  if (!fitsDouble(text)) return undefined;
  writer.double(Number(text));
  return Type.double;
}

/** The digits of a whole number, however it is written: `12.0` and `1.2e1` give `12`. */
export function wholeDigits(text: string): string | undefined {
  if (/^-?\d+$/.test(text)) return text;
  const [, sign, whole = "", fraction = "", exponent = "0"] = /^(-?)(\d*)\.?(\d*)(?:e([+-]?\d+))?$/i.exec(text) ?? [];
  const point = whole.length + Number(exponent);
  const digits = whole + fraction;
  if (sign === undefined || point > LONGEST_NUMBER || /[^0]/.test(digits.slice(Math.max(0, point)))) return undefined;
  return point > 0 ? sign + digits.padEnd(point, "0").slice(0, point) : "0";
}

/** Writes a number that has no stated type, as the first of int32, int64, double and Decimal128 that holds it. */
export function writeNumber(writer: BsonWriter, text: string): number | undefined {
  if (!/^-?\d+$/.test(text) || text === "-0") return writeDouble(writer, text) ?? writeDecimal(writer, text);
  const number = Number(text);
  if (number !== (number | 0))
    return writeInt64(writer, text) ?? writeDecimal(writer, text) ?? writeDouble(writer, text);
  writer.int32(number);
  return Type.int;
}

/** Turns a number as people write it into plain text, or gives `undefined` if it is not written that way. */
export type Notation = (text: string) => string | undefined;

function notation(point: string, separators: string): Notation {
  // Groups have three digits, or two before the last one as in India.
  const grouped = `[1-9]\\d{0,2}([${separators}])(?:(?:\\d{3}\\1)*|(?:\\d{2}\\1)+)\\d{3}`;
  const pattern = new RegExp(`^[+-]?(?:(?:${grouped}|\\d+)(?:[${point}]\\d*)?|[${point}]\\d+)(?:e[+-]?\\d+)?$`, "i");
  return (text) => {
    const parts = pattern.exec(text);
    if (!parts) return undefined;
    const plain = (parts[1] ? text.replaceAll(parts[1], "") : text).replace(",", ".");
    return plain[0] === "+" ? plain.slice(1) : plain;
  };
}

const OTHER_SEPARATORS = " \u00a0\u202f'\u2019";
export const DECIMAL_POINT = notation(".", `,${OTHER_SEPARATORS}`);
export const DECIMAL_COMMA = notation(",", `.${OTHER_SEPARATORS}`);

export function writeShortDecimal(writer: BsonWriter, { isNegative, digits, scale }: ShortNumber): number {
  writer.int64(digits);
  writer.int32(0);
  writer.int32((isNegative ? 1 << 31 : 0) | ((-scale - DECIMAL.minExponent) << 17));
  return Type.decimal;
}
