/** Splits a source into ranges by finding boundary values of the partitioning key. */
import * as z from "zod";
import { defineState, type StepContext } from "../../model/contracts/step.js";
import { hasReadLimit, rowsPerRangeAtLimits } from "../../model/rate-limits.js";
import type { Job } from "../../model/schema.js";
import { pagesOf, rowsOf } from "./connection/pages.js";
import type { Server } from "./connection/server.js";
import type { Row, Session, Table } from "./dialect.js";
import type { Key } from "./statements/key.js";
import { type Relation, type Select, select } from "./statements/relation.js";

const RANGE_ROWS = 500_000;
const RANGE_MB = 256;
/** Below this, splitting takes longer than reading. */
const MIN_ROWS_TO_SPLIT = 2_000;
const MAX_RANGES = 10_000;
/** Bounds are stored in the job's state, so longer values are skipped. */
const MAX_BOUND_LENGTH = 4_096;
const SAMPLE_ROWS = 100;
const SAMPLE_MS = 3_000;
const COUNT_MS = 20_000;
const STEP_MS = 60_000;
/** A unique integer key is split arithmetically if it spans at most this many values per row. */
const MAX_VALUES_PER_ROW = 3;

interface SplitContext {
  job: Job;
  server: Server;
  relation: Relation;
  table: Table | undefined;
  key: Key;
}

const splitProgress = z.object({
  rowsEach: z.number(),
  stepsLeft: z.number(),
  bounds: z.array(z.string()),
  /** The last key value visited, whether or not it became a bound. */
  reached: z.string().optional(),
});
type SplitProgress = z.infer<typeof splitProgress>;

const splitState = defineState({ cut: splitProgress });

/** Returns the bounds in the server's sort order, or `undefined` if time ran out and it must be called again. */
export async function boundsOf(context: SplitContext, step: StepContext): Promise<string[] | undefined> {
  const state = splitState(step.state);
  if (state.cut === undefined) {
    const span = await denseSpan(context);
    const rows = span?.rows ?? (await countKeys(context));
    const rowsEach = await rowsPerRange(context, rows);
    if (rows !== undefined && rowsEach >= rows) return [];
    const ranges = Math.min(context.job.partitioning?.count ?? Math.ceil((rows ?? Infinity) / rowsEach), MAX_RANGES);
    if (span) return evenly(span, ranges);
    state.cut = { rowsEach, stepsLeft: ranges - 1, bounds: [] };
  }
  const progress = state.cut;
  const finished = await context.server.bestEffort(STEP_MS, async (session) => {
    const until = Math.min(step.deadline, Date.now() + STEP_MS / 10);
    do await findNextBound(context, session, progress);
    while (progress.stepsLeft > 0 && Date.now() < until);
    return progress.stepsLeft <= 0;
  });
  if (finished === undefined) {
    const message = `The source is too slow at sorting by "${context.key.name}" to split it evenly, so the last range holds all the remaining rows. Index that column, or choose another as partitioning.key.`;
    step.warnings.push({ code: "uneven_ranges", message });
  }
  return finished === false ? undefined : progress.bounds;
}

/** Finds the next bound by skipping one range's rows in key order, so skew and gaps do not matter. */
async function findNextBound(context: SplitContext, session: Session, progress: SplitProgress): Promise<void> {
  const { key } = context;
  const { reached, bounds, rowsEach } = progress;
  const where = reached === undefined ? `${key.sql} IS NOT NULL` : key.compared(">", reached);
  // `rowsEach` may be fractional. Rounding the running total keeps the remainder out of the last range.
  const skip = Math.max(0, Math.round(rowsEach * (bounds.length + 1)) - Math.round(rowsEach * bounds.length) - 1);
  const [found, following] = await selectRows(context, session, {
    what: `${key.sql} AS k`,
    where,
    orderBy: key.sql,
    limit: 2,
    skip,
  });
  const value = found?.[0];
  if (value == null || following === undefined || value === reached) {
    progress.stepsLeft = 0;
    return;
  }
  if (value.length <= MAX_BOUND_LENGTH && (await ascends(context, session, bounds.at(-1), value))) bounds.push(value);
  progress.reached = value;
  progress.stepsLeft--;
}

/**
 * Ranges cover each row exactly once only if their bounds ascend. Converting a value to text can change it, as with a
 * character that Unicode lacks, so the server must confirm that a row equals the value and is above the last bound.
 */
async function ascends(
  context: SplitContext,
  session: Session,
  last: string | undefined,
  value: string,
): Promise<boolean> {
  const { key } = context;
  if (key.form.isInteger) return true;
  const where = key.compared("=", value) + (last === undefined ? "" : ` AND ${key.compared(">", last)}`);
  return (await selectRows(context, session, { what: "1 AS found", where, limit: 1 })).length > 0;
}

/** The result may be fractional. */
async function rowsPerRange(context: SplitContext, rows: number | undefined): Promise<number> {
  const { partitioning: { count, sizeMB } = {}, concurrency = 4 } = context.job;
  const known = rows ?? context.table?.estimatedRows ?? 0;
  if (count !== undefined) return rows === undefined && known === 0 ? RANGE_ROWS : Math.max(1, known / count);
  const isSmall = sizeMB === undefined && rows !== undefined && rows < MIN_ROWS_TO_SPLIT;
  if (isSmall && !hasReadLimit(context.job)) return Infinity;

  const bytes = await rowBytes(context);
  const bySize = Math.max(1, ((sizeMB ?? RANGE_MB) * 2 ** 20) / bytes);
  const fitting = Math.min(bySize, rowsPerRangeAtLimits(context.job, bytes));
  const max = Math.max(sizeMB === undefined ? Math.min(fitting, RANGE_ROWS) : fitting, known / MAX_RANGES);
  if (rows === undefined) return max;
  // Rounded up, so that dividing the rows by it gives the same number of ranges again.
  const ranges = Math.max(Math.ceil(rows / max), sizeMB === undefined ? concurrency : 1);
  return Math.max(1, (rows / ranges) * (1 + Number.EPSILON * 4));
}

async function rowBytes(context: SplitContext): Promise<number> {
  const sql = select(context.server.dialect, context.relation, { limit: SAMPLE_ROWS });
  const sample = await context.server.bestEffort(SAMPLE_MS, async (session) => {
    for await (const page of pagesOf(session, sql)) return page;
    return undefined;
  });
  if (!sample) return 100;
  return sample.flat().reduce((sum, value) => sum + 4 + (value?.length ?? 0), 0) / sample.length;
}

async function countKeys(context: SplitContext): Promise<number | undefined> {
  const what = `${context.server.dialect.count}(${context.key.sql}) AS n`;
  const rows = await context.server.bestEffort(COUNT_MS, (session) => selectRows(context, session, { what }));
  return rows && Number(rows[0]?.[0]);
}

interface Span {
  min: bigint;
  width: bigint;
  rows: number;
}

/**
 * The span of a dense integer primary key. It can be split without a scan, since a range has at most one row per value.
 */
async function denseSpan(context: SplitContext): Promise<Span | undefined> {
  const { table, key } = context;
  const isUnique = table?.primaryKey.length === 1 && table.primaryKey[0] === key.name;
  if (!isUnique || !key.form.isInteger || table.estimatedRows < MIN_ROWS_TO_SPLIT * 10) return undefined;
  const what = `MIN(${key.sql}) AS least_key, MAX(${key.sql}) AS most_key`;
  const [min, max] =
    (await context.server.bestEffort(COUNT_MS, (session) => selectRows(context, session, { what })))?.[0] ?? [];
  if (min == null || max == null) return undefined;
  const width = BigInt(max) - BigInt(min) + 1n;
  if (width > table.estimatedRows * MAX_VALUES_PER_ROW) return undefined;
  return { min: BigInt(min), width, rows: Math.min(table.estimatedRows, Number(width)) };
}

function evenly({ min, width }: Span, ranges: number): string[] {
  const ends = Array.from(
    { length: ranges - 1 },
    (_, index) => min - 1n + (width * BigInt(index + 1)) / BigInt(ranges),
  );
  return [...new Set(ends.filter((end) => end >= min))].map(String);
}

function selectRows({ server, relation }: SplitContext, session: Session, parts: Select): Promise<Row[]> {
  return rowsOf(session, select(server.dialect, relation, parts));
}
