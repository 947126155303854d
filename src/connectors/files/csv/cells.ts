/** Splits one record of CSV into cells, as places in its bytes. No string is made, which is most of a parser's time. */
import { beforeMark, isAscii, marksBelow, marksEqual, upToMark, viewOf, wordOf } from "../../../bson/words.js";

/** A spreadsheet's limit. */
export const MAX_COLUMNS = 16_384;
/** The separator of a file that has one column. */
export const NO_SEPARATOR = -1;

export const Quoting = { none: 0, plain: 1, withQuotes: 2 } as const;

const [TAB, LINE_FEED, CARRIAGE_RETURN, END_OF_FILE_MARK, SPACE, QUOTE] = [0x09, 0x0a, 0x0d, 0x1a, 0x20, 0x22];
const QUOTES = wordOf(QUOTE);

export interface Text {
  /** Has a zero byte at `end`. */
  bytes: Buffer;
  end: number;
  isLast: boolean;
}

export class Cells {
  bytes: Buffer = Buffer.alloc(1);
  /** Of `bytes`. */
  view = viewOf(this.bytes);
  count = 0;
  readonly starts = new Int32Array(MAX_COLUMNS + 1);
  readonly ends = new Int32Array(MAX_COLUMNS + 1);
  readonly quoting = new Uint8Array(MAX_COLUMNS + 1);
  /** The number of cells up to the last that is not empty. */
  filled = 0;
  /** The line ends that the record has, its last included. */
  lines = 0;
  isAscii = true;
  hasLineEnd = true;
  flaw: "text after a quote" | "open quote" | undefined;
  /** The record's bytes so far, or-ed. */
  private bits = 0;

  constructor(readonly separator: number) {}

  /** Reads the record at `from` and returns the place after it, or -1 if it may go on past the text's end. */
  read({ bytes, end, isLast }: Text, from: number): number {
    const { separator, starts, ends, quoting } = this;
    const separators = wordOf(separator);
    if (bytes !== this.bytes) this.view = viewOf(bytes);
    this.bytes = bytes;
    this.bits = 0;
    this.lines = 0;
    this.flaw = undefined;
    let at = from;
    let count = 0;
    let filled = 0;
    for (; ; at++) {
      const index = Math.min(count, MAX_COLUMNS);
      let start = at;
      while (bytes[at] === SPACE) at++;
      quoting[index] = Quoting.none;
      if (bytes[at] === QUOTE) {
        const { lines } = this;
        const opening = at;
        let kind: number = Quoting.plain;
        for (at = this.skip(at + 1, end, QUOTES); at < end; at = this.skip(at + 1, end, QUOTES)) {
          const byte = bytes[at] as number;
          this.bits |= byte;
          if (byte === QUOTE) {
            if (bytes[at + 1] !== QUOTE) break;
            kind = Quoting.withQuotes;
            at++;
          } else if (byte === LINE_FEED || (byte === CARRIAGE_RETURN && bytes[at + 1] !== LINE_FEED)) this.lines++;
        }
        const closing = at;
        if (at < end) at++;
        while (bytes[at] === SPACE) at++;
        if (at >= end && !isLast) return -1;
        const next = bytes[at];
        if (closing >= end) this.flaw = "open quote";
        else if (next === separator || next === LINE_FEED || next === CARRIAGE_RETURN || at >= end) {
          start = opening + 1;
          ends[index] = closing;
          quoting[index] = kind;
        } else if (separator === TAB) {
          // Many programs quote nothing between tabs, so this quote is part of the text.
          at = start;
          this.lines = lines;
        } else this.flaw = "text after a quote";
      }
      if (quoting[index] === Quoting.none) {
        for (; ; at++) {
          at = this.skip(at, end, separators);
          const byte = bytes[at] as number;
          if (byte === separator) break;
          if (byte <= CARRIAGE_RETURN && (byte === LINE_FEED || byte === CARRIAGE_RETURN || at >= end)) break;
          this.bits |= byte;
        }
        ends[index] = at;
      }
      starts[index] = start;
      count++;
      if ((ends[index] as number) > start) filled = count;
      if (bytes[at] !== separator) break;
    }
    if (!isLast && (at >= end || (bytes[at] === CARRIAGE_RETURN && at + 1 >= end))) return -1;
    this.count = count;
    this.filled = filled;
    this.isAscii = isAscii(this.bits);
    this.hasLineEnd = at < end;
    if (at >= end) return end;
    this.lines++;
    return bytes[at] === CARRIAGE_RETURN && bytes[at + 1] === LINE_FEED ? at + 2 : at + 1;
  }

  /** Passes the bytes that are neither that of `sought` nor a line end. It may stop early, but never past `end`. */
  private skip(from: number, end: number, sought: number): number {
    const { view } = this;
    let at = from;
    let bits = 0;
    for (; at < end - 2; at += 4) {
      const word = view.getInt32(at, true);
      const marks = marksEqual(word, sought) | marksBelow(word, 0x0e0e0e0e);
      if (marks !== 0) {
        this.bits |= bits | upToMark(word, marks);
        return at + beforeMark(marks);
      }
      bits |= word;
    }
    this.bits |= bits;
    return at;
  }

  /** Whether the record has nothing but separators and spaces. */
  isBlank(): boolean {
    if (this.flaw || this.filled > MAX_COLUMNS) return false;
    for (let index = 0; index < this.filled; index++) {
      for (let at = this.starts[index] as number; at < (this.ends[index] as number); at++) {
        const byte = this.bytes[at];
        if (this.quoting[index] || (byte !== SPACE && byte !== TAB && byte !== END_OF_FILE_MARK)) return false;
      }
    }
    return true;
  }

  text(index: number, encoding: "utf8" | "latin1" = "utf8"): string {
    const text = this.bytes.toString(encoding, this.starts[index], this.ends[index]);
    return this.quoting[index] === Quoting.withQuotes ? text.replaceAll('""', '"') : text;
  }

  texts(): string[] {
    return Array.from({ length: Math.min(this.count, MAX_COLUMNS) }, (_, index) => this.text(index));
  }
}
