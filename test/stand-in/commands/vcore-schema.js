// Azure DocumentDB's commands for collections and indexes, after its open-source engine (github.com/documentdb/documentdb).

import { notSupported, ServiceError } from "../errors.js";
import { encode, without } from "../wire/bson.js";
import { onePage } from "./cursors.js";
import { relayed } from "./request.js";

const NEVER_SUPPORTED = ["capped", "timeseries", "clusteredIndex", "changeStreamPreAndPostImages", "encryptedFields"];
const ALWAYS_IGNORED = ["size", "max", "expireAfterSeconds", "storageEngine", "indexOptionDefaults"];
const VALIDATION = ["validator", "validationLevel", "validationAction"];

const names = (text) => text.split(" ").flatMap((name) => (name === "validator" ? VALIDATION : name));

export async function create(request, { backend, options }) {
  const refused = [...NEVER_SUPPORTED, ...names(options.refusedCollectionOptions)].find((name) =>
    request.body.read(name),
  );
  if (refused) throw notSupported(refused);
  return relayed(
    await backend.run(request.db, request.forwarded(...ALWAYS_IGNORED, ...names(options.ignoredCollectionOptions))),
  );
}

export async function drop(request, { backend, engine }) {
  const isDropped = (namespace) =>
    request.name === "drop" ? namespace === request.namespace : namespace.startsWith(`${request.db}.`);
  for (const map of [engine.shardKeys, engine.listedAs]) {
    for (const namespace of [...map.keys()].filter(isDropped)) map.delete(namespace);
  }
  return relayed(await backend.run(request.db, request.forwarded()));
}

export function enableSharding({ name }, { options }) {
  if (!options.enableSharding) throw notSupported(name);
  return { ok: 1 };
}

/** One mongod holds everything either way, so only the key is recorded. */
export function shardCollection({ namespace, body }, { engine }) {
  const key = body.read("key");
  if (Object.values(key).some((kind) => kind !== "hashed"))
    throw new ServiceError(2, "only shard keys that use hashed are supported");
  engine.shardKeys.set(namespace, key);
  return { ok: 1 };
}

export async function listCollections(request, { backend, engine }) {
  const { db } = request;
  const collections = (await backend.all(db, request.forwarded())).map((entry) => {
    const shardKey = engine.shardKeys.get(`${db}.${entry.read("name")}`);
    return shardKey && entry.get("info")
      ? without(entry).set("info", without(entry.get("info")).set("shardKey", shardKey))
      : entry;
  });
  return onePage(`${db}.$cmd.listCollections`, collections);
}

export async function createIndexes(request, account) {
  const { db, namespace } = request;
  const { backend, engine } = account;
  const built = request.documents("indexes").map((spec) => indexFor(spec, namespace, account));
  const reply = await backend.run(
    db,
    request.forwarded().set(
      "indexes",
      built.map(({ stored }) => stored),
    ),
  );
  const listedAs = engine.listedAs.get(namespace) ?? new Map();
  for (const { stored, listed } of built) listedAs.set(stored.get("name").decode(), listed);
  engine.listedAs.set(namespace, listedAs);
  return relayed(reply);
}

/** The index that the mongod builds, and the fields in which the engine's listing differs from that. */
function indexFor(spec, namespace, { options, engine }) {
  const refused = names(options.refusedIndexOptions).find((name) => spec.read(name));
  if (refused) throw new ServiceError(115, `createIndex.${refused} has not been implemented yet`);
  const foreign = Object.keys(spec.read("storageEngine") ?? {}).find((name) => name !== "enableOrderedIndex");
  if (foreign)
    throw new ServiceError(197, `The 'storageEngine.${foreign}' field is invalid for use in an index specification.`);

  const stored = without(spec, "storageEngine", ...names(options.ignoredIndexOptions));
  const key = spec.get("key");
  const kinds = key.entries().map(([, kind]) => kind.decode());
  if (kinds.includes("text") && options.textIndexes !== "documented") {
    const version = spec.read("textIndexVersion") ?? 2;
    if (version !== 2) throw new ServiceError(115, `Currently only textIndexVersion 2 is supported, not ${version}`);
    if (!key.get("_fts") && options.textIndexes === "engine") return { stored, listed: { textIndexVersion: 2 } };
    // An ordinary index, which is listed just as a text index is.
    const fields = key.entries().filter(([path, kind]) => kind.decode() === "text" && path !== "_fts");
    const weights = spec.get("weights") ?? new Map(fields.map(([path]) => [path, 1]));
    const ordinary = new Map([
      ["key", { ordinary_fts: 1 }],
      ["name", spec.get("name")],
    ]);
    return { stored: ordinary, listed: { key: { _fts: "text", _ftsx: 1 }, weights, textIndexVersion: 2 } };
  }
  if (kinds.includes("cosmosSearch")) {
    const listed = { key, cosmosSearchOptions: stored.get("cosmosSearchOptions") };
    stored.delete("cosmosSearchOptions");
    return { stored: stored.set("key", { ordinary_vector: 1 }), listed };
  }
  // A unique index has the shard key's value as a further column.
  const lacking = Object.keys(engine.shardKeys.get(namespace) ?? {}).filter((path) => !key.get(path));
  if (!stored.get("unique")?.decode() || lacking.length === 0) return { stored, listed: {} };
  return {
    stored: stored.set("key", new Map([...lacking.map((path) => [path, 1]), ...key.entries()])),
    listed: { key },
  };
}

export async function listIndexes(request, { backend, engine, options }) {
  const { db, namespace } = request;
  const specs = (await backend.all(db, request.forwarded())).map((stored) => {
    const spec = new Map([
      ...stored.entries(),
      ...Object.entries(engine.listedAs.get(namespace)?.get(stored.read("name")) ?? {}),
    ]);
    const isOrdered = encode(spec.get("key"))
      .entries()
      .every(([, kind]) => typeof kind.decode() === "number");
    if (options.listsStorageEngine && isOrdered && stored.read("name") !== "_id_")
      spec.set("storageEngine", { enableOrderedIndex: true });
    return spec;
  });
  return onePage(namespace, specs);
}
