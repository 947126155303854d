/** Encodes rows as text, JSON or BSON. Whatever depends only on the columns is computed once. */
import type { Raw } from "../../bson/raw.js";
import { BsonWriter } from "../../bson/writer.js";
import type { RowConverter, Text } from "../../model/contracts/feed.js";
import type { Column, Row } from "./dialect.js";
import { writeField } from "./values/codec.js";

const ID = Buffer.from("_id\0");

export function readingOf(columns: readonly Column[]): RowConverter<Row> {
  const names = columns.map(({ name }) => name);
  const fields = columns.map(({ name, codec }, index) => ({
    name,
    index,
    codec,
    json: codec.json,
    jsonName: `${index === 0 ? "{" : ","}${JSON.stringify(name)}:`,
    bsonName: Buffer.from(`${name}\0`),
  }));
  const others = fields.filter(({ name }) => name !== "_id");
  const idFirst = [...fields.filter(({ name }) => name === "_id"), ...others];
  const writer = new BsonWriter();

  return {
    columns: names,

    text(column: string): (row: Row) => Text | null {
      const index = names.indexOf(column);
      const { text } = (columns[index] as Column).codec;
      return (row) => {
        const value = row[index];
        return value == null ? null : text(value);
      };
    },

    texts(row: Row): [string, Text][] {
      const texts: [string, Text][] = [];
      for (const { name, index, codec } of fields) {
        const value = row[index];
        if (value != null) texts.push([name, codec.text(value)]);
      }
      return texts;
    },

    json(row: Row): string {
      let object = "";
      for (const { index, jsonName, json } of fields) {
        const value = row[index];
        object += jsonName + (value == null ? "null" : json(value));
      }
      return `${object}}`;
    },

    document(row: Row, id?: Raw): Buffer {
      const start = writer.begin();
      if (id) {
        writer.byte(id.type);
        writer.bytes(ID);
        writer.bytes(id.bytes);
      }
      for (const { index, bsonName, codec } of id ? others : idFirst)
        writeField(writer, bsonName, codec, row[index] ?? null);
      writer.close(start);
      return writer.take();
    },
  };
}
