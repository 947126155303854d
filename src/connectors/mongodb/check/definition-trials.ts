/** Tries options, indexes and sharding: asks as a job would, and reads back the result. */
import { type Fields, toRaw } from "../../../bson/raw.js";
import { supportOf } from "../../../model/profiles/profile.js";
import type { Namespace } from "../../../model/selection.js";
import { currentEntry, listIndexes, type Options, optionsOf } from "../collections/catalog.js";
import { formsOf } from "../collections/index-forms.js";
import { counterpartOf, differencesOf, servesText } from "../collections/index-read-back.js";
import { indexName, isText } from "../collections/index-spec.js";
import { dropIndex } from "../collections/indexes.js";
import { lostOptions } from "../collections/options.js";
import { shardCollection } from "../collections/shard.js";
import { shardKeyPaths } from "../collections/sharding.js";
import type { Finding, Trial, TrialContext } from "./trials.js";

const CASELESS = { locale: "en", strength: 2 };
const COLLECTION_OPTIONS: Readonly<Record<string, Fields>> = {
  capped: { capped: true, size: 4096 },
  collation: { collation: CASELESS },
  validator: { validator: { $jsonSchema: { required: ["a"] } } },
  clusteredIndex: { clusteredIndex: { key: { _id: 1 }, unique: true } },
  changeStreamPreAndPostImages: { changeStreamPreAndPostImages: { enabled: true } },
};
/** With the time series and the view. */
export const FURTHER_COLLECTIONS = Object.keys(COLLECTION_OPTIONS).length + 2;

/** Each has a field of its own, so that none conflicts with another. */
const INDEX_OPTIONS: Readonly<Record<string, Fields>> = {
  unique: { key: { n: 1 }, unique: true },
  sparse: { key: { a: 1 }, sparse: true },
  partialFilterExpression: { key: { b: 1 }, partialFilterExpression: { b: { $gt: 1 } } },
  expireAfterSeconds: { key: { c: 1 }, expireAfterSeconds: 3600 },
  collation: { key: { d: 1 }, collation: CASELESS },
  hidden: { key: { e: 1 }, hidden: true },
  wildcardProjection: { key: { "$**": 1 }, wildcardProjection: { f: 1 } },
};
const LISTED_TEXT = { key: { _fts: "text", _ftsx: 1 }, weights: { g: 1 }, textIndexVersion: 3 };
const INDEX_TYPES: Readonly<Record<string, Fields>> = {
  text: LISTED_TEXT,
  hashed: { key: { h: "hashed" } },
  "2d": { key: { i: "2d" } },
  "2dsphere": { key: { j: "2dsphere" } },
  cosmosSearch: {
    key: { k: "cosmosSearch" },
    cosmosSearchOptions: { kind: "vector-ivf", numLists: 1, similarity: "COS", dimensions: 3 },
  },
};

export function collectionTrials(context: TrialContext): Trial[] {
  const { scratch, main, profile, features } = context;
  const keeps = (options: Fields) => (): Promise<Finding> =>
    inFurtherCollection(context, async (namespace) => {
      await scratch.command({ create: namespace.collection, ...options });
      const entry = await currentEntry(scratch.server, namespace);
      return entry !== undefined && lostOptions(optionsOf(toRaw(options)), entry.options).length === 0;
    });
  const keepsView = (options: Fields) => async (): Promise<Finding> =>
    (await scratch.wouldKeepViewList())
      ? { untried: "It would leave system.views in this database. Name no database to try it." }
      : keeps(options)();
  return [
    { name: "views", assumed: features.views, run: keepsView({ viewOn: main.collection, pipeline: [{ $limit: 1 }] }) },
    { name: "time series", assumed: features.timeSeries, run: keepsView({ timeseries: { timeField: "at" } }) },
    ...Object.entries(COLLECTION_OPTIONS).map(([name, options]) => ({
      name: `collection option: ${name}`,
      assumed: supportOf(profile.collectionOptions, name, scratch.server.can.wireVersion),
      run: keeps(options),
    })),
  ];
}

/** These come before the collection is filled, since Cosmos DB builds a unique index only on an empty one. */
export function indexTrials({ scratch, main, profile, features }: TrialContext): Trial[] {
  const { server } = scratch;
  const builds =
    (name: string, spec: Fields, asListed = false) =>
    async (): Promise<Finding> => {
      const index: Options = optionsOf(toRaw({ ...spec, name }));
      await scratch.command({
        createIndexes: main.collection,
        indexes: asListed ? [index] : formsOf(index, server.can).slice(0, 1),
      });
      const built = counterpartOf(index, await listIndexes(server, main));
      if (!built) return false;
      const isSame = differencesOf(index, built).length === 0;
      if (!isText(index)) return isSame;
      const serves = await servesText(server, main, index);
      // A collection has at most one text index.
      await dropIndex({ server, writeConcern: undefined }, { ...main, name: indexName(built) });
      return isSame && serves;
    };
  const trials = (kind: "option" | "type", specs: Readonly<Record<string, Fields>>): Trial[] =>
    Object.entries(specs).map(([name, spec]) => ({
      name: `index ${kind}: ${name}`,
      assumed: supportOf(kind === "type" ? profile.indexTypes : profile.indexOptions, name, server.can.wireVersion),
      run: builds(name, spec),
    }));
  return [
    ...trials("option", INDEX_OPTIONS),
    ...trials("type", INDEX_TYPES),
    {
      name: "a text index as listIndexes describes it",
      assumed: features.listedTextIndexes,
      run: builds("listed", LISTED_TEXT, true),
    },
  ];
}

/** Cosmos DB shards with `customAction`, where a sharded collection would be one more to pay for. */
export function shardingTrials(context: TrialContext): Trial[] {
  const { scratch, features } = context;
  const { server } = scratch;
  if (!server.can.sharding || server.can.requestUnits) return [];
  const whenSharded = (run: (namespace: Namespace) => Promise<Finding>) => (): Promise<Finding> =>
    inFurtherCollection(context, async (namespace) => {
      await scratch.command({ create: namespace.collection });
      await shardCollection(server, namespace, "k");
      return run(namespace);
    });
  return [
    {
      name: "a sharded collection shows its key, and takes a replacement by it",
      assumed: true,
      run: whenSharded(async (namespace) => {
        await scratch.write({
          update: namespace.collection,
          updates: [{ q: { _id: 1, k: 1 }, u: { k: 1 }, upsert: true }],
        });
        const paths = await shardKeyPaths(server, namespace);
        return paths ? paths.join() === "k" : { untried: "The user may not read the config database." };
      }),
    },
    {
      name: "a unique index without the shard key holds only per shard key",
      assumed: features.uniquePerShardKey,
      run: whenSharded(async ({ collection }) => {
        await scratch.command({ createIndexes: collection, indexes: [{ key: { n: 1 }, name: "n", unique: true }] });
        await scratch.write({ insert: collection, documents: [1, 2].map((k) => ({ _id: k, k, n: 1 })) });
        return true;
      }),
    },
  ];
}

async function inFurtherCollection(
  { scratch, mayCreate }: TrialContext,
  run: (namespace: Namespace) => Promise<Finding>,
): Promise<Finding> {
  if (!mayCreate)
    return { untried: "It needs a collection of its own, which is billed. Ask for all options to try it." };
  const namespace = scratch.reserve();
  // What cannot be dropped now is tried again at the end, and reported then.
  return run(namespace).finally(() => scratch.drop(namespace).catch(() => undefined));
}
