/**
 * Parses Extended JSON and the shell's syntax from bytes straight to BSON. `JSON.parse`, and so `EJSON.parse`, rounds
 * numbers, makes 1.0 an integer, moves keys such as "20" and drops repeated ones.
 */
import { Raw, Type, toRaw } from "../raw.js";
import { hasAt, ShortNumber } from "../types/bytes.js";
import { type DeclaredType, misfit } from "../types/declared.js";
import { LONGEST_NUMBER, PLAIN_NUMBER, writeNumber } from "../types/numbers.js";
import type { TypePath } from "../types/paths.js";
import { type BsonWriter, putInt32 } from "../writer.js";
import { commonWrapper } from "./common-wrappers.js";
import { BadSyntax, Byte, IN_WORD, JsonScanner } from "./scanner.js";
import { construct } from "./shell.js";
import { textOf, unwrap, writeRegex } from "./wrappers.js";

/** More than a server takes. Past it nothing more is kept, since an array of digits grows sixfold as BSON. */
const MAX_BSON_BYTES = 17 * 2 ** 20;
/** A wrapper is a level of the text but not of the document, and some have three. */
const WRAPPER_LEVELS = 3;
/** The most that an element takes beyond the length of its text. */
const ELEMENT_BYTES = 64;
const [TRUE, FALSE, NULL] = [Buffer.from("true"), Buffer.from("false"), Buffer.from("null")];
const number = new ShortNumber();

export class JsonParser extends JsonScanner {
  private limit = 0;

  constructor(
    writer: BsonWriter,
    private readonly maxDepth: number,
  ) {
    super(writer);
  }

  /** Writes the next value and returns its BSON type. What it wrote is valid only if `fault` is not set. */
  parse(types: TypePath | undefined, depth = 0): number {
    this.fault = undefined;
    this.bits = 0;
    this.limit = this.writer.at + MAX_BSON_BYTES;
    this.writer.room(this.end - this.at + ELEMENT_BYTES);
    const first = this.peek();
    return types ? this.typed(first, depth, types, true) : this.value(first, depth, undefined);
  }

  /** Like `parse`, for text that is one whole value. Broken syntax sets `fault` too. */
  parseText(text: string, types: TypePath | undefined, depth: number): number {
    this.setInput(Buffer.from(`${text}\0`));
    this.at = 0;
    try {
      const type = this.parse(types, depth);
      this.peek();
      if (this.at < this.end) throw this.expected("the end");
      return type;
    } catch (error) {
      if (!(error instanceof BadSyntax)) throw error;
      this.fault = `It is not valid JSON: ${error.message}`;
      return Type.null;
    }
  }

  private value(first: number, depth: number, types: TypePath | undefined): number {
    const { writer, input } = this;
    if (first === Byte.quote || first === Byte.apostrophe) {
      const start = writer.at;
      writer.at += 4;
      this.copyString(first, false);
      putInt32(writer.buffer, start, writer.at - start - 4);
      return Type.string;
    }
    if (first === Byte.openBrace) return commonWrapper(this) || this.object(depth + 1, types);
    if (first === Byte.openBracket) return this.elements(Byte.closeBracket, depth + 1, types);

    const end = number.read(input, this.at);
    if (end >= 0 && !IN_WORD[input[end] as number]) {
      this.at = end;
      const { value } = number;
      if (number.scale > 0) writer.double(value);
      else if (value === (value | 0)) writer.int32(value);
      else writer.int64(value);
      return number.scale > 0 ? Type.double : value === (value | 0) ? Type.int : Type.long;
    }
    const keyword = first === 0x74 ? TRUE : first === 0x66 ? FALSE : NULL;
    if (!hasAt(input, this.at, keyword) || IN_WORD[input[this.at + keyword.length] as number]) {
      return this.rareValue(first, depth);
    }
    this.at += keyword.length;
    if (keyword === NULL) return Type.null;
    writer.byte(keyword === TRUE ? 1 : 0);
    return Type.bool;
  }

  private object(depth: number, types: TypePath | undefined): number {
    const { writer, at: from } = this;
    const start = writer.at;
    this.elements(Byte.closeBrace, depth, types);
    const mayBeWrapper = writer.at - start > 5 && writer.buffer[start + 5] === Byte.dollar && !this.fault;
    return mayBeWrapper ? (unwrap(writer, start) ?? this.invalid(from, "is not valid Extended JSON")) : Type.object;
  }

  /** Writes an object's or an array's elements, up to the byte that closes it. */
  private elements(closer: number, depth: number, types: TypePath | undefined): number {
    this.checkDepth(depth);
    const { writer } = this;
    const isArray = closer === Byte.closeBracket;
    const start = writer.open();
    this.at++;
    for (let index = 0, next = this.peek(); next !== closer; index++) {
      const out = writer.room(this.end - this.at + ELEMENT_BYTES);
      const typeAt = writer.at++;
      let below: TypePath | undefined;
      if (isArray) {
        if (index < 10 || this.fault) {
          out[writer.at++] = 0x30 + (index % 10);
          out[writer.at++] = 0;
        } else writer.cstring(`${index}`);
        below = types?.element(index);
      } else {
        this.key(next);
        below = types?.field(writer.buffer.toString("utf8", typeAt + 1, writer.at - 1));
        if (this.peek() !== Byte.colon) throw this.expected('":"');
        this.at++;
        next = this.peek();
      }
      const type = below ? this.typed(next, depth, below, isArray) : this.value(next, depth, undefined);
      writer.buffer[typeAt] = type;
      if (writer.at > this.limit) {
        this.fault ??= "The document is larger than 16 MB";
        writer.at = typeAt;
      }
      next = this.afterElement(closer);
    }
    this.at++;
    writer.close(start);
    return isArray ? Type.array : Type.object;
  }

  private checkDepth(depth: number): void {
    if (depth > this.maxDepth + WRAPPER_LEVELS) throw new BadSyntax(`it nests more than ${this.maxDepth} levels deep`);
  }

  /** Passes a comma, which may also follow the last element, and returns the next byte. */
  private afterElement(closer: number): number {
    const next = this.peek();
    if (next === closer) return next;
    if (next !== Byte.comma) throw this.expected(`"," or "${String.fromCharCode(closer)}"`);
    this.at++;
    return this.peek();
  }

  private key(first: number): void {
    if (first === Byte.quote || first === Byte.apostrophe) this.copyString(first, true);
    else if (IN_WORD[first]) this.writer.cstring(this.word());
    else throw this.expected("a field's name");
    this.writer.room(this.end - this.at + ELEMENT_BYTES);
  }

  /** A long number, or one of the shell's values. */
  private rareValue(first: number, depth: number): number {
    const { writer, at: from } = this;
    if (first === Byte.slash) return writeRegex(writer, ...this.regexLiteral()) ?? this.invalid(from, "has bad flags");
    let word = this.word();
    if (word === "") throw this.expected("a value");
    if (word.length > LONGEST_NUMBER) return this.invalid(from, "is too long for a number");
    if (PLAIN_NUMBER.test(word)) {
      if (/^[+-]?0\d/.test(word)) return this.invalid(from, "has a leading zero. Put it in quotes, or remove the zero");
      const type = writeNumber(writer, word[0] === "+" ? word.slice(1) : word);
      return type ?? this.invalid(from, 'fits no type of number exactly. Give it the type "string" in source.types');
    }
    const [, sign, hex] = /^([+-]?)(0x[\da-f]+)$/i.exec(word) ?? [];
    if (hex)
      return writeNumber(writer, `${BigInt(hex) * (sign === "-" ? -1n : 1n)}`) ?? this.invalid(from, "is too large");
    if (word === "undefined") return Type.undefined;
    if (/^(NaN|[+-]?Infinity)$/.test(word)) {
      writer.double(Number(word));
      return Type.double;
    }
    if (word === "new" && IN_WORD[this.peek()]) word = this.word();
    const values = this.peek() === Byte.openParen ? this.arguments(word, depth + 1) : [];
    return construct(writer, word, values) ?? this.invalid(from, "is not a value of JSON or of the shell");
  }

  private arguments(name: string, depth: number): Raw[] {
    this.checkDepth(depth);
    const { writer } = this;
    const start = writer.at;
    const values: Raw[] = [];
    this.at++;
    for (let next = this.peek(); next !== Byte.closeParen; next = this.afterElement(Byte.closeParen)) {
      if (values.length > 8) throw this.expected('")"');
      // A decimal keeps the zeros at its end, which a double would drop.
      const digits = name.includes("Decimal") ? this.bareNumber() : undefined;
      const type = digits === undefined ? this.value(next, depth, undefined) : Type.string;
      const bytes = Buffer.from(writer.buffer.subarray(start, writer.at));
      values.push(digits === undefined ? new Raw(type, bytes) : toRaw(digits));
      writer.at = start;
    }
    this.at++;
    return this.fault ? [] : values;
  }

  /** Passes a number and returns its text, if one is next. */
  private bareNumber(): string | undefined {
    const { at } = this;
    const word = this.word();
    if (word.length <= LONGEST_NUMBER && PLAIN_NUMBER.test(word)) return word;
    this.at = at;
    return undefined;
  }

  /** A value on a path of `source.types`. Null stays null, and each element of an array is converted. */
  private typed(first: number, depth: number, types: TypePath, isElement: boolean): number {
    const { writer, at: from } = this;
    const { type: declared } = types;
    const start = writer.at;
    types.isUsed = true;
    if (!declared || (declared.name === "json" && (isElement || (first !== Byte.quote && first !== Byte.apostrophe)))) {
      return this.value(first, depth, types);
    }
    const digits = this.bareNumber();
    if (digits !== undefined) return declared.fromNumber(writer, digits) ?? this.unfit(types, digits, declared);

    const type = this.value(first, depth, types);
    const isKept =
      type === Type.null || type === Type.array || (declared.name !== "json" && type === Type[declared.name]);
    if (isKept || this.fault) return type;
    const text = textOf(new Raw(type, writer.buffer.subarray(start, writer.at)));
    if (text === undefined) return this.unfit(types, this.textFrom(from), declared);
    writer.at = start;
    if (declared.name === "json") {
      const inner = new JsonParser(writer, this.maxDepth);
      const innerType = inner.parseText(text, types, depth);
      if (inner.fault) this.fault = `The text of "${types.path}" does not fit the type json. ${inner.fault}`;
      return innerType;
    }
    if (type === Type.string && declared.name !== "string" && text.trim() === "") return Type.null;
    const convert = type === Type.string ? declared.fromText : declared.fromNumber;
    return convert(writer, text) ?? this.unfit(types, text, declared);
  }

  private unfit({ path }: TypePath, text: string, declared: DeclaredType): number {
    this.fault ??= misfit(path, text, declared);
    return Type.null;
  }

  private invalid(from: number, why: string): number {
    this.fault ??= `${this.textFrom(from)} ${why}`;
    return Type.null;
  }

  private textFrom(from: number): string {
    const text = this.input.toString("utf8", from, Math.min(this.at, from + 100)).replace(/\s+/g, " ");
    return this.at > from + 100 ? `${text}…` : text.trim();
  }
}
