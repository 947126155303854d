/** Makes a document of a record's cells. An empty cell gives no field. */
import { Type } from "../../../bson/raw.js";
import { typeOf } from "../../../bson/types/declared.js";
import type { TypePath } from "../../../bson/types/paths.js";
import type { BsonWriter } from "../../../bson/writer.js";
import type { ReadRequest } from "../format.js";
import { ID_BYTES, putId } from "../text/batch.js";
import { type Cells, Quoting } from "./cells.js";
import { ColumnWriter, declaredTypeOf } from "./columns.js";
import { type Column, type Field, shapeOf, typesOf } from "./header.js";

const SPACE = 0x20;

export class DocumentMaker {
  /** Why the last record gave no document. */
  fault: string | undefined;
  private readonly columns: ColumnWriter[];
  private readonly id: Field | undefined;
  private readonly fields: Field[];
  /** The plain fields that no cell can make a row bad in, and the others. */
  private readonly safe: Field[];
  private readonly unsafe: Field[];

  /** With `quotesAll`, the file's writer quotes every cell, so `""` is not a deliberate empty string. */
  constructor(
    private readonly cells: Cells,
    columns: readonly Column[],
    types: TypePath | undefined,
    private readonly quotesAll: boolean,
  ) {
    this.columns = columns.map((column) => {
      const type = declaredTypeOf(column);
      return new ColumnWriter(column.name, typeof type === "string" ? typeOf(type) : type, typesOf(column.name, types));
    });
    const shape = shapeOf(columns);
    this.id = shape.find(({ key }) => key.toString() === "_id\0");
    this.fields = shape.filter((field) => field !== this.id);
    const isSafe = ({ column, columns: below }: Field): boolean => {
      const { type, isInferred = false } = columns[column] ?? {};
      return below.length === 1 && (type === "string" || (isInferred && type !== "json"));
    };
    this.safe = this.fields.filter(isSafe);
    this.unsafe = this.fields.filter((field) => !isSafe(field));
  }

  /** For the record that starts at `offset` in the file. `isPartial` leaves out the fields that cannot make it bad. */
  make(writer: BsonWriter, offset: number, request: ReadRequest, isPartial: boolean): Buffer | undefined {
    this.fault = undefined;
    const start = writer.open();
    if (!this.id || !this.write(writer, this.id)) {
      putId(writer.room(ID_BYTES), writer.at, offset, request);
      writer.at += ID_BYTES;
    }
    for (const field of isPartial ? this.unsafe : this.fields) this.write(writer, field);
    writer.close(start);
    if (this.fault === undefined) return writer.buffer.subarray(start, writer.at);
    writer.at = start;
    return undefined;
  }

  /** About how many bytes a partial document of the record lacks. */
  omittedBytes(): number {
    const { count, starts, ends } = this.cells;
    let bytes = 0;
    for (const { key, column } of this.safe) {
      const length = column < count ? (ends[column] as number) - (starts[column] as number) : 0;
      if (length > 0) bytes += 1 + key.length + (this.columns[column] as ColumnWriter).sizeOf(length);
    }
    return bytes;
  }

  private isFilled(column: number): boolean {
    const { cells } = this;
    if (column < 0 || column >= cells.count) return false;
    let from = cells.starts[column] as number;
    const to = cells.ends[column] as number;
    if ((this.columns[column] as ColumnWriter).isText) {
      return to > from || (cells.quoting[column] !== Quoting.none && !this.quotesAll);
    }
    const first = cells.bytes[from] as number;
    if (from < to && (first <= SPACE || first >= 0x80) && cells.text(column).trim() === "") from = to;
    return to > from;
  }

  private readonly hasValue = (field: Field | undefined): boolean =>
    field?.columns.some((column) => this.isFilled(column)) ?? false;

  /** Tells whether it wrote anything. */
  private write(writer: BsonWriter, field: Field): boolean {
    const hasCell = this.isFilled(field.column);
    const hasItems = field.items.length > 0 && field.items.some(this.hasValue);
    const hasFields = field.fields.length > 0 && field.fields.some(this.hasValue);
    if (!hasItems && !hasFields) {
      if (hasCell) this.writeCell(writer, field.key, field.column);
      return hasCell;
    }
    if (hasCell || (hasItems && hasFields)) {
      const names = field.columns.filter((column) => this.isFilled(column)).map((column) => this.columns[column]?.name);
      this.fault ??= `The columns "${names[0]}" and "${names.at(-1)}" give one field two values. Rename one of them`;
      return true;
    }
    writer.byte(hasItems ? Type.array : Type.object);
    writer.bytes(field.key);
    const start = writer.open();
    if (hasFields) for (const child of field.fields) this.write(writer, child);
    else this.writeItems(writer, field.items);
    writer.close(start);
    return true;
  }

  /** An empty cell before the last element is null, so that the others keep their places. */
  private writeItems(writer: BsonWriter, items: Field["items"]): void {
    const last = items.findLastIndex(this.hasValue);
    for (let index = 0; index <= last; index++) {
      const item = items[index];
      if (item && this.write(writer, item)) continue;
      writer.byte(Type.null);
      writer.cstring(`${index}`);
    }
  }

  private writeCell(writer: BsonWriter, key: Buffer, index: number): void {
    const column = this.columns[index] as ColumnWriter;
    const typeAt = writer.at;
    writer.byte(0);
    writer.bytes(key);
    const type = column.write(writer, this.cells, index);
    if (type === undefined) this.fault ??= column.fault;
    else writer.setByte(typeAt, type);
  }
}
