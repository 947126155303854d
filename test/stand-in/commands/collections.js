// MongoDB's own commands for databases and collections.

import { HIDDEN_DATABASES } from "../account/catalog.js";
import { notSupported, ServiceError } from "../errors.js";
import { without } from "../wire/bson.js";
import { onePage } from "./cursors.js";
import { checkShardKey } from "./custom-actions.js";
import { checkIgnorable } from "./features.js";

const IGNORABLE_OPTIONS = [
  "viewOn",
  "timeseries",
  "clusteredIndex",
  "expireAfterSeconds",
  "collation",
  "validator",
  "changeStreamPreAndPostImages",
];

export async function create(request, account) {
  if (request.body.read("capped")) throw notSupported("capped");
  checkIgnorable(request.body, IGNORABLE_OPTIONS, account.options);
  await account.catalog.create(request.db, request.collectionName);
  return { ok: 1 };
}

/** Unlike MongoDB's, it creates the collection and cannot shard one that exists. */
export async function shardCollection(request, account) {
  const namespace = request.collectionName;
  const [db] = namespace.split(".");
  const name = namespace.slice(db.length + 1);
  const keys = request.body.get("key")?.entries() ?? [];
  if (keys.length !== 1 || keys[0][1].decode() !== "hashed")
    throw new ServiceError(2, "The shard key must be one hashed field.");
  const [[shardKey]] = keys;
  checkShardKey(shardKey);
  await account.catalog.create(db, name, { shardKey });
  return { collectionsharded: namespace, ok: 1 };
}

export async function drop(request, account) {
  await account.catalog.drop(request.db, request.collectionName);
  return { ns: request.namespace, ok: 1 };
}

export async function dropDatabase({ db }, account) {
  await account.catalog.dropDatabase(db);
  return { dropped: db, ok: 1 };
}

export async function listCollections(request, { backend }) {
  const { db } = request;
  const stored = HIDDEN_DATABASES.has(db) ? [] : await backend.all(db, request.forwarded());
  // No UUID, so a client cannot tell a collection from an earlier one of the same name.
  const collections = stored.map((entry) =>
    without(entry, "idIndex").set("info", entry.get("info") && { readOnly: false }),
  );
  return onePage(`${db}.$cmd.listCollections`, collections);
}

export async function listDatabases(request, { backend, catalog, options }) {
  const reply = await backend.run("admin", request.forwarded());
  const stored = reply.read("databases").filter(({ name }) => !HIDDEN_DATABASES.has(name));
  // The mongod forgets a database without collections; the service does not.
  const unfiltered = !request.body.get("filter")?.entries().length;
  const empty = unfiltered ? catalog.databaseNames.filter((name) => !stored.some((entry) => entry.name === name)) : [];
  const databases = [...stored, ...empty.map((name) => ({ name }))].map(({ name, sizeOnDisk = 0 }) => ({
    name,
    sizeOnDisk: options.sizeStatistics ? sizeOnDisk : undefined,
  }));
  return { databases, ok: 1 };
}

export async function collStats(request, account) {
  const { namespace } = await account.catalog.require(request.db, request.collectionName);
  const sizes = ["size", "avgObjSize", "storageSize", "totalIndexSize"];
  return { ns: namespace, ...(await statistics(request, account, ["count", "nindexes"], sizes)), ok: 1 };
}

export async function dbStats(request, account) {
  const sizes = ["dataSize", "avgObjSize", "storageSize", "indexSize"];
  return {
    db: request.db,
    ...(await statistics(request, account, ["collections", "objects", "indexes"], sizes)),
    ok: 1,
  };
}

async function statistics(request, { backend, options }, counts, sizes) {
  const reply = await backend.run(request.db, request.forwarded());
  const fields = options.sizeStatistics ? [...counts, ...sizes] : counts;
  return Object.fromEntries(fields.map((field) => [field, reply.get(field)]));
}
