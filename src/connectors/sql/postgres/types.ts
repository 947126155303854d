/** Maps PostgreSQL's types to codecs. Every type has a text form, so all are supported. */

import { Type } from "../../../bson/raw.js";
import type { BsonWriter } from "../../../bson/writer.js";
import type { Column, KeyType, Row } from "../dialect.js";
import {
  boolean,
  type Codec,
  converted,
  hexBinary,
  quoted,
  text,
  uuid,
  writeField,
  writeString,
} from "../values/codec.js";
import { json } from "../values/json.js";
import { decimal, double, int32, int64, scaled } from "../values/numbers.js";
import { instant } from "../values/times.js";
import { literal } from "./quoting.js";

export interface Field {
  name: string;
  dataTypeID: number;
  dataTypeModifier: number;
}

/** Built-in types have the same numbers on every server. */
const Oid = {
  bool: 16,
  bytea: 17,
  name: 19,
  int8: 20,
  int2: 21,
  int4: 23,
  text: 25,
  oid: 26,
  json: 114,
  float4: 700,
  float8: 701,
  money: 790,
  inet: 869,
  bpchar: 1042,
  varchar: 1043,
  date: 1082,
  time: 1083,
  timestamp: 1114,
  timestamptz: 1184,
  interval: 1186,
  bit: 1560,
  numeric: 1700,
  uuid: 2950,
  jsonb: 3802,
} as const;

const timestamp = converted(isoOf, instant);

const CODECS: ReadonlyMap<number, Codec> = new Map([
  [Oid.bool, boolean],
  [Oid.bytea, converted((value) => value.slice("\\x".length), hexBinary)],
  [Oid.int2, int32],
  [Oid.int4, int32],
  [Oid.int8, int64],
  [Oid.oid, int64],
  [Oid.float4, double],
  [Oid.float8, double],
  [Oid.numeric, decimal],
  [Oid.json, json],
  [Oid.jsonb, json],
  [Oid.uuid, uuid],
  [Oid.date, timestamp],
  [Oid.timestamp, timestamp],
  [Oid.timestamptz, timestamp],
  ...[Oid.text, Oid.varchar, Oid.bpchar, Oid.name, Oid.time, Oid.interval, Oid.inet].map((oid): [number, Codec] => [
    oid,
    text,
  ]),
]);

/** The catalog query that `columnsOf` needs for domains, enums and arrays. `undefined` if all types have a codec. */
export function catalogQuery(fields: readonly Field[]): string | undefined {
  const unknown = fields.map(({ dataTypeID }) => dataTypeID).filter((oid) => !CODECS.has(oid));
  if (unknown.length === 0) return undefined;
  return `WITH RECURSIVE used(oid) AS (
      SELECT unnest('{${unknown.join()}}'::oid[])
      UNION SELECT unnest(ARRAY[t.typbasetype, t.typelem]) FROM used JOIN pg_catalog.pg_type t USING (oid))
    SELECT oid, CASE WHEN typtype = 'd' THEN 'domain' WHEN typtype = 'e' THEN 'enum'
        WHEN typoutput = 'pg_catalog.array_out'::regproc THEN 'array' WHEN typcategory = 'S' THEN 'string' END,
      CASE WHEN typtype = 'd' THEN typbasetype ELSE typelem END, typdelim, oid::regtype, typtypmod, scale(0::money::numeric)
    FROM used JOIN pg_catalog.pg_type USING (oid)`;
}

export function columnsOf(fields: readonly Field[], catalog: readonly Row[]): Column[] {
  const types = new Map(
    catalog.map(([oid, kind, inner, delimiter, name, modifier, moneyScale]) => [
      Number(oid),
      { kind, inner: Number(inner), delimiter, name, modifier: Number(modifier), moneyScale: Number(moneyScale) },
    ]),
  );
  const codecOf = (oid: number, modifier: number): Codec => {
    const type = types.get(oid);
    if (type?.kind === "domain") return codecOf(type.inner, type.modifier);
    if (type?.kind === "array") return arrayOf(codecOf(type.inner, modifier), types.get(type.inner)?.delimiter ?? ",");
    if (type && oid === Oid.money) return money(type.moneyScale);
    return oid === Oid.bit && modifier === 1 ? boolean : (CODECS.get(oid) ?? text);
  };
  const keyOf = (oid: number): KeyType | undefined => {
    const type = types.get(oid);
    // A domain over an enum has no operators of its own.
    if (type?.kind === "enum") return { literal, expression: (column) => `${column}::${type.name}` };
    if (oid === Oid.int2 || oid === Oid.int4 || oid === Oid.int8) return { literal, isInteger: true };
    const isOrdered = type?.kind === "string" || oid === Oid.money || (CODECS.has(oid) && CODECS.get(oid) !== json);
    return isOrdered ? { literal } : undefined;
  };
  return fields.map(({ name, dataTypeID: oid, dataTypeModifier }) => ({
    name,
    type: `${oid}`,
    codec: codecOf(oid, dataTypeModifier),
    key: keyOf(oid),
  }));
}

/** The server's locale decides the signs and separators, and also how many of the digits are a fraction. */
function money(scale: number): Codec {
  return converted((value) => scaled(/[-(]/.test(value), value.replace(/\D/g, ""), scale), decimal);
}

/** Converts "2024-01-31", "2024-01-31 12:00:00.5" or the same with "+00" to ISO 8601. The session's zone is UTC. */
function isoOf(value: string): string {
  const { length } = value;
  if (value[4] === "-" && value[length - 1] !== "C") {
    if (length === 10) return value;
    if (value[length - 3] === "+") return `${value.slice(0, 10)}T${value.slice(11, -3)}Z`;
    return `${value.slice(0, 10)}T${value.slice(11)}Z`;
  }
  const [, digits, day, time, era] = /^(\d+)(-\d\d-\d\d)(?: ([\d:.]+)(?:\+00)?)?( BC)?$/.exec(value) ?? [];
  if (digits === undefined) return value;
  // ISO 8601 calls 1 BC the year 0, and gives a sign to years that do not have four digits.
  const year = era ? 1 - Number(digits) : Number(digits);
  const written = year === 0 ? "0000" : `${year < 0 ? "-" : "+"}${`${Math.abs(year)}`.padStart(6, "0")}`;
  return `${written}${day}${time ? `T${time}Z` : ""}`;
}

type Item = string | null | Item[];

/**
 * An array whose lower bound is not 1, as in `[0:1]={a,b}`, stays text, because JSON and BSON cannot keep the bound.
 */
const hasBounds = (value: string): boolean => value.startsWith("[");

function arrayOf(element: Codec, delimiter: string): Codec {
  const toJson = (item: Item): string => {
    if (item === null) return "null";
    return typeof item === "string" ? element.json(item) : `[${item.map(toJson).join(",")}]`;
  };
  const write = (writer: BsonWriter, items: Item[]): number => {
    const start = writer.open();
    for (const [index, item] of items.entries()) {
      const name = Buffer.from(`${index}\0`);
      if (Array.isArray(item)) {
        writer.byte(Type.array);
        writer.bytes(name);
        write(writer, item);
      } else {
        writeField(writer, name, element, item);
      }
    }
    writer.close(start);
    return Type.array;
  };
  return {
    text: (value) => (hasBounds(value) ? value : toJson(parse(value, delimiter))),
    json: (value) => (hasBounds(value) ? quoted(value) : toJson(parse(value, delimiter))),
    bson: (writer, value) => (hasBounds(value) ? writeString(writer, value) : write(writer, parse(value, delimiter))),
  };
}

function parse(text: string, delimiter: string): Item[] {
  let at = 0;
  const item = (): Item => {
    if (text[at] === "{") return list();
    const start = at;
    if (text[at] === '"') {
      for (at++; at < text.length && text[at] !== '"'; at++) if (text[at] === "\\") at++;
      return text.slice(start + 1, at++).replace(/\\(.)/gs, "$1");
    }
    while (at < text.length && text[at] !== delimiter && text[at] !== "}") at++;
    const bare = text.slice(start, at);
    return bare === "NULL" ? null : bare;
  };
  const list = (): Item[] => {
    const items: Item[] = [];
    for (at++; at < text.length && text[at] !== "}"; ) {
      items.push(item());
      if (text[at] === delimiter) at++;
    }
    at++;
    return items;
  };
  return list();
}
