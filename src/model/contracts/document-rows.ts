/** Converts BSON documents as rows. */
import { fieldAt, Raw, Type } from "../../bson/raw.js";
import { exactFields, toRelaxedJson } from "../../bson/relaxed-json.js";
import { type RowConverter, type Text, UnfitRow } from "./feed.js";

const UUID = 4;

export const DOCUMENT_ROWS: RowConverter<Buffer> = {
  columns: undefined,
  text(column) {
    const path = column.split(".");
    return (document) => textOf(fieldAt(document, path));
  },
  texts: (document) =>
    rejectingInvalidUtf8(() => exactFields(document)).flatMap(([name, value]): [string, Text][] => {
      const text = textOf(value);
      return text === null ? [] : [[name, text]];
    }),
  json: (document) => jsonOf(Raw.document(document)),
  document: (document) => document,
};

/** A value's plain text, without Extended JSON's type wrapper where it has a plain form. */
function textOf(value: Raw | undefined): Text | null {
  if (!value || value.type === Type.null || value.type === Type.undefined) return null;
  if (value.type === Type.objectId || value.type === Type.decimal) return String(value.decode());
  if (value.type === Type.binData) {
    const bytes = value.bytes.subarray(5);
    const isUuid = value.bytes[4] === UUID && bytes.length === 16;
    return isUuid ? bytes.toString("hex").replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-") : bytes;
  }
  const json = jsonOf(value);
  if (value.type === Type.string) return JSON.parse(json) as string;
  return (value.type === Type.date && /^\{"\$date":"(.*)"\}$/.exec(json)?.[1]) || json;
}

function jsonOf(value: Raw): string {
  return rejectingInvalidUtf8(() => toRelaxedJson(value));
}

function rejectingInvalidUtf8<T>(decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw error instanceof TypeError ? new UnfitRow("The document holds text that is not valid UTF-8") : error;
  }
}
