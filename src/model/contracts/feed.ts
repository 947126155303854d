/**
 * The source of a load, whose rows must be converted for the target: a SQL query, or a collection that goes to Redis.
 * It is read once, to its end, and staged before the target is touched.
 */
import type { Raw } from "../../bson/raw.js";
import type { Namespace } from "../selection.js";
import type { Warning } from "../status.js";
import type { StepContext } from "./step.js";

/** A value as text. Binary values stay bytes. */
export type Text = string | Buffer;

/** Converts rows. These functions run for every row, and throw `UnfitRow` if one cannot be converted without loss. */
export interface RowConverter<Row> {
  /** The unique column names, in order. Absent if rows can have different fields. */
  readonly columns: readonly string[] | undefined;
  /** Returns a function that gives one value, or `null` for a NULL or a missing field. The column must exist. */
  text(column: string): (row: Row) => Text | null;
  /** Every value but the NULLs. */
  texts(row: Row): [column: string, value: Text][];
  /** A JSON object, with every digit of every number. */
  json(row: Row): string;
  /** BSON, with `_id` first: `id` if it is given, and otherwise the row's own. */
  document(row: Row, id?: Raw): Buffer;
}

/** A row that cannot be converted. It becomes a reject. */
export class UnfitRow extends Error {}

/** A row that has no value for its id or key. */
export class RowWithoutId extends UnfitRow {}

/** A row that lacks a column of its id or key template. */
export class MissingColumn extends RowWithoutId {
  constructor(
    message: string,
    readonly column: string,
    readonly field: string,
  ) {
    super(message);
  }
}

/** A watermark, with what the next run needs to move it. */
export interface Mark {
  /** Identifies the columns that the rows had. */
  shape: string;
  /** No row below this value can still appear. Absent if no row has such a value. */
  value?: string | undefined;
  /** A higher value, which counts once these transactions have ended. */
  pending?: { value: string; transactions: string[] } | undefined;
}

/** A feed that can tell which rows have changed. */
export interface Increments {
  readonly shape: string;
  /** Call this before any row is read. `since` is the watermark that the run reads from, unless it is a full one. */
  mark(before: Mark | undefined, since: string | undefined, warnings: Warning[]): Promise<Mark>;
}

/** Opening a feed checks its query without fetching rows, and throws a `Refusal` if it cannot work. */
export interface Feed<Row = unknown> {
  /** Its name in the job's status and rejects. */
  readonly namespace: Namespace;
  readonly reading: RowConverter<Row>;
  /** Present with `source.incremental`. */
  readonly increments?: Increments | undefined;
  /** The number of rows, if the server can count them within a few seconds. */
  count(): Promise<number | undefined>;
  /** Warnings about its first rows, for an assessment. `cut` adds the same ones to its context. */
  warnings?(): Promise<Warning[]>;
  /**
   * Splits the rows into one or more disjoint ranges, each as text that only `read` understands. Returns `undefined` to
   * be called again with the same step state. With the watermark `since`, they hold only the rows changed since then.
   */
  cut(context: StepContext, since?: string): Promise<string[] | undefined>;
  /**
   * Streams a range from its start, or with `undefined` everything, in pages of about a megabyte at most, and no faster
   * than they are taken. Leaving the loop or aborting the signal ends the query on the server. A feed that can choose
   * the size of its requests keeps them within `maxPageBytes()`.
   */
  read(range: string | undefined, signal: AbortSignal, maxPageBytes?: () => number): AsyncIterable<Row[]>;
}
