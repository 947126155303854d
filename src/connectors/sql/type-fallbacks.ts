/**
 * Warns of type fallbacks: dates and numbers that BSON cannot hold exactly, and that are therefore stored as strings.
 */
import { Type } from "../../bson/raw.js";
import { BsonWriter } from "../../bson/writer.js";
import type { Warning } from "../../model/status.js";
import { rowsOf } from "./connection/pages.js";
import type { Server } from "./connection/server.js";
import type { Column, Dialect } from "./dialect.js";
import { type Relation, select } from "./statements/relation.js";

const SAMPLE = { rows: 1000, ms: 3_000 };

/** Samples the first rows. Going by type alone would warn of nearly every PostgreSQL timestamp column. */
export async function typeFallbackWarnings(
  server: Server,
  relation: Relation,
  columns: readonly Column[],
): Promise<Warning[]> {
  const { dialect } = server;
  const candidates = columns.filter(({ codec }) => codec.fallsBackFrom);
  if (candidates.length === 0) return [];
  const what = candidates.map(({ name }) => `q.${dialect.quote(name)}`).join(", ");
  const sql = select(dialect, relation, { what, limit: SAMPLE.rows });
  const rows = (await server.bestEffort(SAMPLE.ms, (session) => rowsOf(session, sql))) ?? [];
  const writer = new BsonWriter();
  return candidates.flatMap((column, index) => {
    const values = rows.flatMap((row) => row[index] ?? []);
    const fallback = values.find((value) => column.codec.bson(writer, value) === Type.string);
    if (fallback === undefined) return [];
    return [warningFor(dialect, column, fallback)];
  });
}

/** The same columns, which put a warning into `found`, under their name, for the first value that falls back. */
export function noticingFallbacks(dialect: Dialect, columns: readonly Column[], found: Map<string, Warning>): Column[] {
  return columns.map((column) => {
    const { name, codec } = column;
    if (!codec.fallsBackFrom) return column;
    const bson = (writer: BsonWriter, value: string): number => {
      const type = codec.bson(writer, value);
      if (type === Type.string && !found.has(name)) found.set(name, warningFor(dialect, column, value));
      return type;
    };
    return { ...column, codec: { ...codec, bson } };
  });
}

function warningFor(dialect: Dialect, column: Column, value: string): Warning {
  return { code: "kept_as_text", message: messageFor(dialect, column, value), loss: `column:${column.name}` };
}

function messageFor(dialect: Dialect, { name, codec }: Column, value: string): string {
  const [column, type, example] = [dialect.quote(name), codec.fallsBackFrom, String(codec.text(value))];
  const message = (values: string, fix: string): string =>
    `The column "${name}" has ${values}. These arrive as strings, so that nothing is altered, and a query on the target for ${type} will not find them. For ${type} throughout, ${fix}.`;
  if (type === "numbers") {
    const fix = `round them in source.query, as in ROUND(${column}, 10) AS ${column}`;
    return message("numbers of more than 34 digits", fix);
  }
  if (/\.\d{4}/.test(example)) {
    const fix = `select ${dialect.inMilliseconds(column)} AS ${column}`;
    return message(`times finer than a millisecond, such as ${example}`, fix);
  }
  return message(`values that are no day of the calendar, such as ${example}`, "turn them into NULL in source.query");
}
