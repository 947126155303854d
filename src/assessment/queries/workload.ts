/** Reads a workload from a server, joins workloads, and says how much of the traffic they hold. */
import type { WorkloadSource } from "../../model/contracts/workload.js";
import { sum } from "../../model/sum.js";
import type { Counters, Reading, Workload } from "../../model/workload.js";
import { isTool, operationNamed, profileEntry } from "./entry.js";
import { type Doc, docOf, numberOf, textOf, timeOf } from "./json.js";
import { namesTool } from "./log-line.js";
import { Tally } from "./tally.js";
import { mergeQueries, noTotals, widen } from "./totals.js";

const NO_WORKLOAD: Workload = { queries: [], readings: [], counters: null, gaps: [] };

/** Reads the counters and `$queryStats`, and with `profiler` each database's `system.profile`. */
export async function readServer(
  source: WorkloadSource,
  { databases, profiler }: { databases: readonly string[]; profiler: boolean },
): Promise<Workload> {
  const counters = await source.counters();
  const stats = new Tally("queryStats", databases);
  for await (const row of source.queryStats()) addQueryStats(stats, row);
  const parts = stats.reading.records > 0 ? [stats.finish()] : [];
  if (profiler) {
    const tally = new Tally("profiler", databases);
    for (const database of databases) {
      for await (const document of source.profile(database)) {
        tally.reading.records++;
        tally.add(profileEntry(document));
      }
    }
    parts.unshift(tally.finish());
  }
  return mergeWorkloads(...parts, { ...NO_WORKLOAD, counters, gaps: [...source.gaps] });
}

function addQueryStats(tally: Tally, row: Doc): void {
  const [key, metrics] = [docOf(row.key), docOf(row.metrics)];
  const [shape, client] = [docOf(key.queryShape), docOf(key.client)];
  const { db, coll } = docOf(shape.cmdNs);
  const operation = operationNamed(textOf(shape.command));
  const count = numberOf(metrics.execCount);
  tally.reading.records++;
  if (!operation || isTool(docOf(client.application).name) || namesTool(textOf(docOf(client.driver).name))) {
    tally.reading.leftOut += count;
    return;
  }
  // Newer servers group these two.
  const execution = { ...metrics, ...docOf(metrics.queryExec) };
  const command = { ...shape, hint: key.hint };
  tally.addTotals(`${textOf(db)}.${textOf(coll) || "$cmd"}`, operation, command, {
    ...noTotals(),
    count,
    examined: numberOf(docOf(execution.docsExamined).sum),
    returned: numberOf(docOf(execution.docsReturned).sum),
    slowestMs: numberOf(docOf(metrics.totalExecMicros).max) / 1000,
    firstSeen: timeOf(metrics.firstSeenTimestamp),
    lastSeen: timeOf(metrics.latestSeenTimestamp),
  });
}

/** Joins records of one deployment. An operation that several of them saw is counted once. */
export function mergeWorkloads(...workloads: Workload[]): Workload {
  return workloads.reduce(
    (a, b) => ({
      queries: mergeQueries(a.queries, b.queries),
      readings: [...a.readings, ...b.readings],
      counters: a.counters ?? b.counters,
      gaps: [...a.gaps, ...b.gaps],
    }),
    NO_WORKLOAD,
  );
}

export interface Coverage {
  operations: number;
  /** From the first operation seen to the last. */
  seconds: number;
  /** About how much of the traffic was seen, from 0 to 1. It needs the server's counters. */
  share: number | null;
  unreadableLines: number;
  summary: string;
}

const SOURCE_NAMES: Record<Reading["source"], string> = {
  log: "the log",
  profiler: "the profiler",
  queryStats: "$queryStats",
};

/** `databases` are those that the workload was limited to. */
export function coverageOf({ queries, readings, counters }: Workload, databases?: readonly string[]): Coverage {
  const operations = sum(queries, ({ count }) => count);
  const span = noTotals();
  for (const query of queries) widen(span, query);
  const seconds = ((span.lastSeen ?? 0) - (span.firstSeen ?? 0)) / 1000;
  const counted = counters ? countedOperations(counters, databases) : 0;
  // For a record from before the server's last start, the traffic is taken to have run at today's mean rate.
  const isOlder = counters !== null && (span.firstSeen ?? counters.since) < counters.since;
  const expected = isOlder ? (counted * Math.max(seconds, 1)) / Math.max(counters.seconds, 1) : counted;
  const share = expected > 0 ? Math.min(1, operations / expected) : null;
  const unreadableLines = sum(readings, ({ unreadable }) => unreadable);
  const used = readings.filter((reading) => reading.operations > 0);

  const sentences = [
    operations === 0
      ? "No query of the application was seen, so none was checked. Give a log or the profiler's record of a typical day."
      : `${operations} operations in ${queries.length} shapes were seen, in ${[...new Set(used.map(({ source }) => SOURCE_NAMES[source]))].join(" and ")}.`,
  ];
  if (operations > 0 && share !== null) {
    const percent = share < 0.01 ? "under 1%" : `about ${Math.round(share * 100)}%`;
    const whole = isOlder ? "the server's mean rate gives for that time" : "the server has counted since it started";
    sentences.push(`That is ${percent} of what ${whole}.`);
  } else if (operations > 0) sentences.push("Without the server's counters, their share of the workload is not known.");
  for (const { source, fastestMs } of used) {
    if (source === "queryStats") sentences.push("$queryStats may be a sample, and on most servers has only reads.");
    else if (fastestMs) {
      sentences.push(`No operation in ${SOURCE_NAMES[source]} took under ${fastestMs} ms, so quick ones are missing.`);
    } else if (source === "log") sentences.push("A log has only what took longer than slowms, and not all queries.");
    else
      sentences.push("The profiler keeps only its latest operations, and omits an update's or delete's transaction.");
  }
  if (unreadableLines > 0) sentences.push(`${unreadableLines} of the log's lines could not be read.`);
  return { operations, seconds, share, unreadableLines, summary: sentences.join(" ") };
}

function countedOperations({ collections, operations }: Counters, databases: readonly string[] | undefined): number {
  if (collections.length === 0) return sum(["query", "insert", "update", "delete"], (name) => operations[name] ?? 0);
  const wanted = collections.filter(({ namespace }) => databases?.includes(namespace.split(".", 1)[0] ?? "") ?? true);
  return sum(wanted, (row) => row.queries + row.inserts + row.updates + row.deletes + row.commands);
}
