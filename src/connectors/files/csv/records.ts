/** Walks a file's records for both passes, and judges the faults that do not depend on types. */
import type { Types } from "../../../bson/types/paths.js";
import { type Boundary, type Input, invalidFile } from "../format.js";
import type { Encoding } from "../text/encoding.js";
import { TextWindow } from "../text/window.js";
import { Cells } from "./cells.js";
import type { Column } from "./header.js";

export interface CsvSchema {
  encoding: Encoding;
  separator: number;
  columns: Column[];
  /** Whether the file's writer quotes every cell. */
  quotesAll: boolean;
  /** Whether rows before the last lack cells. If none does, an unfinished last row shows that the file was cut. */
  isRagged: boolean;
  types?: Types | undefined;
}

export class CsvRecords {
  readonly cells: Cells;
  readonly window: TextWindow;
  /** The current record: its place in the window, and its first line. */
  start = 0;
  end = 0;
  line = 0;
  private nextLine: number;

  constructor(
    private readonly input: Input,
    private readonly schema: CsvSchema,
    from: Boundary,
  ) {
    this.cells = new Cells(schema.separator);
    this.window = new TextWindow(input, schema.encoding, from.offset);
    this.nextLine = from.line;
  }

  /** Reads more text, once `next` has given false. Gives false at the end of the file. */
  async advance(): Promise<boolean> {
    if (this.window.isLast) return false;
    await this.window.advance(this.end, this.nextLine);
    this.end = 0;
    return true;
  }

  /** Moves to the next record that is not blank, if the window holds all of it. */
  next(): boolean {
    const { cells, window, schema } = this;
    do {
      const end = this.end < window.end ? cells.read(window, this.end) : -1;
      if (end < 0) return false;
      this.start = this.end;
      this.end = end;
      this.line = this.nextLine;
      this.nextLine += cells.lines;
    } while (cells.isBlank());

    if (cells.flaw === "open quote") {
      const fault =
        "a quote is never closed, so the file is cut short or the quote is a stray one. Export the file again, or write the quote twice inside a quoted cell.";
      throw invalidFile(this.input.name, fault, this.line);
    }
    if (!cells.hasLineEnd && cells.count < schema.columns.length && !schema.isRagged) {
      const fault = `the file is cut short: its last row has ${cells.count} of ${schema.columns.length} cells. Export or copy it again. If the row is whole, add a line end after it.`;
      throw invalidFile(this.input.name, fault, this.line);
    }
    return true;
  }

  /** The boundary after the current record. */
  boundary(): Boundary {
    return { offset: this.window.offsetOf(this.end), line: this.nextLine };
  }

  /** Why the current record's cells cannot be matched with the columns. */
  fault(): string | undefined {
    const { cells } = this;
    const width = this.schema.columns.length;
    if (!cells.flaw && cells.filled <= width) return undefined;
    const lines = cells.lines > 1 ? ` The row takes up lines ${this.line} to ${this.line + cells.lines - 1}.` : "";
    if (cells.flaw) return `Text follows a closing quote.${lines} Write a quote inside a quoted cell twice`;
    return `It has ${cells.filled} cells, but the header has ${width}.${lines} Put quotes around a cell that holds the separator`;
  }
}
