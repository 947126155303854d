/** JSON columns. `JSON.parse` would round numbers, move keys such as "20" and drop repeated ones. */
import { Type } from "../../../bson/raw.js";
import { writeDecimal, writeInt64 } from "../../../bson/types/numbers.js";
import type { BsonWriter } from "../../../bson/writer.js";
import { type Codec, identity, quoted, writeString } from "./codec.js";
import { int32 } from "./numbers.js";
import { LONE_SURROGATE } from "./unicode.js";

/** MongoDB allows 100 levels of nesting. The rest is left for the row and an array column. */
const MAX_DEPTH = 90;
const NUMBER = /-?\d+(\.\d+)?(e[+-]?\d+)?/iy;

/** For text that the server has checked to be JSON. */
export const json: Codec = {
  text: identity,
  json: identity,
  bson(writer, value) {
    const start = writer.at;
    const type = new JsonToBson(writer, value).value(0);
    if (type !== undefined) return type;
    writer.at = start;
    return writeString(writer, value);
  },
};

/** For MariaDB's JSON, which is text under a lenient check that can be turned off. */
export const uncheckedJson: Codec = {
  text: identity,
  json: (value) => (isJson(value) ? value : quoted(value)),
  bson: (writer, value) => (isJson(value) ? json.bson(writer, value) : writeString(writer, value)),
};

function isJson(value: string): boolean {
  try {
    JSON.parse(value);
    return true;
  } catch {
    return false;
  }
}

/** Each method writes a value and returns its BSON type, or `undefined` if BSON cannot hold it exactly. */
class JsonToBson {
  private at = 0;

  constructor(
    private readonly writer: BsonWriter,
    private readonly source: string,
  ) {}

  value(depth: number): number | undefined {
    const first = this.peek();
    if (first === "{" || first === "[") return depth < MAX_DEPTH ? this.members(first === "{", depth + 1) : undefined;
    if (first === '"') {
      const string = this.string();
      return string === undefined ? undefined : writeString(this.writer, string);
    }
    if (first !== "t" && first !== "f" && first !== "n") return this.number();
    this.at += first === "f" ? 5 : 4;
    if (first === "n") return Type.null;
    this.writer.byte(first === "t" ? 1 : 0);
    return Type.bool;
  }

  private members(isObject: boolean, depth: number): number | undefined {
    const { writer } = this;
    const start = writer.open();
    const names = new Set<string>();
    this.at++;
    for (let index = 0; this.peek() !== (isObject ? "}" : "]"); index++) {
      if (index > 0) this.at++;
      const name = isObject ? this.name(names) : `${index}`;
      if (name === undefined) return undefined;
      const typeAt = writer.at;
      writer.byte(0);
      writer.cstring(name);
      const type = this.value(depth);
      if (type === undefined) return undefined;
      writer.setByte(typeAt, type);
    }
    this.at++;
    writer.close(start);
    return isObject ? Type.object : Type.array;
  }

  private name(taken: Set<string>): string | undefined {
    this.peek();
    const name = this.string();
    if (name === undefined || name.includes("\0") || taken.has(name)) return undefined;
    taken.add(name);
    this.peek();
    this.at++;
    return name;
  }

  private string(): string | undefined {
    const { source, at: start } = this;
    let end = start + 1;
    let hasEscapes = false;
    for (; end < source.length && source[end] !== '"'; end++) {
      if (source[end] !== "\\") continue;
      hasEscapes = true;
      end++;
    }
    this.at = end + 1;
    if (!hasEscapes) return source.slice(start + 1, end);
    const string: string = JSON.parse(source.slice(start, end + 1));
    return LONE_SURROGATE.test(string) ? undefined : string;
  }

  /** A fraction is a double where that reads back as the same number, and otherwise a Decimal128. */
  private number(): number | undefined {
    NUMBER.lastIndex = this.at;
    const [digits, fraction, exponent] = NUMBER.exec(this.source) ?? [];
    if (digits === undefined) return undefined;
    this.at += digits.length;
    const number = Number(digits);
    if (!fraction && !exponent && digits !== "-0") {
      if (number === (number | 0)) return int32.bson(this.writer, digits);
      return writeInt64(this.writer, digits) ?? writeDecimal(this.writer, digits);
    }
    if (!Number.isFinite(number) || significant(`${number}`) !== significant(digits))
      return writeDecimal(this.writer, digits);
    this.writer.double(number);
    return Type.double;
  }

  private peek(): string | undefined {
    while (this.source.charCodeAt(this.at) <= 0x20) this.at++;
    return this.source[this.at];
  }
}

function significant(number: string): string {
  return /[1-9](\d*[1-9])?/.exec(number.replace(/e.*|\./gi, ""))?.[0] ?? "";
}
