/** Writes a cell as its column's type. The commonest forms go from bytes to bytes, and the rest through their text. */
import { JsonParser } from "../../../bson/json/parser.js";
import { decoded, writeBinary } from "../../../bson/json/wrappers.js";
import { Type } from "../../../bson/raw.js";
import { hasAt, isoInstant, readObjectId, ShortNumber } from "../../../bson/types/bytes.js";
import { dayFirstDate, monthFirstDate, unambiguousDate } from "../../../bson/types/dates.js";
import { type Convert, type DeclaredType, misfit, parseType, toDate } from "../../../bson/types/declared.js";
import { writeShortDecimal } from "../../../bson/types/numbers.js";
import type { TypePath } from "../../../bson/types/paths.js";
import { BsonWriter, putInt32 } from "../../../bson/writer.js";
import { MAX_DEPTH } from "../format.js";
import { type Cells, Quoting } from "./cells.js";
import type { Column } from "./header.js";
import { FALSE, OBJECT_ID_PREFIX, TRUE } from "./inference.js";

/** Above this length, a native copy is faster than a loop. */
const SHORT_TEXT = 256;
const QUOTE = 0x22;
const SIZES: Readonly<Record<string, number>> = { bool: 1, int: 4, objectId: 12, decimal: 16 };
const short = new ShortNumber();
const scratch = new BsonWriter();

const BINARY: ReadonlyMap<string, (text: string) => Buffer | undefined> = new Map([
  ["binary(base64)", (text: string) => decoded(text, "base64")],
  ["binary(hex)", (text: string) => decoded(text, "hex")],
  ["binary(base32)", fromBase32],
]);

function fromBase32(text: string): Buffer | undefined {
  const digits = /^([A-Z2-7]*)={0,6}$/.exec(text)?.[1];
  if (digits === undefined || (digits.length * 5) % 8 >= 5) return undefined;
  const bytes = Buffer.alloc(Math.floor((digits.length * 5) / 8));
  for (let [index, bits, held, at] = [0, 0, 0, 0]; index < digits.length; index++) {
    held = (held << 5) | "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".indexOf(digits[index] as string);
    bits += 5;
    if (bits < 8) continue;
    bits -= 8;
    bytes[at++] = held >> bits;
  }
  return bytes;
}

/** A column's type, or a phrase that says what is wrong with it. */
export function declaredTypeOf({ type = "string", order }: Column): DeclaredType | string {
  const decode = BINARY.get(type);
  if (decode) {
    const fromText: Convert = (writer, text) => writeBinary(writer, 0, decode(text.trim()));
    return { spec: type, name: "string", fromText, fromNumber: fromText };
  }
  const declared = parseType(type);
  if (!order || typeof declared === "string") return declared;
  const read = order === "day first" ? dayFirstDate : monthFirstDate;
  return { ...declared, fromText: toDate((text) => read(text) ?? unambiguousDate(text)) };
}

export class ColumnWriter {
  readonly isText: boolean;
  /** Why the last cell did not fit. */
  fault = "";
  /** The BSON type that `writeCommon` writes, or 0. */
  private readonly common: number;
  private readonly fixedSize: number;
  private readonly takesPoint: boolean;
  private parser: JsonParser | undefined;

  constructor(
    readonly name: string,
    private readonly type: DeclaredType,
    private readonly types: TypePath | undefined,
  ) {
    const hasLayout = type.spec !== type.name && (type.name === "date" || type.name === "string");
    this.common = type.name === "json" || hasLayout ? 0 : Type[type.name];
    this.isText = this.common === Type.string;
    this.fixedSize = SIZES[type.name] ?? 8;
    scratch.at = 0;
    this.takesPoint = type.fromText(scratch, "0.5") !== undefined;
  }

  /** About how long the value of a cell of this length is. */
  sizeOf(length: number): number {
    return this.isText ? length + 5 : this.fixedSize;
  }

  /** Returns the BSON type, or `undefined` if the cell does not fit. */
  write(writer: BsonWriter, cells: Cells, index: number): number | undefined {
    const from = cells.starts[index] as number;
    const to = cells.ends[index] as number;
    if (this.isText) return writeText(writer, cells, from, to, cells.quoting[index] === Quoting.withQuotes);
    if (this.writeCommon(writer, cells.bytes, from, to)) return this.common;

    const text = cells.text(index);
    if (this.type.name === "json" || (text[0] === "[" && this.types?.type)) {
      this.parser ??= new JsonParser(writer, MAX_DEPTH);
      this.parser.writer = writer;
      const type = this.parser.parseText(text, this.types, 1);
      if (!this.parser.fault) return type;
      this.fault = `The cell of "${this.name}" cannot be read. ${this.parser.fault}`;
      return undefined;
    }
    const type = this.type.fromText(writer, text);
    if (type === undefined) this.fault = misfit(this.name, text, this.type);
    return type;
  }

  private writeCommon(writer: BsonWriter, bytes: Buffer, from: number, to: number): boolean {
    const { common } = this;
    const length = to - from;
    if (common === Type.date) {
      const ms = isoInstant(bytes, from, to);
      if (Number.isNaN(ms)) return false;
      writer.int64(ms);
    } else if (common === Type.objectId) {
      const isWrapped = length === 34 && hasAt(bytes, from, OBJECT_ID_PREFIX) && bytes[to - 1] === 0x29;
      const digits = isWrapped ? from + OBJECT_ID_PREFIX.length : from;
      if ((!isWrapped && length !== 24) || !readObjectId(bytes, digits, writer.room(12), writer.at)) return false;
      writer.at += 12;
    } else if (common === Type.bool) {
      if (length !== 4 && length !== 5) return false;
      if (!hasAt(bytes, from, length === 4 ? TRUE : FALSE)) return false;
      writer.byte(length === 4 ? 1 : 0);
    } else {
      if (common === 0 || short.read(bytes, from) !== to || (short.scale > 0 && !this.takesPoint)) return false;
      if (common === Type.double) writer.double(short.value);
      else if (common === Type.decimal) writeShortDecimal(writer, short);
      else if (common === Type.long) writer.int64(short.value);
      else if (short.value === (short.value | 0)) writer.int32(short.value);
      else return false;
    }
    return true;
  }
}

function writeText(writer: BsonWriter, { bytes, view }: Cells, from: number, to: number, hasQuotes: boolean): number {
  const out = writer.room(to - from + 5);
  const start = writer.at;
  let end = start + 4;
  if (hasQuotes) {
    for (let at = from; at < to; at += bytes[at] === QUOTE ? 2 : 1) out[end++] = bytes[at] as number;
  } else if (to - from > SHORT_TEXT) end += bytes.copy(out, end, from, to);
  else {
    const { view: outView } = writer;
    let at = from;
    for (; at + 4 <= to; at += 4, end += 4) outView.setInt32(end, view.getInt32(at, true), true);
    while (at < to) out[end++] = bytes[at++] as number;
  }
  out[end++] = 0;
  putInt32(out, start, end - start - 4);
  writer.at = end;
  return Type.string;
}
