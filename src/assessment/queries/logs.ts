/** Reads a workload from the logs of mongod and mongos. */
import { createReadStream } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { type Failure, messageOf, Refusal } from "../../model/errors.js";
import { sum } from "../../model/sum.js";
import type { Workload } from "../../model/workload.js";
import { type Bytes, eachLine, MAX_LINE } from "./lines.js";
import { parseLine, startsEntry } from "./log-line.js";
import { Tally } from "./tally.js";

export interface LogOptions {
  /** Only operations in these databases. By default, in all of the user's. */
  databases?: readonly string[] | undefined;
  /** Called for each piece that is read. Both figures are in bytes as stored, before they are unzipped. */
  onProgress?: (read: number, total: number) => void;
}

const EXPECTED =
  "Give the log of mongod or mongos (systemLog.path), plain or gzipped, or a folder of such logs. Unpack a zip or tar archive first.";

/** Reads a file, or every file in a folder and its subfolders. */
export async function readLogs(path: string, { databases, onProgress }: LogOptions = {}): Promise<Workload> {
  const reader = new LogReader(databases);
  const files = await filesIn(path, reader.gaps).catch((error: unknown) => {
    throw new Refusal("queries_unreadable", `The log ${path} cannot be read (${messageOf(error)}). ${EXPECTED}`);
  });
  const total = sum(files, ({ size }) => size);
  let read = 0;
  async function* bytesOf(file: string): AsyncGenerator<Buffer> {
    for await (const chunk of createReadStream(file, { highWaterMark: 1 << 18 }) as AsyncIterable<Buffer>) {
      yield chunk;
      read += chunk.length;
      // A log that is in use grows while it is read.
      onProgress?.(read, Math.max(read, total));
    }
  }
  for (const file of files) await reader.read(bytesOf(file.path), file.path);
  return reader.finish(path);
}

/** Reads one log from any bytes, such as standard input or `[Buffer.from(text)]`. `name` is for messages. */
export async function readLogStream(bytes: Bytes, name: string, databases?: readonly string[]): Promise<Workload> {
  const reader = new LogReader(databases);
  await reader.read(bytes, name);
  return reader.finish(name);
}

async function filesIn(path: string, gaps: Failure[]): Promise<{ path: string; size: number }[]> {
  const stats = await stat(path);
  if (!stats.isDirectory()) return [{ path, size: stats.size }];
  const files: { path: string; size: number }[] = [];
  for (const entry of (await readdir(path, { withFileTypes: true })).sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const inner = join(path, entry.name);
    try {
      // A link to a folder is not followed, since it may lead back here.
      if (entry.isDirectory() || (await stat(inner)).isFile()) files.push(...(await filesIn(inner, gaps)));
    } catch (error) {
      gaps.push({ code: "queries_incomplete", message: `${inner} cannot be read (${messageOf(error)}).` });
    }
  }
  return files;
}

class LogReader {
  readonly gaps: Failure[] = [];
  private readonly tally: Tally;
  /** The start of an operation in a text log, which prints the line breaks in a string as they are. */
  private unfinished = "";

  constructor(databases: readonly string[] | undefined) {
    this.tally = new Tally("log", databases);
  }

  async read(bytes: Bytes, name: string): Promise<void> {
    try {
      await eachLine(bytes, (line) => this.take(line.trim()));
    } catch (error) {
      // Errors of files, sockets and zlib have a code.
      if (typeof (error as { code?: unknown }).code !== "string") throw error;
      const message = `${name} could not be read to its end (${messageOf(error)}). What came before is counted.`;
      this.gaps.push({ code: "queries_incomplete", message });
    }
    this.endUnfinished();
    this.tally.restart();
  }

  finish(name: string): Workload {
    const { records, unreadable } = this.tally.reading;
    if (records === unreadable && (records > 0 || this.gaps.length > 0)) {
      const cause = this.gaps[0]?.message ?? `No line of ${name} is from a MongoDB log.`;
      throw new Refusal("queries_unreadable", `${cause} ${EXPECTED}`);
    }
    return { ...this.tally.finish(), gaps: this.gaps };
  }

  private take(line: string): void {
    if (!line) return;
    if (this.unfinished.length >= MAX_LINE || (this.unfinished && startsEntry(line))) this.endUnfinished();
    if (!this.unfinished) {
      this.tally.reading.records++;
      this.count(line);
    } else if (line.endsWith("ms")) {
      const whole = `${this.unfinished} ${line}`;
      this.unfinished = "";
      this.count(whole);
    } else this.unfinished += ` ${line}`;
  }

  private count(text: string, isCut = false): void {
    try {
      const line = parseLine(text);
      if (line === "unfinished") this.unfinished = text;
      else if (line === "unreadable") this.tally.reading.unreadable++;
      else if (line === "other") return;
      else if ("byTool" in line) this.tally.connected(line.connection, line.byTool);
      else this.tally.add(isCut ? { ...line, incomplete: "cut" } : line);
    } catch (error) {
      // Nested too deeply for the stack, which no server would have accepted.
      if (!(error instanceof RangeError)) throw error;
      this.tally.reading.unreadable++;
    }
  }

  private endUnfinished(): void {
    if (this.unfinished) this.count(`${this.unfinished} 0ms`, true);
    this.unfinished = "";
  }
}
