/** What a workload says about each collection: how often it is used, and by which fields. */
import { number } from "../model/replies/wording.js";
import { sum } from "../model/sum.js";
import type { Counters, Query, Workload } from "../model/workload.js";
import type { KeyUsage } from "./key-ranking.js";
import { keyFit } from "./queries/verdicts.js";
import type { Rates } from "./targets/sizing.js";

const READS = ["find", "aggregate", "count", "distinct", "mapReduce"];
/** A burst of a few seconds says little about a month. */
const MIN_SECONDS = 60;
const DAY_SECONDS = 86_400;

export function keyUsageOf(workload: Workload | undefined, namespace: string): KeyUsage | undefined {
  if (!workload) return undefined;
  const own = { ...workload, queries: workload.queries.filter((query) => query.namespace === namespace) };
  return (path) => keyFit(own, namespace, path);
}

export interface Load {
  /** `undefined` if nothing was measured. */
  ratesOf(namespace: string): Rates | undefined;
  /** A sentence on what the rates rest on. */
  basis: string;
}

/** Recorded queries may be only the slow ones, and counters are of one server, so the higher rate of the two counts. */
export function loadOf({ queries, counters }: Workload, documents: ReadonlyMap<string, number>): Load {
  const timed = queries.filter(({ firstSeen, lastSeen }) => firstSeen !== null && lastSeen !== null);
  const first = timed.reduce((least, { firstSeen }) => Math.min(least, firstSeen ?? least), Number.POSITIVE_INFINITY);
  const seconds = timed.reduce((most, { lastSeen }) => Math.max(most, ((lastSeen ?? first) - first) / 1000), 0);
  const spans = [
    ...(timed.length > 0 ? [{ what: "the queries recorded over", seconds }] : []),
    ...(counters ? [{ what: "the server's counters of the last", seconds: counters.seconds }] : []),
  ];
  if (spans.length === 0) {
    const basis =
      "No operations were measured, so Cosmos DB is priced at its least throughput, and serverless not at all.";
    return { ratesOf: () => undefined, basis };
  }
  const allDocuments = sum([...documents.values()]);
  return {
    ratesOf(namespace) {
      const own = timed.filter((query) => query.namespace === namespace);
      const recorded = perSecond(recordedIn(own), seconds);
      if (!counters) return recorded;
      const share = (documents.get(namespace) ?? 0) / Math.max(allDocuments, 1);
      const counted = perSecond(countedIn(counters, namespace, share), counters.seconds);
      return mapped(recorded, (rate, name) => Math.max(rate, counted[name]));
    },
    basis: [
      `The load is measured from ${spans.map((span) => `${span.what} ${spanText(span.seconds)}`).join(" and ")}.`,
      counters && "Counters include imports and tools, and leave out other members' reads.",
      counters?.collections.length === 0 && "They are of the whole server, and are shared out by collection size.",
      !counters && "What was not recorded is not priced.",
      spans.every((span) => span.seconds < DAY_SECONDS) && "That is less than a day, so the month may differ widely.",
    ]
      .filter(Boolean)
      .join(" "),
  };
}

function recordedIn(queries: readonly Query[]): Rates {
  const of = (operations: readonly string[], measure: (query: Query) => number): number =>
    sum(queries, (query) => (operations.includes(query.operation) ? measure(query) : 0));
  const documents = ({ count, written }: Query): number => Math.max(count, written);
  return {
    reads: of(READS, ({ count }) => count),
    returned: of(READS, ({ returned }) => returned),
    inserts: of(["insert"], documents),
    updates: of(["update", "findAndModify"], documents),
    deletes: of(["delete"], documents),
  };
}

function countedIn({ collections, operations }: Counters, namespace: string, share: number): Rates {
  if (collections.length === 0) {
    const { query = 0, insert = 0, update = 0, delete: deletes = 0 } = operations;
    return mapped({ reads: query, returned: 0, inserts: insert, updates: update, deletes }, (all) => all * share);
  }
  const {
    queries = 0,
    commands = 0,
    inserts = 0,
    updates = 0,
    deletes = 0,
  } = collections.find((one) => one.namespace === namespace) ?? {};
  return { reads: queries + commands, returned: 0, inserts, updates, deletes };
}

function perSecond(totals: Rates, seconds: number): Rates {
  return mapped(totals, (total) => total / Math.max(seconds, MIN_SECONDS));
}

function mapped(rates: Rates, change: (rate: number, name: keyof Rates) => number): Rates {
  const result = { ...rates };
  for (const name of Object.keys(rates) as (keyof Rates)[]) result[name] = change(rates[name], name);
  return result;
}

function spanText(seconds: number): string {
  if (seconds < MIN_SECONDS) return `${number(seconds)} s (counted as a minute)`;
  return seconds < 7200 ? `${number(seconds / 60)} min` : `${number(seconds / 3600)} h`;
}
