/** Reads a JSON file's records: documents one after another, or the elements of an array, on any number of lines. */
import { isUtf8 } from "node:buffer";
import { JsonParser } from "../../../bson/json/parser.js";
import { BadSyntax, Byte } from "../../../bson/json/scanner.js";
import { Type, withIdFirst } from "../../../bson/raw.js";
import { hasAt } from "../../../bson/types/bytes.js";
import type { TypePath } from "../../../bson/types/paths.js";
import { endOfValue } from "../../../bson/walk.js";
import { isAscii } from "../../../bson/words.js";
import { BsonWriter, putInt32 } from "../../../bson/writer.js";
import { type Boundary, invalidFile, MAX_DEPTH, type ReadRequest, type Row, type Rows } from "../format.js";
import { handOver } from "../memory.js";
import { BATCH, ID_BYTES, NOT_UTF8, putId } from "../text/batch.js";
import { cutShort, type TextWindow } from "../text/window.js";
import { extentOf, type Framing } from "./recovery.js";

const ID_NAME = Buffer.from("_id\0");
const BYTE_ORDER_MARK = Buffer.from("\ufeff");
const SEMICOLON = 0x3b;
const END_OF_FILE_MARK = 0x1a;

export class JsonRecords {
  private readonly parser = new JsonParser(new BsonWriter(), MAX_DEPTH);
  /** A boundary is always inside the array, or before its first bracket. */
  private isOpen: boolean;
  private next: Boundary;
  /** Where the text that is still needed starts. */
  private kept = { at: 0, line: 0 };

  constructor(
    private readonly window: TextWindow,
    private readonly framing: Framing,
    private readonly types: TypePath | undefined,
    private readonly request: ReadRequest,
    isAtStart: boolean,
  ) {
    this.isOpen = framing.isArray && !isAtStart;
    this.next = request.from;
    this.kept.line = request.from.line;
    this.parser.newline = framing.newline;
  }

  async *batches(): AsyncGenerator<Rows> {
    const { window, parser } = this;
    for (let state: "more" | "full" | "done" = "more"; state !== "done"; ) {
      if (state === "more") {
        await window.advance(this.kept.at, this.kept.line);
        this.kept.at = 0;
        parser.setInput(window.bytes);
      }
      parser.at = this.kept.at;
      parser.line = this.kept.line;
      parser.writer = new BsonWriter();
      // BSON can be longer than its text, and a writer that grows leaves its first rows in memory that is not released.
      parser.writer.room(parser.end - parser.at + Math.min(parser.end - parser.at, BATCH.bytes));
      const rows: Row[] = [];
      state = this.fill(rows);
      if (rows.length > 0) yield { rows, next: this.next, memory: handOver(parser.writer.buffer) };
    }
  }

  private fill(rows: Row[]): "more" | "full" | "done" {
    const { window, parser, kept } = this;
    const { to = Number.POSITIVE_INFINITY } = this.request;
    while (parser.writer.at < BATCH.bytes && rows.length < BATCH.rows) {
      const wasOpen = this.isOpen;
      const isFound = this.findRecord();
      const { at: start, line } = parser;
      if (!isFound && window.isLast) {
        if (this.isOpen) throw cutShort(window.input, "its array", line);
        return "done";
      }
      const offset = isFound ? window.offsetOf(start) : 0;
      if (offset >= to) {
        if (offset > to) throw this.broken("a comment or a broken record runs into the next one", line);
        this.next = { offset, line };
        return "done";
      }
      const row = isFound ? this.record(offset) : undefined;
      if (!row) {
        this.isOpen = wasOpen;
        return "more";
      }
      rows.push(row);
      kept.at = parser.at;
      kept.line = parser.line;
      this.next = { offset: window.offsetOf(parser.at), line: parser.line };
    }
    return "full";
  }

  /** Passes what lies between records, and tells whether one starts before the window ends. */
  private findRecord(): boolean {
    const { parser, window } = this;
    const { isArray } = this.framing;
    try {
      for (let byte = parser.peek(); parser.at < parser.end; byte = parser.peek()) {
        if (byte === Byte.openBrace && (this.isOpen || !isArray)) return true;
        if (!window.isLast && parser.at + BYTE_ORDER_MARK.length > parser.end) return false;
        if (isArray && byte === (this.isOpen ? Byte.closeBracket : Byte.openBracket)) this.isOpen = !this.isOpen;
        // Files that were joined keep their marks.
        else if (hasAt(parser.input, parser.at, BYTE_ORDER_MARK)) parser.at += BYTE_ORDER_MARK.length - 1;
        else if (byte !== Byte.comma && byte !== END_OF_FILE_MARK && (byte !== SEMICOLON || this.isOpen)) {
          if (isArray && !this.isOpen) throw this.broken("text follows the end of the array", parser.line);
          return true;
        }
        parser.at++;
      }
    } catch (error) {
      if (!(error instanceof BadSyntax)) throw error;
      if (window.isLast) throw cutShort(window.input, "a comment", this.kept.line);
    }
    return false;
  }

  /** `undefined` if the record goes on past the window. */
  private record(offset: number): Row | undefined {
    const { parser, window } = this;
    const { writer, at: start, line } = parser;
    const before = writer.at;
    let reason: string | undefined;
    try {
      if (!this.isOpen && parser.input[start] !== Byte.openBrace) throw new BadSyntax('a document starts with "{"');
      writer.room(ID_BYTES);
      writer.at += ID_BYTES;
      const type = parser.parse(this.types);
      if (parser.at >= parser.end && !window.isLast) return undefined;
      reason = parser.fault ?? (type === Type.object ? undefined : "It is a single value or an array, not a document");
      if (!isAscii(parser.bits) && !isUtf8(parser.input.subarray(start, parser.at))) reason = NOT_UTF8;
    } catch (error) {
      if (!(error instanceof BadSyntax)) throw error;
      reason = this.recover(start, line, error.message);
      if (reason === undefined) return undefined;
    }
    if (reason === undefined) return { offset, line, document: this.withId(before, offset) };
    writer.at = before;
    return { offset, line, bad: { reason: `${reason}.`, text: window.excerpt(start, parser.at) } };
  }

  /** Moves past a record with broken syntax and says why it is bad. `undefined` if that needs more text. */
  private recover(start: number, line: number, fault: string): string | undefined {
    const { parser, window } = this;
    if (parser.at >= parser.end - 1 && !window.isLast) return undefined;
    let extent = extentOf(window, start, this.framing);
    // The rest of a line that holds a whole array is many records, so its end is not worth waiting for.
    const isInLongLine = this.isOpen && extent === "open" && parser.end - parser.at > BATCH.bytes;
    if (extent === "open" && !window.isLast && !isInLongLine) return undefined;
    if (extent === "open" && parser.at >= parser.end) throw cutShort(window.input, "the record that starts here", line);
    if (extent === "open" && !this.isOpen && parser.line === line) extent = { end: parser.end, lines: 0 };
    if (typeof extent === "string") throw this.broken(fault, parser.line);
    const isAtEnd = window.isLast && extent.end >= parser.end;
    if (this.isOpen && isAtEnd) throw this.broken(fault, parser.line);
    const where = extent.lines > 0 && !isAtEnd ? ` (lines ${line} to ${line + extent.lines})` : "";
    parser.at = extent.end;
    parser.line = line + extent.lines;
    return `It is not valid JSON${where}: ${fault}`;
  }

  private broken(fault: string, line: number): Error {
    const advice =
      "The next record cannot be found safely. Correct the file, or export it with a document on each line.";
    return invalidFile(this.window.input.name, `it is not valid JSON: ${fault}. ${advice}`, line);
  }

  /** The document that was just written, after the room for an id at `before`. */
  private withId(before: number, offset: number): Buffer {
    const { buffer, at: end } = this.parser.writer;
    const start = before + ID_BYTES;
    for (let at = start + 4; at < end - 1; ) {
      if (hasAt(buffer, at + 1, ID_NAME)) return withIdFirst(buffer.subarray(start, end));
      const type = buffer[at] as number;
      while (buffer[at] !== 0) at++;
      at = endOfValue(buffer, type, at + 1);
    }
    putInt32(buffer, before, end - before);
    putId(buffer, before + 4, offset, this.request);
    return buffer.subarray(before, end);
  }
}
