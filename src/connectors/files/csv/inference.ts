/** Finds a column's type from all its values: the narrowest that holds each of them exactly, or else text. */
import { JsonParser } from "../../../bson/json/parser.js";
import { hasAt, isoInstant, readObjectId, ShortNumber } from "../../../bson/types/bytes.js";
import { dayFirstDate, monthFirstDate, unambiguousDate } from "../../../bson/types/dates.js";
import * as numbers from "../../../bson/types/numbers.js";
import { BsonWriter } from "../../../bson/writer.js";
import { MAX_DEPTH } from "../format.js";
import type { Cells } from "./cells.js";
import type { Column } from "./header.js";

// What a value can be read as. A column can be what all its values can.
const [INT, LONG, DOUBLE, DECIMAL, POINT, COMMA, BOOL, OBJECT_ID, HEX, JSON_TEXT] = [
  1, 2, 4, 8, 16, 32, 64, 128, 256, 512,
];
const [DAY_FIRST, MONTH_FIRST, LIKE_DATE, LIKE_NUMBER] = [1 << 10, 1 << 11, 1 << 12, 1 << 13];
const READINGS = (1 << 14) - 1;
// What a value shows about its column. One value is enough.
const [DIGITS, TRAILING_ZERO, SEPARATORS, ONLY_POINT, ONLY_COMMA] = [1 << 14, 1 << 15, 1 << 16, 1 << 17, 1 << 18];
const [ONLY_DAY_FIRST, ONLY_MONTH_FIRST, TWO_DAYS, NOT_UTC, DOTS] = [1 << 19, 1 << 20, 1 << 21, 1 << 22, 1 << 23];
/** A value such as 1.234, whose point could separate thousands. */
const THOUSANDS = 1 << 24;

const ANY_NUMBER = DOUBLE | DECIMAL | POINT | COMMA | LIKE_NUMBER;
const ANY_DATE = DAY_FIRST | MONTH_FIRST | LIKE_DATE;
const UNCLEAR = SEPARATORS | THOUSANDS | TWO_DAYS | NOT_UTC;
const [TAB_BYTE, COMMA_BYTE, SEMICOLON_BYTE] = [0x09, 0x2c, 0x3b];

export const OBJECT_ID_PREFIX = Buffer.from("ObjectId(");
export const [TRUE, FALSE] = [Buffer.from("true"), Buffer.from("false")];

/** What a column's values have shown so far. It is stored as JSON between the parts of a long scan. */
export interface Evidence {
  readings: number;
  signs: number;
  /** A value to show in a warning. */
  example: string;
  /** How many values look like a number, a date or a boolean, and how many do not. */
  typed: number;
  others: number;
  /** The first of the others that is not a code such as 01067. */
  stray: string;
}

export const noEvidence = (): Evidence => ({
  readings: READINGS,
  signs: 0,
  example: "",
  typed: 0,
  others: 0,
  stray: "",
});

/** Whether the column is text, and more values would not even bring a warning. */
export const isPlainText = ({ readings, typed, others }: Evidence): boolean => readings === 0 && others > typed + 20;

const short = new ShortNumber();
const scratch = new BsonWriter();
const parser = new JsonParser(scratch, MAX_DEPTH);

export function observe(evidence: Evidence, cells: Cells, index: number): void {
  const from = cells.starts[index] as number;
  const to = cells.ends[index] as number;
  if (from === to) return;
  let found = commonReadings(cells.bytes, from, to);
  if (found === 0) {
    const text = cells.text(index).trim();
    if (text === "") return;
    found = readingsOf(text);
  }
  const isFirstUnclear = found & UNCLEAR && !(evidence.signs & UNCLEAR);
  if (evidence.example === "" || isFirstUnclear) evidence.example = cells.text(index).slice(0, 40);
  if (found & (LIKE_NUMBER | LIKE_DATE | BOOL)) evidence.typed++;
  else {
    evidence.others++;
    if (evidence.stray === "" && evidence.others <= 20) evidence.stray = strayOf(cells.text(index));
  }
  evidence.readings &= found;
  evidence.signs |= found & ~READINGS;
}

const strayOf = (text: string): string => (/^[\d\s+]+$/.test(text) ? "" : text.slice(0, 40));

/** 0 if `readingsOf` must decide. */
function commonReadings(bytes: Buffer, from: number, to: number): number {
  const length = to - from;
  if (short.read(bytes, from) === to) {
    const { scale, value } = short;
    if (scale === 0) return ANY_NUMBER | DIGITS | LONG | (value === (value | 0) ? INT : 0);
    const zero = scale > 1 && bytes[to - 1] === 0x30 ? TRAILING_ZERO : 0;
    const couldBeThousands = scale === 3 && short.digits >= 1000 && short.digits < 1_000_000;
    return couldBeThousands
      ? ANY_NUMBER | DIGITS | THOUSANDS | zero
      : (ANY_NUMBER & ~COMMA) | DIGITS | ONLY_POINT | zero;
  }
  if (!Number.isNaN(isoInstant(bytes, from, to))) return ANY_DATE;
  if ((length === 4 && hasAt(bytes, from, TRUE)) || (length === 5 && hasAt(bytes, from, FALSE))) return BOOL;
  if (length === 34 && hasAt(bytes, from, OBJECT_ID_PREFIX) && bytes[to - 1] === 0x29) {
    return readObjectId(bytes, from + OBJECT_ID_PREFIX.length, scratch.buffer, 0) ? OBJECT_ID | HEX : 0;
  }
  return 0;
}

function readingsOf(text: string): number {
  scratch.at = 0;
  if (text[0] === "{" || text[0] === "[") {
    parser.parseText(text, undefined, 1);
    return parser.fault ? 0 : JSON_TEXT;
  }
  if (text.length > numbers.LONGEST_NUMBER) return 0;
  if (/^(true|false)$/i.test(text)) return BOOL;
  if (/^ObjectId\((["']?)[\da-fA-F]{24}\1\)$/.test(text)) return OBJECT_ID | HEX;
  if (/^(NaN|[+-]?Infinity|[+-]Inf)$/.test(text)) return ANY_NUMBER;
  return (/^[\da-f]{24}$/.test(text) ? HEX : 0) | (numberReadings(text) || dateReadings(text));
}

function numberReadings(text: string): number {
  // A leading zero or plus, a point at the end or a bare exponent marks a code: 01067, +4930123, 1. or 12E3.
  if (/^(-?0\d|\+|\d+e\d+$)|[.,]$/i.test(text)) return 0;
  const [point, comma] = [numbers.DECIMAL_POINT(text), numbers.DECIMAL_COMMA(text)];
  if (point === undefined && comma === undefined) return 0;
  let found = DOUBLE | DECIMAL | LIKE_NUMBER | DIGITS | (point ? POINT : 0) | (comma ? COMMA : 0);
  if (point !== text) found |= SEPARATORS;
  else if (comma && comma !== point) found |= THOUSANDS;
  if (!comma && text.includes(".")) found |= ONLY_POINT;
  if (!point && text.includes(",")) found |= ONLY_COMMA | (text.includes(".") ? DOTS : 0);
  for (const plain of point === comma ? [point] : [point, comma]) {
    if (plain === undefined) continue;
    // A double that prints as a long integer's digits may still be another number.
    if (!numbers.fitsDouble(plain) || (/^-?\d+$/.test(plain) && !Number.isSafeInteger(Number(plain)))) found &= ~DOUBLE;
    if (numbers.writeDecimal(scratch, plain) === undefined) found &= ~DECIMAL;
    if (/\.\d+0$/.test(plain)) found |= TRAILING_ZERO;
  }
  if (!/^-?\d+$/.test(text) || text === "-0" || numbers.writeInt64(scratch, text) === undefined) return found;
  return found | LONG | (Number(text) === (Number(text) | 0) ? INT : 0);
}

function dateReadings(text: string): number {
  const zone = text.includes(":") && !/(Z|UTC|GMT|[+-]00(:?00)?)$/i.test(text) ? NOT_UTC : 0;
  // More digits before the first dash are more likely a part number than a year.
  if (!/^\d{5}/.test(text) && unambiguousDate(text) !== undefined) return ANY_DATE | zone;
  const [day, month] = [dayFirstDate(text), monthFirstDate(text)];
  if (day !== undefined && month !== undefined) return ANY_DATE | zone | TWO_DAYS;
  if (day !== undefined) return DAY_FIRST | LIKE_DATE | ONLY_DAY_FIRST | zone;
  if (month !== undefined) return MONTH_FIRST | LIKE_DATE | ONLY_MONTH_FIRST | zone;
  return /^(\d\d?([-/.])\d\d?\2(\d\d|\d{4})|\d{4}-\d\d-\d\d)([T ]\d.*)?$/.test(text) ? LIKE_DATE | TWO_DAYS : 0;
}

function orderOf(signs: number): Column["order"] {
  const shown = signs & (ONLY_DAY_FIRST | ONLY_MONTH_FIRST);
  return shown === ONLY_DAY_FIRST ? "day first" : shown === ONLY_MONTH_FIRST ? "month first" : undefined;
}

/** Whether the values can tell how to read a column of this declared type. */
export const needsEvidence = (type: string): boolean => type === "date" || type === "double" || type === "decimal";

/** Gives a declared type the format that the column's values show, if they agree. */
export function refined({ name, type }: Column, { signs }: Evidence): Column {
  if (type === "date") return { name, type, order: orderOf(signs) };
  const shown = type && needsEvidence(type) ? signs & (ONLY_POINT | ONLY_COMMA) : 0;
  return { name, type: shown === ONLY_POINT ? `${type}(1,234.5)` : shown === ONLY_COMMA ? `${type}(1.234,5)` : type };
}

/** `doubt` is set for a column that stays text although it looks typed. It says why, and which types would do. */
export function inferred(name: string, evidence: Evidence, separator: number): Column & { doubt?: string } {
  const { readings, signs, example } = evidence;
  const text = (doubt: string): Column & { doubt: string } => ({ name, type: "string", doubt });
  if (example === "") return { name, type: "string" };
  if (readings & OBJECT_ID || (readings & HEX && name === "_id")) return { name, type: "objectId" };
  if (readings & BOOL) return { name, type: "bool" };
  if (readings & JSON_TEXT) return { name, type: "json" };
  if (readings & LONG) return { name, type: readings & INT ? "int" : "long" };
  if (readings & LIKE_NUMBER && signs & DIGITS) {
    const type = readings & DOUBLE && !(signs & TRAILING_ZERO && readings & DECIMAL) ? "double" : "decimal";
    if (!(readings & (DOUBLE | DECIMAL))) return text("no type of number holds all its digits");
    // Spreadsheets use semicolons or tabs where the decimal mark is a comma, and there 1.234 is over a thousand.
    const mayUseComma = separator === SEMICOLON_BYTE || separator === TAB_BYTE;
    const isPlain = !(signs & SEPARATORS) && !(mayUseComma && signs & THOUSANDS);
    if (readings & POINT && (isPlain || signs & ONLY_POINT)) return { name, type: `${type}(1,234.5)` };
    // Between commas, "1,2" is as likely a list.
    const isComma = readings & COMMA && signs & ONLY_COMMA && (separator !== COMMA_BYTE || signs & DOTS);
    if (isComma) return { name, type: `${type}(1.234,5)` };
    return text('its numbers can be read in two ways. Choose "decimal(1,234.5)" or "decimal(1.234,5)" in source.types');
  }
  if (!(readings & LIKE_DATE)) {
    if (evidence.stray === "" || evidence.typed <= evidence.others) return { name, type: "string" };
    return text(
      `${JSON.stringify(evidence.stray)} is not like most of its values. With a type in source.types, such rows are rejects`,
    );
  }
  const order = orderOf(signs);
  if (!(readings & (DAY_FIRST | MONTH_FIRST)) || (signs & TWO_DAYS && !order)) {
    return text(
      'its dates can be read in two ways, or not exactly. Give their layout in source.types, such as "date(dd/MM/yyyy)" or "date(MM/dd/yyyy)"',
    );
  }
  if (!(signs & NOT_UTC)) return { name, type: "date", order };
  return text(
    'its times have no zone, or an offset that a date would drop. Choose "date" in source.types to store them in UTC',
  );
}
