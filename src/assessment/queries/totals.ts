/** Adds up the runs of each shape, in bounded memory. */
import type { Query, Shape, Totals } from "../../model/workload.js";
import { bareShape } from "./shape.js";

const MAX_SHAPES = 5_000;
/** In characters of JSON, for all shapes together. */
const MAX_TEXT = 4_000_000;
/** Further shapes are counted by collection and operation, in at most this many rows. */
const MAX_OVERFLOW_ROWS = 1_000;

export function noTotals(): Totals {
  return {
    count: 0,
    examined: 0,
    returned: 0,
    written: 0,
    slowestMs: 0,
    longestTransactionMs: 0,
    firstSeen: null,
    lastSeen: null,
  };
}

type Span = Pick<Totals, "firstSeen" | "lastSeen">;

export function widen(span: Span, { firstSeen, lastSeen }: Span): void {
  if (firstSeen !== null) span.firstSeen = Math.min(span.firstSeen ?? firstSeen, firstSeen);
  if (lastSeen !== null) span.lastSeen = Math.max(span.lastSeen ?? lastSeen, lastSeen);
}

export function addTo(totals: Totals, more: Totals): Totals {
  totals.count += more.count;
  totals.examined += more.examined;
  totals.returned += more.returned;
  totals.written += more.written;
  totals.slowestMs = Math.max(totals.slowestMs, more.slowestMs);
  totals.longestTransactionMs = Math.max(totals.longestTransactionMs, more.longestTransactionMs);
  widen(totals, more);
  return totals;
}

const FIELDS = Object.keys(bareShape("", ""));

/** Without the fields' names, which halves the work for each line. Every shape has its fields in `bareShape`'s order. */
const keyOf = (shape: Shape): string => JSON.stringify(Object.values(shape));

function shapeFrom(key: string): Shape {
  const shape: Record<string, unknown> = bareShape("", "");
  const values = JSON.parse(key) as unknown[];
  for (const [at, name] of FIELDS.entries()) shape[name] = values[at];
  return shape as Shape;
}

/** Shapes are kept as JSON text, which is small and holds no reference to the log's text. */
export class ShapeTotals {
  private readonly rows = new Map<string, Totals>();
  private text = 0;

  add(shape: Shape, totals: Totals): void {
    const key = keyOf(shape);
    const row = this.rows.get(key) ?? this.newRow(key, shape);
    addTo(row, totals);
  }

  get size(): number {
    return this.rows.size;
  }

  list(): [Shape, Totals][] {
    return [...this.rows].map(([key, totals]) => [shapeFrom(key), totals]);
  }

  private newRow(key: string, { namespace, operation }: Shape): Totals {
    if (this.rows.size < MAX_SHAPES && this.text + key.length <= MAX_TEXT) {
      this.text += key.length;
      return this.row(key);
    }
    const overflow = keyOf(bareShape(namespace, operation, "overflow"));
    const fits = this.rows.has(overflow) || this.rows.size < MAX_SHAPES + MAX_OVERFLOW_ROWS;
    return this.row(fits ? overflow : keyOf(bareShape("*", "*", "overflow")));
  }

  private row(key: string): Totals {
    const row = this.rows.get(key) ?? noTotals();
    this.rows.set(key, row);
    return row;
  }
}

/**
 * Joins two records of the same traffic, such as a log and the profiler. A shape that both saw in the same period gets
 * the larger count, and not the sum. Only one of them may have seen that some runs were in a transaction.
 */
export function mergeQueries(first: readonly Query[], second: readonly Query[]): Query[] {
  const groups = new Map<string, [Query[], Query[]]>();
  for (const [side, queries] of [first, second].entries()) {
    for (const query of queries) {
      const key = JSON.stringify([query.namespace, query.operation, query.shape, query.features, query.incomplete]);
      const group = groups.get(key) ?? [[], []];
      groups.set(key, group);
      group[side]?.push(query);
    }
  }
  return [...groups.values()].flatMap(([a, b]) => mergeRuns(a, b)).sort((a, b) => b.count - a.count);
}

function mergeRuns(a: Query[], b: Query[]): Query[] {
  const [inA, inB] = [a.reduce(addTo, noTotals()), b.reduce(addTo, noTotals())];
  if (a.length === 0 || b.length === 0 || isBefore(inA, inB) || isBefore(inB, inA)) return sumRuns([...a, ...b]);
  const [larger, all] = inA.count >= inB.count ? [a, inA] : [b, inB];
  const [ofA, ofB] = [a.filter(({ transaction }) => transaction), b.filter(({ transaction }) => transaction)];
  const inTransactions = ofA.reduce(addTo, noTotals()).count >= ofB.reduce(addTo, noTotals()).count ? ofA : ofB;
  const counted = inTransactions.reduce(addTo, noTotals());
  if (all.count <= counted.count) return inTransactions;
  const rest = (name: "count" | "examined" | "returned" | "written"): number => Math.max(0, all[name] - counted[name]);
  const totals = {
    count: rest("count"),
    examined: rest("examined"),
    returned: rest("returned"),
    written: rest("written"),
  };
  return [
    ...inTransactions,
    { ...(larger[0] as Query), ...all, ...totals, longestTransactionMs: 0, transaction: null },
  ];
}

/** Two records of one operation may differ a little in their time. */
const CLOCK_SLACK_MS = 5_000;

function isBefore({ lastSeen }: Span, { firstSeen }: Span): boolean {
  return lastSeen !== null && firstSeen !== null && lastSeen + CLOCK_SLACK_MS < firstSeen;
}

function sumRuns(queries: Query[]): Query[] {
  const sums = new Map<string, Query>();
  for (const query of queries) {
    const key = JSON.stringify(query.transaction);
    const earlier = sums.get(key);
    if (earlier) addTo(earlier, query);
    else sums.set(key, { ...query });
  }
  return [...sums.values()];
}
