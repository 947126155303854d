/**
 * What a service that speaks MongoDB's protocol can do, as data. A service may differ from its profile, so a job reads
 * back what it creates, and `cosmoferry check` tries each entry.
 */

/** "cosmos-vcore" is Azure DocumentDB, under the name that replies have always used. */
export type Flavor = "mongodb" | "cosmos-ru" | "cosmos-vcore" | "amazon-documentdb";

/** The wire version that each server version reports in its handshake. */
export const WIRE_VERSIONS = {
  "3.6": 6,
  "4.0": 7,
  "4.2": 8,
  "4.4": 9,
  "5.0": 13,
  "6.0": 17,
  "7.0": 21,
  "8.0": 25,
} as const;
export type Version = keyof typeof WIRE_VERSIONS;

/** Always, never, or from a version on. */
export type Support = boolean | { since: Version };
/** "varies": the service's documentation and its observed answers disagree, so a job asks for it and reads it back. */
export type OptionSupport = Support | "varies";

export interface Features<Value> {
  /** Work is charged and throttled, and collections are managed with `customAction`. */
  requestUnits: Value;
  /** Types sort as in MongoDB, and a comparison matches only its operand's type (type bracketing). */
  typeOrder: Value;
  /** A `$type` condition on `_id` is answered from the index, without a scan of the collection. */
  indexedTypes: Value;
  randomSample: Value;
  bsonSize: Value;
  pipelineUpdates: Value;
  /** `_id` is unique in a collection. In a sharded one it is unique only per shard-key value. */
  uniqueIds: Value;
  /** `createIndexes` may answer while the build still runs. */
  backgroundBuilds: Value;
  /** Change streams report new collections and indexes. */
  definitionEvents: Value;
  /** Code 1, InternalError, is also the answer while the service restarts, so the request is retried. */
  transientInternalErrors: Value;
  /** `createIndexes` takes a text index as `listIndexes` describes it, and not only with its fields in the key. */
  listedTextIndexes: Value;
  /** A unique index of a sharded collection is accepted without the shard key, and then holds only per shard-key value. */
  uniquePerShardKey: Value;
  views: Value;
  timeSeries: Value;
  compressedBuckets: Value;
  unsortedBuckets: Value;
}

/** Support by name. `others` applies to every name that is not listed. */
export interface Options {
  named: Readonly<Record<string, OptionSupport>>;
  others: boolean;
}

export interface Profile {
  flavor: Flavor;
  name: string;
  /** Where the entries come from. */
  sources: readonly string[];
  features: Features<Support>;
  collectionOptions: Options;
  indexOptions: Options;
  /** By the value in an index's key pattern, such as "text" or "hashed". */
  indexTypes: Options;
}

export function isSupported(support: Support, wireVersion: number): boolean {
  return typeof support === "boolean" ? support : wireVersion >= WIRE_VERSIONS[support.since];
}

export function supportOf({ named, others }: Options, name: string, wireVersion: number): boolean | "varies" {
  const support = (Object.hasOwn(named, name) ? named[name] : undefined) ?? others;
  return support === "varies" ? support : isSupported(support, wireVersion);
}

export function featuresOf({ features }: Profile, wireVersion: number): Features<boolean> {
  const resolved = {} as Features<boolean>;
  for (const name of Object.keys(features) as (keyof Features<Support>)[]) {
    resolved[name] = isSupported(features[name], wireVersion);
  }
  return resolved;
}
