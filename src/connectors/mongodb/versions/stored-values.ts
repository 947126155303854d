/** Searches the source, for a limited time, for values that an older target refuses or reads otherwise. */
import pMap from "p-map";
import { fields, Raw, Type } from "../../../bson/raw.js";
import { nameOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { type Entry, keyFields, listIndexes, type Options, storedName } from "../collections/catalog.js";
import { indexName, isUnique } from "../collections/indexes.js";
import { TimedOut } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { QUICK_COUNT_MS, Scope } from "../reading/scope.js";
import type { MongoSource } from "../source.js";
import { typeOf } from "./legacy-indexes.js";
import { isAtLeast, releaseOf } from "./release.js";
import { seriesOf } from "./time-series.js";

/** For all collections together. What the search misses is reported when it is written. */
const SEARCH_MS = 20_000;
/** Before 4.2 an index key must be shorter than this, as a BSON document with empty field names. */
const KEY_BYTES = 1024;
const HAS_DOLLAR_FIELD = {
  $expr: {
    $in: [{ $literal: "$" }, { $map: { input: { $objectToArray: "$$ROOT" }, in: { $substrCP: ["$$this.k", 0, 1] } } }],
  },
};

export async function checkStoredValues(source: MongoSource, to: Server, copied: readonly Entry[]): Promise<Warning[]> {
  const from = source.catalog.server;
  if (to.can.flavor !== "mongodb" || from.can.flavor !== "mongodb" || isAtLeast(to, "6.0")) return [];
  const release = await releaseOf(to);
  const deadline = Date.now() + SEARCH_MS;
  const check = async (entry: Entry): Promise<Warning[]> => {
    if (entry.type === "view" || Date.now() > deadline) return [];
    if (source.describe(entry, []).layout === "buckets") return isAtLeast(from, "6.0") ? farDates(from, entry) : [];
    const query = source.queryFor(entry);
    // A pipeline may remove the values.
    if (!query.selectsOnly) return [];
    const scope = new Scope(from, { ...entry, layout: "indexed" }, query);
    return [
      ...(isAtLeast(from, "5.0") && !release.allows("5.0") ? await dollarFields(scope) : []),
      ...(isAtLeast(from, "4.2") && !release.allows("4.2") ? await longKeys(scope) : []),
    ];
  };
  return (await pMap(copied, check, { concurrency: 4 })).flat();
}

async function farDates(server: Server, entry: Entry): Promise<Warning[]> {
  const time = seriesOf(entry.options)?.timeField;
  const buckets = { ...entry, collection: storedName({ ...entry, layout: "buckets" }), layout: "indexed" as const };
  const $or = [
    { [`control.min.${time}`]: { $lt: new Date(0) } },
    { [`control.max.${time}`]: { $gte: new Date(2 ** 31 * 1000) } },
  ];
  if (!(await new Scope(server, buckets).anyWithin({ $or }, QUICK_COUNT_MS))) return [];
  const namespace = nameOf(entry);
  const message = `The time series ${namespace} has dates before 1970 or after January 2038. They are copied, but a query by time on MongoDB 5.0 may miss them. Upgrade the target.`;
  return [{ code: "values_unsupported", namespace, message, loss: `option:${namespace}.timeseries` }];
}

async function dollarFields(scope: Scope): Promise<Warning[]> {
  if (!(await scope.anyWithin(HAS_DOLLAR_FIELD, QUICK_COUNT_MS))) return [];
  const namespace = nameOf(scope.collection);
  const message = `${namespace} has documents with a top-level field whose name starts with "$", which needs MongoDB 5.0. The target will reject them. Upgrade it, or rename the field with source.pipeline.`;
  return [{ code: "values_unsupported", namespace, message, loss: `documents:${namespace}` }];
}

async function longKeys(scope: Scope): Promise<Warning[]> {
  const indexes = (await listIndexes(scope.server, scope.collection)).filter((index) => typeOf(index) === "ordered");
  const keys = indexes.map((index) => ({ index, paths: keyFields(index).map(([path]) => path.split(".")) }));
  if (keys.length === 0) return [];
  const $project = new Map(keys.flatMap(({ paths }) => paths.map(([name = ""]) => [name, 1] as const)));
  const tooLong = new Set<Options>();
  const deadline = Date.now() + QUICK_COUNT_MS;
  try {
    for await (const page of scope.results({ ...scope.aggregate([{ $project }], 1000), maxTimeMS: QUICK_COUNT_MS })) {
      for (const { index, paths } of keys) {
        const bytes = (document: Buffer): number =>
          paths.reduce((sum, path) => sum + 2 + longestAt(Raw.document(document), path), 5);
        if (page.some((document) => bytes(document) >= KEY_BYTES)) tooLong.add(index);
      }
      if (Date.now() > deadline) break;
    }
  } catch (error) {
    if (!(error instanceof TimedOut)) throw error;
  }
  const namespace = nameOf(scope.collection);
  return [...tooLong].map((index) => {
    const effect = isUnique(index) ? "reject those documents" : "fail to build it";
    const message = `The index "${indexName(index)}" of ${namespace} has keys of ${KEY_BYTES} bytes or more, which need MongoDB 4.2. The target will ${effect}. Upgrade it, or raise its feature compatibility version.`;
    const loss = isUnique(index) ? `documents:${namespace}` : `index:${namespace}.${indexName(index)}`;
    return { code: "values_unsupported", namespace, message, loss };
  });
}

/** The size of the largest value that an index on this path takes from `value`. */
function longestAt(value: Raw, path: readonly string[]): number {
  const isArray = value.type === Type.array;
  if (!isArray && path.length === 0) return value.bytes.length;
  if (!isArray && value.type !== Type.object) return 0;
  return fields(value.bytes)
    .filter(([name]) => isArray || name === path[0])
    .reduce((most, [, inner]) => Math.max(most, longestAt(inner, isArray ? path : path.slice(1))), 0);
}
