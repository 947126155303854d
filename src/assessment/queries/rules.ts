/** What may keep a query from working on a target. Each rule is a pure function of the query and the target's profile. */
import { Form, type QuerySupport } from "../../model/profiles/query-support.js";
import type { Query } from "../../model/workload.js";
import { isHidden } from "./field-names.js";

/** A collection or view, as the target will have it. */
export interface TargetCollection {
  /** Its name on the source, as in the workload. */
  namespace: string;
  shardKey?: string | null | undefined;
  /** Only those that the target will really have, with the ones that the job adds. */
  indexes: readonly { key: Readonly<Record<string, unknown>>; partialFilterExpression?: unknown }[];
  /** For a view: the collection that it reads, and its pipeline in Extended JSON. */
  view?: { viewOn: string; pipeline: readonly unknown[] } | undefined;
}

export interface Finding {
  verdict: "fans_out" | "fails" | "unknown";
  reason: string;
  fix: string;
  source: string;
  /** The index that is the fix, in the form of an entry of `target.collections.X.indexes`. */
  index?: { key: Record<string, number> };
}

export interface Context {
  support: QuerySupport;
  /** Absent for an operation on no collection. */
  collection: TargetCollection | undefined;
  collections: ReadonlyMap<string, TargetCollection>;
}

type Rule = (query: Query, context: Context) => Finding[];

const TRY_IT = "Try it on the target before you cut over.";
const READS = new Set(["find", "aggregate", "count", "distinct", "mapReduce"]);
const CHANGES = new Set(["update", "delete", "findAndModify"]);

export const isRead = ({ operation }: Query): boolean => READS.has(operation);
export const changesDocuments = ({ operation }: Query): boolean => CHANGES.has(operation);

export function featureFindings(names: readonly string[], support: QuerySupport): Finding[] {
  const { name, sources } = support;
  return names.flatMap((feature): Finding[] => {
    if (support.supported.has(feature)) return [];
    const fix = support.unsupported.find((entry) => entry.names.includes(feature))?.fix;
    const source = sources.features;
    if (fix) return [{ verdict: "fails", reason: `${name} does not support ${feature}.`, fix, source }];
    return [{ verdict: "unknown", reason: `${name}'s documentation does not cover ${feature}.`, fix: TRY_IT, source }];
  });
}

const features: Rule = (query, { support }) => featureFindings([query.operation, ...query.features], support);

const sortIndex: Rule = ({ sort, features }, { support, collection }) => {
  if (!support.sortsNeedIndex || !collection || collection.view || sort.length === 0) return [];
  if (features.includes(Form.compoundModifySort)) return [];
  const source = support.sources.sorts;
  const paths = sort.map(([path]) => path);
  if (sort.length === 1 && ["_id", collection.shardKey].includes(paths[0])) return [];
  const serving = collection.indexes.filter(({ key }) => serves(Object.entries(key), sort));
  if (serving.some((index) => !index.partialFilterExpression)) return [];
  const needs = `${support.name} sorts only by an index`;
  if (serving.length > 0 || paths.some(isHidden)) {
    const doubt = serving.length > 0 ? "the one that fits is partial" : "a field's name looks like a value";
    return [{ verdict: "unknown", reason: `${needs}, and ${doubt}.`, fix: TRY_IT, source }];
  }
  const reason = `${needs} with exactly the sort's fields, and ${collection.namespace} will have none on ${paths.join(", ")}.`;
  if (sort.length > support.indexFields) {
    return [{ verdict: "fails", reason, fix: `Sort on at most ${support.indexFields} fields.`, source }];
  }
  // An index serves its reverse too, so sorts in both directions ask for the same one.
  const key = Object.fromEntries(sort.map(([path, direction]) => [path, direction * (sort[0]?.[1] ?? 1)]));
  const isNested = sort.length > 1 && paths.some((path) => path.includes("."));
  const fix = `Add the index ${JSON.stringify(key)}.${isNested ? " The account needs EnableUniqueCompoundNestedDocs for it." : ""}`;
  return [{ verdict: "fails", reason, fix, source, index: { key } }];
};

function serves(key: [string, unknown][], sort: Query["sort"]): boolean {
  if (key.length !== sort.length) return false;
  const [first = ""] = key[0] ?? [];
  if (key.length === 1 && first.endsWith("$**")) return `${sort[0]?.[0]}.`.startsWith(first.slice(0, -3));
  const matches = (sign: number): boolean =>
    sort.every(([path, direction], at) => key[at]?.[0] === path && Math.sign(Number(key[at][1])) === sign * direction);
  return matches(1) || matches(-1);
}

const geoIndex: Rule = ({ features }, { support, collection }) => {
  const operator = features.find((name) => ["$near", "$nearSphere", "$geoNear"].includes(name));
  const kinds = collection?.indexes.flatMap(({ key }) => Object.values(key)) ?? [];
  if (!operator || !collection || collection.view || kinds.includes("2dsphere") || kinds.includes("2d")) return [];
  const reason = `${operator} needs a geospatial index, and ${collection.namespace} will have none.`;
  const fix = "Store the places as GeoJSON, and add a 2dsphere index.";
  return [{ verdict: "fails", reason, fix, source: support.sources.sorts }];
};

const views: Rule = ({ namespace, joins }, { support, collections }) =>
  [namespace, ...joins]
    .filter((name) => !support.views && collections.get(name)?.view)
    .map((name) => ({
      verdict: "fails",
      reason: `${name} is a view, which is not created on ${support.name}, so the query finds nothing in it.`,
      fix: "Query the view's collection, with the view's stages first.",
      source: support.sources.features,
    }));

const shardedJoins: Rule = ({ joins }, { support, collections }) =>
  joins
    .filter((name) => !support.joinsShardedCollections && collections.get(name)?.shardKey)
    .map((name) => ({
      verdict: "unknown",
      reason: `${support.name}'s documentation does not cover a join with a sharded collection, as ${name} will be.`,
      fix: `Leave ${name} without a shard key, or try it on the target.`,
      source: support.sources.features,
    }));

const partitions: Rule = (query, { support, collection }) => {
  const key = collection?.shardKey;
  if (!key || query.equality.includes(key) || !(isRead(query) || changesDocuments(query))) return [];
  if (query.features.includes("$changeStream")) return [];
  const source = support.sources.features;
  const lacks = `Its filter does not fix the shard key "${key}" to one value`;
  const fix = `Add "${key}" to the filter, or choose another shard key.`;
  if (changesDocuments(query) && support.writesNeedShardKey) {
    return [{ verdict: "fails", reason: `${lacks}, so ${support.name} refuses the write with code 61.`, fix, source }];
  }
  const isById = query.equality.includes("_id") && query.operation !== "findAndModify";
  if (changesDocuments(query) && (query.upsert || !(query.multi || isById))) {
    const reason = `${lacks}, and ${support.name}'s documentation does not cover such a write.`;
    return [{ verdict: "unknown", reason, fix, source }];
  }
  return [{ verdict: "fans_out", reason: `${lacks}, so it goes to several partitions.`, fix, source }];
};

const transactions: Rule = ({ transaction, longestTransactionMs }, { support, collections }) => {
  if (!transaction) return [];
  const { name, transactionSeconds } = support;
  const source = support.wideTransactions ? support.sources.limits : support.sources.features;
  const findings: Finding[] = [];
  const add = (verdict: Finding["verdict"], reason: string, fix: string): unknown =>
    findings.push({ verdict, reason, fix, source });
  if (longestTransactionMs > transactionSeconds * 1000) {
    const reason = `Its transaction took up to ${Math.ceil(longestTransactionMs / 1000)} s, and ${name} ends one after ${transactionSeconds} s.`;
    add("fails", reason, "Split the transaction into shorter ones.");
  }
  if (support.wideTransactions) return findings;
  const limit = `${name} keeps a transaction within one unsharded collection`;
  const sharded = transaction.collections.find((namespace) => collections.get(namespace)?.shardKey);
  if (transaction.collections.length > 1) {
    const reason = `${limit}, and this one uses ${transaction.collections.join(" and ")}.`;
    add("fails", reason, "Keep what changes together in one document or one collection.");
  } else if (sharded) {
    add("fails", `${limit}, and ${sharded} will be sharded.`, `Leave ${sharded} without a shard key.`);
  } else if (!transaction.whole) {
    add("unknown", `${limit}, and only a part of this one was seen.`, "Check that it uses no other collection.");
  }
  return findings;
};

const duration: Rule = (query, { support: { name, requestSeconds, sources } }) => {
  if (!requestSeconds || query.slowestMs <= requestSeconds * 1000) return [];
  if (!isRead(query) && !changesDocuments(query)) return [];
  const reason = `It took up to ${Math.round(query.slowestMs / 1000)} s, and ${name} ends a request after ${requestSeconds} s.`;
  return [{ verdict: "unknown", reason, fix: "Index its filter, or split the work.", source: sources.limits }];
};

export const RULES: readonly Rule[] = [
  features,
  views,
  sortIndex,
  geoIndex,
  transactions,
  partitions,
  shardedJoins,
  duration,
];
