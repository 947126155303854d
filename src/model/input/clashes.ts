/** Rules that span several fields of a job: each field is valid alone, but they do not go together. */
import { PARTITION_RU, throughputOf } from "../request-units.js";
import { isFromFiles, isFromSql, isIntoRedis } from "../route.js";
import type { Job } from "../schema.js";

/** The message ends a sentence that begins with the field's path. */
type Clash = [path: string, message: string];

const MONGO_SOURCE = ["database", "collection", "include", "exclude", "filter", "pipeline", "collections"] as const;
const SERVER_SOURCE = ["filter", "pipeline", "collections", "query", "table"] as const;
const MONGO_TARGET = [
  "database",
  "collection",
  "id",
  "shardKey",
  "throughput",
  "databaseThroughput",
  "writeConcern",
] as const;
const REDIS_TARGET = ["format", "value", "ttlSeconds"] as const;

export function* clashesIn(job: Job): Generator<Clash> {
  yield* engineClashes(job);
  yield* nameClashes(job);
  yield* throughputClashes(job);
  if (job.online) yield* onlineClashes(job);
  if (job.partitioning?.sizeMB && job.partitioning.count) yield ["partitioning", "takes sizeMB or count, not both"];
}

function* engineClashes(job: Job): Generator<Clash> {
  const { source, target } = job;
  const [sql, redis, files] = [isFromSql(job), isIntoRedis(job), isFromFiles(job)];
  const inSource = (names: readonly (keyof Job["source"])[], why: string): Clash[] =>
    names.filter((name) => source[name] !== undefined).map((name) => [`source.${name}`, why]);
  const inTarget = (names: readonly (keyof Job["target"])[], why: string): Clash[] =>
    names.filter((name) => target[name] !== undefined).map((name) => [`target.${name}`, why]);

  if (sql) {
    yield* inSource(MONGO_SOURCE, "is for MongoDB. A SQL source has a query or a table, in the connection's database");
  }
  if (!sql) yield* inSource(["incremental"], "is for a SQL source, which has source.query or source.table");
  else if (source.incremental && (job.mode === "create" || job.mode === "ignore")) {
    yield [
      "source.incremental",
      `needs mode "overwrite" or "append": after the first run, mode "${job.mode}" writes nothing`,
    ];
  }
  if (sql && redis) yield* inSource(["types"], "is for documents. For Redis, cast the columns in source.query");
  if (files) yield* inSource(SERVER_SOURCE, "is for a server. Files are copied whole, by collection");
  if (!sql && !files) yield* inSource(["types"], "is for SQL and files. To convert values, use source.pipeline");
  if (source.query !== undefined) yield* inSource(["table"], "cannot go with source.query. Keep one");
  if (redis) yield* inTarget(MONGO_TARGET, "is for MongoDB and Cosmos DB, but target.key makes this a Redis target");
  else yield* inTarget(REDIS_TARGET, "is for Redis, which needs target.key too");
  if (redis) yield* inTarget(["collections"], "is for MongoDB and Cosmos DB. Redis has no collections or indexes");
  if (sql || redis) yield* inTarget(["rename"], "is for jobs that copy several collections");
  else if (!files) yield* inTarget(["id"], "is for SQL and files. To give documents another _id, use source.pipeline");
  if (redis && target.format !== "string") yield* inTarget(["value"], 'needs the format "string"');
  if (redis && !sql && !files && !source.collection) {
    yield ["target.key", "needs source.collection, source.query or source.table"];
  }
  if (!redis && source.query !== undefined && !target.collection) {
    yield ["target.collection", "is required for a query. For a Redis target, set target.key instead"];
  }
}

function* nameClashes(job: Job): Generator<Clash> {
  const { source, target } = job;
  // The names in a file are known only once it is opened.
  if (isFromFiles(job)) return;
  if (source.collection && !source.database) yield ["source.collection", "needs source.database"];
  if (target.collection && !source.collection && !isFromSql(job)) {
    yield ["target.collection", "needs source.collection. To rename some of several collections, use target.rename"];
  }
  if (target.database && !source.database && !isFromSql(job)) {
    yield ["target.database", "needs source.database. To rename some of several databases, use target.rename"];
  }
  if (source.collection && (source.include || source.exclude || target.rename)) {
    yield ["source.collection", "names one collection, so leave out include, exclude and rename"];
  }
}

function* throughputClashes({ target }: Job): Generator<Clash> {
  for (const [name, own] of [["", {}] as const, ...Object.entries(target.collections ?? {})]) {
    const { shardKey, throughput } = { ...target, ...own };
    if (throughput && throughputOf(throughput).ruPerSecond > PARTITION_RU && !shardKey) {
      yield [name ? `target.collections.${name}.throughput` : "target.throughput", "above 10000 RU/s needs a shardKey"];
    }
  }
}

function* onlineClashes(job: Job): Generator<Clash> {
  const { source, target, schedule, mode } = job;
  if (isFromSql(job)) {
    yield ["online", "needs a change stream, which a SQL source does not have. To keep the target fresh, use schedule"];
  } else if (isFromFiles(job)) {
    yield ["online", "needs a change stream, which a file does not have"];
  } else if (target.key) {
    yield ["online", "is for MongoDB and Cosmos DB targets. To keep Redis fresh, use schedule"];
  }
  if (schedule) yield ["online", "follows the source until cutover, so it cannot go with schedule"];
  const queries = [source, ...Object.values(source.collections ?? {})];
  if (mode === "append" && queries.some(({ filter, pipeline }) => filter ?? pipeline)) {
    const why = `deletes documents that stop matching the query, and in mode "append" cannot tell them from the target's own`;
    yield ["online", `${why}. Use another mode`];
  }
}
