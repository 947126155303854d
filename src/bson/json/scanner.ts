/** The tokens of JSON and of the shell's syntax, read from UTF-8 bytes. */
import { beforeMark, marksBelow, marksEqual, upToMark, viewOf, wordOf } from "../words.js";
import type { BsonWriter } from "../writer.js";

/** Text whose structure is broken, so that the end of the value is unknown. */
export class BadSyntax extends Error {}

export const Byte = {
  tab: 0x09,
  lineFeed: 0x0a,
  carriageReturn: 0x0d,
  space: 0x20,
  quote: 0x22,
  dollar: 0x24,
  apostrophe: 0x27,
  openParen: 0x28,
  closeParen: 0x29,
  star: 0x2a,
  comma: 0x2c,
  slash: 0x2f,
  colon: 0x3a,
  openBracket: 0x5b,
  backslash: 0x5c,
  closeBracket: 0x5d,
  openBrace: 0x7b,
  closeBrace: 0x7d,
} as const;

/** The bytes of numbers, keywords and keys without quotes. */
export const IN_WORD = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(byte >= 0x80 || /[\w$.+-]/.test(String.fromCharCode(byte))),
);
const ESCAPES: ReadonlyMap<number, number> = new Map(
  Object.entries({
    b: "\b",
    f: "\f",
    n: "\n",
    r: "\r",
    t: "\t",
    v: "\v",
    '"': '"',
    "'": "'",
    "/": "/",
    "\\": "\\",
  }).map(([letter, character]) => [letter.charCodeAt(0), character.charCodeAt(0)]),
);

export class JsonScanner {
  /** Has a zero byte at `end`, which stops every loop without a test of the offset. */
  input: Buffer = Buffer.alloc(1);
  /** Of `input`. */
  view = viewOf(this.input);
  end = 0;
  at = 0;
  line = 1;
  /** The byte that ends a line. */
  newline: number = Byte.lineFeed;
  /** All bytes of strings and keys, or-ed. Unless `isAscii`, the caller must check that the text is UTF-8. */
  bits = 0;
  /** Why the value cannot be stored, although its end can be found. */
  fault: string | undefined;

  constructor(public writer: BsonWriter) {}

  /** `input` is the text and a zero byte. */
  setInput(input: Buffer): void {
    this.input = input;
    this.view = viewOf(input);
    this.end = input.length - 1;
  }

  /** Skips white space and comments, and returns the next byte. */
  peek(): number {
    const byte = this.input[this.at] as number;
    return byte > Byte.space && byte !== Byte.slash ? byte : this.skipSpace();
  }

  private skipSpace(): number {
    const { input } = this;
    for (let { at } = this; ; at++) {
      const byte = input[at] as number;
      if (byte === Byte.space || byte === Byte.tab) continue;
      if (byte === Byte.lineFeed || byte === Byte.carriageReturn) {
        if (byte === this.newline) this.line++;
      } else if (byte === Byte.slash && (input[at + 1] === Byte.slash || input[at + 1] === Byte.star)) {
        at = this.endOfComment(at) - 1;
      } else {
        this.at = at;
        return byte;
      }
    }
  }

  private endOfComment(from: number): number {
    const { input, end, newline } = this;
    const isBlock = input[from + 1] === Byte.star;
    for (let at = from + 2; at < end; at++) {
      if (isBlock && input[at] === Byte.star && input[at + 1] === Byte.slash) return at + 2;
      if (input[at] !== newline) continue;
      if (!isBlock) return at;
      this.line++;
    }
    if (!isBlock) return end;
    this.at = end;
    throw new BadSyntax("a comment is not closed");
  }

  protected expected(what: string): BadSyntax {
    const found = this.input.toString("utf8", this.at, Math.min(this.end, this.at + 20)).split(/[\r\n]/)[0];
    return new BadSyntax(`${what} should come ${found ? `before ${JSON.stringify(found)}` : "next"}`);
  }

  /** Copies a quoted string's content and a zero byte. The writer must have room for the rest of the input. */
  protected copyString(quote: number, isKey: boolean): void {
    const { input, view, writer } = this;
    const { buffer: out, view: outView } = writer;
    const quotes = wordOf(quote);
    const lastWord = this.end - 3;
    let at = this.at + 1;
    let to = writer.at;
    let bits = 0;
    for (;;) {
      // Whole words, up to a quote, a backslash or a control character. What is copied past that is overwritten.
      while (at <= lastWord) {
        const word = view.getInt32(at, true);
        outView.setInt32(to, word, true);
        const marks = marksEqual(word, quotes) | marksEqual(word, 0x5c5c5c5c) | marksBelow(word, 0x20202020);
        if (marks !== 0) {
          const plain = beforeMark(marks);
          bits |= upToMark(word, marks);
          at += plain;
          to += plain;
          break;
        }
        bits |= word;
        at += 4;
        to += 4;
      }
      const byte = input[at] as number;
      if (byte === quote) break;
      this.at = at;
      if (byte === Byte.backslash) {
        to = this.unescape(out, to, isKey);
        at = this.at;
      } else if (byte === 0 || byte === Byte.lineFeed || byte === Byte.carriageReturn) {
        throw new BadSyntax("a string is not closed");
      } else {
        bits |= byte;
        out[to++] = byte;
        at++;
      }
    }
    out[to] = 0;
    writer.at = to + 1;
    this.at = at + 1;
    this.bits |= bits;
  }

  private unescape(out: Buffer, to: number, isKey: boolean): number {
    const letter = this.input[this.at + 1] as number;
    const plain = ESCAPES.get(letter);
    if (plain !== undefined) {
      out[to] = plain;
      this.at += 2;
      return to + 1;
    }
    let code = letter === 0x78 ? this.hexEscape(0x78, 2) : this.hexEscape(0x75, 4);
    if (code < 0) {
      this.fault ??= "A string has a backslash that starts no escape. Write a backslash as \\\\";
      this.at++;
      return to;
    }
    if (code >= 0xd800 && code <= 0xdfff) {
      const low = code < 0xdc00 ? this.hexEscape(0x75, 4) : -1;
      if (low < 0xdc00 || low > 0xdfff) {
        this.fault ??= `A string has half a surrogate pair, \\u${code.toString(16)}, which UTF-8 cannot hold`;
        return to;
      }
      code = 0x10000 + ((code - 0xd800) << 10) + (low - 0xdc00);
    }
    if (code === 0 && isKey) this.fault ??= "A field's name has a null character, which BSON cannot hold";
    return putUtf8(out, to, code);
  }

  /** Passes an escape such as `\u00e9` and returns its code, or stays and returns -1. */
  private hexEscape(letter: number, digits: number): number {
    const { input, at } = this;
    if (at + 2 + digits > this.end || input[at] !== Byte.backslash || input[at + 1] !== letter) return -1;
    let code = 0;
    for (let index = at + 2; index < at + 2 + digits; index++) {
      code = code * 16 + Number.parseInt(String.fromCharCode(input[index] as number), 16);
    }
    if (Number.isNaN(code)) return -1;
    this.at += 2 + digits;
    return code;
  }

  /** A number, a keyword or a key without quotes. Empty if none starts here. */
  protected word(): string {
    const { input, at: from } = this;
    let at = from;
    for (; IN_WORD[input[at] as number]; at++) this.bits |= input[at] as number;
    this.at = at;
    return input.toString("utf8", from, at);
  }

  /** The shell's `/pattern/flags`. */
  protected regexLiteral(): [pattern: string, flags: string] {
    const { input } = this;
    const from = ++this.at;
    let isEscaped = false;
    for (let isInClass = false; isEscaped || isInClass || input[this.at] !== Byte.slash; this.at++) {
      const byte = input[this.at] as number;
      if (byte === 0 || byte === this.newline) throw new BadSyntax("a regular expression is not closed");
      this.bits |= byte;
      if (!isEscaped && (byte === Byte.openBracket || byte === Byte.closeBracket))
        isInClass = byte === Byte.openBracket;
      isEscaped = !isEscaped && byte === Byte.backslash;
    }
    return [input.toString("utf8", from, this.at++), this.word()];
  }
}

/** Writes a code point and returns the next offset. Half a surrogate pair gives bytes that are not valid UTF-8. */
export function putUtf8(out: Buffer, at: number, code: number): number {
  if (code < 0x80) {
    out[at] = code;
    return at + 1;
  }
  const more = code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  out[at] = (0xff80 >> more) | (code >> (6 * more));
  for (let index = 1; index <= more; index++) out[at + index] = 0x80 | ((code >> (6 * (more - index))) & 0x3f);
  return at + more + 1;
}
