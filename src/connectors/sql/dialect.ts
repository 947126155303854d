/** The interface that PostgreSQL, MySQL and SQL Server each implement. */

import type { Restriction } from "../../model/contracts/restrictions.js";
import type { Address } from "./connection/address.js";
import type { Syntax } from "./statements/tokens.js";
import type { Codec } from "./values/codec.js";

/** Values as lossless text, in the format that each column's codec reads. */
export type Row = (string | null)[];

export interface Column {
  name: string;
  /** The server's name or number for the type. */
  type: string;
  codec: Codec;
  /** Absent if the type cannot be a partitioning key. */
  key?: KeyType | undefined;
  /** A TIMESTAMP of MySQL, which unlike a DATETIME does not depend on the zone of its writer. */
  isInstant?: boolean;
  /** For an unsupported type: the expression to select instead. */
  workaround?: string;
}

export interface KeyType {
  /** What to compare and sort by, if not the column itself. */
  expression?(column: string): string;
  /** Formats a value of the expression as a SQL literal. */
  literal(value: string): string;
  isInteger?: boolean;
}

export interface Table {
  name: string;
  /** Qualified and quoted. */
  sql: string;
  primaryKey: string[];
  /** From the server's statistics, which may be far off. */
  estimatedRows: number;
  /** Every column, quoted, where `*` would leave some out. */
  columns?: string[] | undefined;
}

export type TableName = [schema: string, table: string];

export interface RowHandler {
  /** `size` is the row's approximate size in bytes. */
  row: (row: Row, size: number) => void;
  /** Called without an error only if the server confirmed that the result is complete. */
  end: (error?: unknown) => void;
}

/** A connection with one transaction, which is never committed. It runs one statement at a time. */
export interface Session {
  readonly database: string;
  readonly syntax: Syntax;
  /** The columns of a query's result, without fetching rows. */
  describe(query: QueryText): Promise<Column[]>;
  run(sql: string, handler: RowHandler): void;
  pause(): void;
  resume(): void;
  /** Also ends a running statement on the server. Never fails. */
  close(): Promise<void>;
}

/** What the server says that a session is doing. `waitingForClient` means idle, or blocked in sending. */
export type Activity = "working" | "waitingForClient" | "gone" | "unknown";

/** A session as a dialect makes it, with what is needed to tell a dead connection from a slow query. It is closed only once. */
export interface DriverSession extends Session {
  readonly bytesRead: number;
  /** Asks about this session over another one. */
  activity(other: Session): Promise<Activity>;
}

export interface QueryText {
  /** The query as it was written. */
  sql: string;
  /** A query that returns the same columns and no rows. */
  empty: string;
}

/** The query or table that a job reads. */
export interface SourceQuery extends QueryText {
  table: Table | undefined;
  /** The names of the result's columns. */
  columns: readonly string[];
}

/** What the column of `source.incremental` holds. A `localTime` has no zone. */
export type WatermarkKind = "instant" | "localTime" | "date" | "number" | "rowversion";

export interface OpenTransaction {
  /** Absent until it has written. */
  id?: string | undefined;
  /** In epoch milliseconds, if the server says. */
  startedAt?: number | undefined;
}

export interface WatermarkSupport {
  watermarkKind(column: Column): WatermarkKind | undefined;
  /** Selects the time in epoch milliseconds, and the lowest offset from UTC, in seconds, of the server's zone around now. */
  clock: string;
  /** Those of other sessions. `undefined` if the server cannot know them. */
  openTransactions(session: Session): Promise<OpenTransaction[] | undefined>;
  /** What makes the server show them. */
  openTransactionsFix: string;
}

export interface Dialect extends WatermarkSupport {
  connect(address: Address): Promise<DriverSession>;
  /** Resolves a name, given as its parts, to a table or view. */
  findTable(session: Session, parts: readonly string[]): Promise<Table | undefined>;
  tableNames(session: Session): Promise<TableName[]>;
  /** Finds the rows, columns or values that the server hides from this user. */
  restrictions(session: Session, sourceQuery: SourceQuery): Promise<Restriction[]>;
  /** Once `restrictions` has found none, the session fails any later statement that a restriction would affect. */
  enforcesRestrictions?: boolean;
  quote(name: string): string;
  isNull(expression: string): string;
  /** The clauses that limit a result: `top` follows SELECT, and `tail` follows ORDER BY. */
  limit(count: number, skipped?: number): { top: string; tail: string };
  /** An expression that reduces a timestamp to milliseconds, for a warning to suggest. */
  inMilliseconds(expression: string): string;
  count: "COUNT" | "COUNT_BIG";
  /** Classifies an error from the server. Returns `undefined` for any other error. */
  diagnose(error: unknown): Diagnosis | undefined;
}

export interface Diagnosis {
  kind: "login" | "database" | "denied" | "restricted" | "retryable" | "write" | "name" | "columns" | "statement";
  detail: string;
  fix?: string | undefined;
  /** For `name`: the table that the server does not know. */
  table?: string | undefined;
  /** For `name`: the column that the server does not know. */
  column?: string | undefined;
}

export function hiddenColumns(table: string, columns: readonly string[]): Restriction {
  const names = columns.map((name) => `"${name}"`).join(", ");
  const cause = `The table "${table}" has columns that * leaves out, so they are not copied: ${names}.`;
  return { code: "hidden_columns", cause, fix: "To copy them, name them in source.query." };
}
