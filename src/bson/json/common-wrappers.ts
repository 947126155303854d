/** A fast path for the wrappers that fill canonical Extended JSON. `wrappers.ts` reads whatever it declines. */
import { Type } from "../raw.js";
import { isoInstant, readObjectId, ShortNumber } from "../types/bytes.js";
import { writeShortDecimal } from "../types/numbers.js";
import { viewOf } from "../words.js";
import { Byte, type JsonScanner } from "./scanner.js";

const KEYS = [
  { text: '"$numberInt":', type: Type.int },
  { text: '"$numberLong":', type: Type.long },
  { text: '"$numberDouble":', type: Type.double },
  { text: '"$oid":', type: Type.objectId },
  { text: '"$date":', type: Type.date },
  { text: '"$numberDecimal":', type: Type.decimal },
].map(({ text, type }) => ({ key: viewOf(Buffer.from(text)), length: text.length, type }));
const number = new ShortNumber();

/** At a `{`: writes the wrapper's value and returns its BSON type, or moves nothing and returns 0. */
export function commonWrapper(scanner: JsonScanner, isInDate = false): number {
  const { at, line, writer } = scanner;
  const start = writer.at;
  scanner.at++;
  if (scanner.peek() === Byte.quote && scanner.input[scanner.at + 1] === Byte.dollar) {
    const type = writeValue(scanner, isInDate);
    if (type !== 0 && scanner.peek() === Byte.closeBrace) {
      scanner.at++;
      return type;
    }
  }
  scanner.at = at;
  scanner.line = line;
  writer.at = start;
  return 0;
}

/** Returns the type that the key stands for, or 0. */
function passKey(scanner: JsonScanner): number {
  const { view, at, end } = scanner;
  for (let index = 0; index < KEYS.length; index++) {
    const { key, length, type } = KEYS[index] as (typeof KEYS)[number];
    if (at + length > end) continue;
    // From the end, where the keys differ.
    let from = length - 4;
    while (from > 0 && view.getInt32(at + from, true) === key.getInt32(from, true)) from -= 4;
    if (from > 0 || view.getInt32(at, true) !== key.getInt32(0, true)) continue;
    scanner.at += length;
    return type;
  }
  return 0;
}

function writeValue(scanner: JsonScanner, isInDate: boolean): number {
  const { input, writer } = scanner;
  const type = passKey(scanner);
  if (type === 0 || (isInDate && type !== Type.long)) return 0;
  const first = scanner.peek();
  if (first === Byte.openBrace && type === Type.date) return commonWrapper(scanner, true) && type;
  if (first !== Byte.quote) return 0;

  const from = scanner.at + 1;
  let to = from;
  if (type === Type.objectId) {
    to += 24;
    if (to >= scanner.end || !readObjectId(input, from, writer.room(12), writer.at)) return 0;
    writer.at += 12;
  } else if (type === Type.date) {
    while (to < scanner.end && input[to] !== Byte.quote) to++;
    const ms = isoInstant(input, from, to);
    if (Number.isNaN(ms)) return 0;
    writer.int64(ms);
  } else {
    to = number.read(input, from);
    if (to < 0) return type === Type.double ? longDouble(scanner, from) : 0;
    if (type === Type.double) writer.double(number.value);
    else if (type === Type.decimal) writeShortDecimal(writer, number);
    else if (type === Type.long && number.scale === 0) writer.int64(number.value);
    else if (type === Type.int && number.value === (number.value | 0)) writer.int32(number.value);
    else return 0;
  }
  scanner.at = to + 1;
  return input[to] === Byte.quote ? type : 0;
}

/** A computed double has 16 or 17 digits. */
function longDouble(scanner: JsonScanner, from: number): number {
  const digits = /^-?\d+\.\d+(?=")/.exec(scanner.input.toString("latin1", from, from + 28))?.[0];
  if (digits === undefined) return 0;
  scanner.writer.double(Number(digits));
  scanner.at = from + digits.length + 1;
  return Type.double;
}
