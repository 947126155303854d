/** What a format of data file implements. It sees only bytes: paths, gzip, checkpoints and rejects are the connector's. */
import { Refusal } from "../../model/errors.js";
import type { Job } from "../../model/schema.js";
import type { Warning } from "../../model/status.js";

/** The longest record of text. A 16 MB document of small numbers takes several times that as Extended JSON. */
export const MAX_RECORD_BYTES = 64 * 2 ** 20;
/** The deepest nesting that a MongoDB server stores. */
export const MAX_DEPTH = 180;

/** A file's content, after gzip if it is compressed. Offsets count bytes of that content, a byte order mark included. */
export interface Input {
  /** The path under the connection's root, for messages. */
  readonly name: string;
  /** Reads from `offset` to the end. Chunks are never empty, and the reader may `release` them. Leaving the loop closes the file. */
  chunks(offset: number): AsyncIterable<Buffer>;
}

/** A place between two records, from which reading can start. Lines count from 1. */
export interface Boundary {
  offset: number;
  line: number;
}

/** One record, and the boundary at which it starts. Reading from there gives this row first. */
export interface Row extends Boundary {
  /** BSON with `_id` first. Absent for a bad row. */
  document?: Buffer;
  /** With `idsOnly`: about how many bytes were left out of the document. */
  omitted?: number;
  /** For a bad row: a sentence that says why, without file and line, and the row's first few hundred characters. */
  bad?: { reason: string; text: string };
}

export interface Rows {
  rows: Row[];
  /** The boundary after the last of them. */
  next: Boundary;
  /** To `release` once these rows, and all before them, are no longer needed. */
  memory?: Buffer | undefined;
}

export interface ScanOptions {
  /** The job's `source`, for its `types`. */
  source: Job["source"];
  /** What the previous call returned as `progress`. */
  progress: unknown;
  /** Epoch milliseconds. */
  deadline: number;
  /** Look only at about the first megabyte, for a plan that must answer at once. The call must then finish. */
  preview: boolean;
}

export interface Scan<Schema> {
  /** Stored as JSON in the plan, so it must be small. */
  schema: Schema;
  /** The connector adds the namespace. */
  warnings: Warning[];
  /** Where the first record starts. */
  start: Boundary;
}

export interface ReadRequest {
  from: Boundary;
  /** The offset of a boundary at which to stop. Without it, reads to the end, and throws if the file is cut short. */
  to: number | undefined;
  /** Writes the 12 bytes of the ObjectId for a row without `_id` that starts at `offset`. */
  writeId(into: Buffer, at: number, offset: number): void;
  /** An earlier read of the same bytes found no bad row, so checks that cost time can be left out. */
  isValid?: boolean;
  /** Fields other than `_id` may be left out, as long as the same rows are bad. */
  idsOnly?: boolean;
}

export interface Format<Schema = unknown> {
  /** Stored in the plan. */
  readonly name: string;
  /** Whether a file that starts so is of this format. `head` is its first 64 KB, or all of it, and is not empty. */
  detect(head: Buffer): boolean;
  /** The first pass, which reads no more than it must. At the deadline it returns JSON `progress`, to be called again. */
  scan(input: Input, options: ScanOptions): Promise<Scan<Schema> | { progress: unknown }>;
  /** Gives the same rows whichever boundary it starts from, in batches of about one chunk. */
  read(input: Input, schema: Schema, request: ReadRequest): AsyncIterable<Rows>;
}

/** A file that cannot be read further: it is cut short, damaged or past a limit. `fault` ends with what to do. */
export function invalidFile(name: string, fault: string, line?: number): Refusal {
  return new Refusal("invalid_file", `${name}${line === undefined ? "" : `, line ${line}`}: ${fault}`);
}
