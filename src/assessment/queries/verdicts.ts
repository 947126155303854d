/** Says of each query in a workload whether it will work on a target, and how well a shard key suits the workload. */
import { AZURE_DOCUMENTDB_QUERIES } from "../../model/profiles/azure-documentdb-queries.js";
import { COSMOS_RU_QUERIES } from "../../model/profiles/cosmos-ru-queries.js";
import type { QuerySupport } from "../../model/profiles/query-support.js";
import { sum } from "../../model/sum.js";
import type { Query, Workload } from "../../model/workload.js";
import { changesDocuments, type Finding, featureFindings, isRead, RULES, type TargetCollection } from "./rules.js";
import { bareShape, shapeOf } from "./shape.js";
import { noTotals } from "./totals.js";

export type { TargetCollection };
export type TargetKind = "ru" | "serverless" | "documentdb";

export interface Verdict extends Pick<Query, "namespace" | "operation" | "shape" | "count"> {
  verdict: "works" | Finding["verdict"];
  reason: string;
  fix: string | null;
  /** The page of the service's documentation that the verdict rests on. */
  source: string | null;
  /** An index that it needs, whatever else is wrong with it. */
  index: NonNullable<Finding["index"]> | null;
}

const SUPPORT: Record<TargetKind, QuerySupport> = {
  ru: COSMOS_RU_QUERIES,
  serverless: COSMOS_RU_QUERIES,
  documentdb: AZURE_DOCUMENTDB_QUERIES,
};
const WORST_FIRST = ["fails", "unknown", "fans_out", "works"] as const;
const MAX_VIEW_DEPTH = 20;

const INCOMPLETE = {
  cut: [
    "The record of it was cut, so a part such as its sort may be missing.",
    "Raise maxLogSizeKB, and log it again.",
  ],
  ambiguous: ["A string in it has quotes, which a text log does not escape.", "Read it from the profiler instead."],
  overflow: ["There were too many shapes to keep them all.", "Assess one database at a time, or a shorter log."],
} as const;

/**
 * Counted features that the server itself, its tools or Cosmoferry use, so their counts say nothing. The server counts
 * `$jsonSchema` for each validator that it loads, and a time series has one.
 */
const NOT_ONLY_APPLICATIONS = new Set(
  `$collStats $indexStats $currentOp $queryStats $listLocalSessions $listSessions $listCatalog $planCacheStats
  $shardedDataDistribution $mergeCursors $bsonSize $rand $sampleRate $unionWith $const $comment $meta
  $alwaysTrue $alwaysFalse $jsonSchema`.split(/\s+/),
);

/** The worst verdicts come first, and among them the most frequent queries. */
export function judgeWorkload(
  workload: Workload,
  target: TargetKind,
  collections: readonly TargetCollection[],
): Verdict[] {
  const byName = new Map(collections.map((collection) => [collection.namespace, collection]));
  const support = SUPPORT[target];
  const verdicts = workload.queries.map((query) => judge(query, support, byName));
  const rank = ({ verdict }: Verdict): number => WORST_FIRST.indexOf(verdict);
  return [...verdicts, ...judgeCounters(workload, support)].sort((a, b) => rank(a) - rank(b) || b.count - a.count);
}

/** The indexes that the verdicts ask for, each once, by the collection's name on the source. */
export function indexesToAdd(verdicts: readonly Verdict[]): Map<string, NonNullable<Verdict["index"]>[]> {
  const indexes = new Map<string, NonNullable<Verdict["index"]>[]>();
  for (const { namespace, index } of verdicts) {
    const known = indexes.get(namespace) ?? [];
    if (!index || known.some((other) => JSON.stringify(other) === JSON.stringify(index))) continue;
    indexes.set(namespace, [...known, index]);
  }
  return indexes;
}

export interface KeyFit {
  /** Reads, updates and deletes whose filter is known. An insert always goes to one partition, and is not counted. */
  operations: number;
  /** The share of them that stay on one partition, or null if there are none. */
  singlePartitionShare: number | null;
  /** Updates and deletes that lack the key, which request-unit accounts refuse. */
  writesWithoutKey: number;
  /** Operations in transactions, which request-unit accounts refuse under any shard key. */
  inTransactions: number;
}

/** How a collection's queries would fare with `path` as its shard key. */
export function keyFit({ queries }: Workload, namespace: string, path: string): KeyFit {
  const own = queries.filter((query) => query.namespace === namespace && !query.incomplete);
  const filtering = own.filter((query) => isRead(query) || changesDocuments(query));
  const lacking = filtering.filter(({ equality }) => !equality.includes(path));
  const total = (some: Query[]): number => sum(some, ({ count }) => count);
  const operations = total(filtering);
  return {
    operations,
    singlePartitionShare: operations > 0 ? 1 - total(lacking) / operations : null,
    writesWithoutKey: total(lacking.filter(changesDocuments)),
    inTransactions: total(own.filter(({ transaction }) => transaction)),
  };
}

function judge(query: Query, support: QuerySupport, collections: ReadonlyMap<string, TargetCollection>): Verdict {
  if (query.incomplete) {
    const [reason, fix] = INCOMPLETE[query.incomplete];
    return verdictOf(query, support, [{ verdict: "unknown", reason, fix, source: "" }]);
  }
  const run = support.views ? throughViews(query, collections) : query;
  // A collection that the source lacks would be created by its first write, with no shard key and no other index.
  const collection = collections.get(run.namespace) ?? { namespace: run.namespace, indexes: [] };
  const findings = RULES.flatMap((rule) => rule(run, { support, collection, collections }));
  return verdictOf(query, support, findings);
}

/** A query on a view runs the view's stages on the view's collection. */
function throughViews(query: Query, collections: ReadonlyMap<string, TargetCollection>): Query {
  let run = query;
  for (let depth = 0; depth < MAX_VIEW_DEPTH; depth++) {
    const view = collections.get(run.namespace)?.view;
    if (!view) break;
    const namespace = `${run.namespace.split(".", 1)[0]}.${view.viewOn}`;
    const inner = shapeOf(namespace, "aggregate", { pipeline: view.pipeline });
    const features = [...new Set([...run.features, ...inner.features])];
    run = { ...run, namespace, features, equality: [...run.equality, ...inner.equality] };
  }
  return run;
}

/** What the server has counted but no query that was seen uses. Only what may not work is listed. */
function judgeCounters({ counters, queries }: Workload, support: QuerySupport): Verdict[] {
  const seen = new Set(queries.flatMap(({ operation, features }) => [operation, ...features]));
  return Object.entries(counters?.features ?? {}).flatMap(([name, count]) => {
    if (seen.has(name) || NOT_ONLY_APPLICATIONS.has(name) || name.startsWith("$_")) return [];
    const query = { ...bareShape("*", "*"), ...noTotals(), shape: { uses: name }, count };
    return featureFindings([name], support).map((finding) => {
      const reason = `${finding.reason} The server has counted its use, but not in which database.`;
      return verdictOf(query, support, [{ ...finding, reason }]);
    });
  });
}

function verdictOf(query: Query, support: QuerySupport, findings: Finding[]): Verdict {
  const { namespace, operation, count, transaction } = query;
  const verdict = WORST_FIRST.find((name) => findings.some((finding) => finding.verdict === name)) ?? "works";
  const worst = findings.filter((finding) => finding.verdict === verdict);
  const joined = (texts: string[]): string => [...new Set(texts)].join(" ");
  return {
    namespace,
    operation,
    shape: transaction ? { ...query.shape, transaction: transaction.collections } : query.shape,
    count,
    verdict,
    reason: joined(worst.map(({ reason }) => reason)) || `${support.name} supports all that it uses.`,
    fix: joined(worst.map(({ fix }) => fix)) || null,
    source: (worst[0]?.source ?? support.sources.features) || null,
    index: findings.find(({ index }) => index)?.index ?? null,
  };
}
