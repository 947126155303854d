/** Adapts the source's indexes to Cosmos DB, with a warning for each one that is left out or changed. */
import { toRaw } from "../../../bson/raw.js";
import { keyFields, keyOf, type Options, optionsOf } from "../collections/catalog.js";
import type { Findings } from "../collections/findings.js";
import { effectOfMissing, indexName, isUnique } from "../collections/indexes.js";
import { withoutExpiry } from "./ttl.js";

const MAX_FIELDS = { compound: 8, unique: 16 };
const MAX_PATH_DEPTH = 6;
/** Options that affect only how MongoDB stores an index, and no query or write. */
const STORAGE_OPTIONS = ["background", "storageEngine", "2dsphereIndexVersion", "textIndexVersion"];

const GRIDFS_FIELDS = { files: ["filename", "uploadDate"], chunks: ["files_id", "n"] };

const NOT_MOVED =
  " It is not moved to _ts, the time of the last write, since that would restart every document's clock.";

export function adaptIndexes(
  indexes: readonly Options[],
  { shardKey, unsafeTtl = [] }: { shardKey?: string | undefined; unsafeTtl: readonly string[] | undefined },
  findings: Findings,
): Options[] {
  const adapted = indexes.flatMap((original) => {
    const index = new Map([...original].filter(([option]) => !STORAGE_OPTIONS.includes(option)));
    const subject = `The index "${indexName(index)}" of ${findings.namespace}`;
    const lose = (code: string, what: string): void =>
      findings.lose("index", indexName(index), code, `${subject} ${what}`);
    const reason = whyUnsupported(index);
    if (reason) {
      const also = isUnique(index) ? " Nothing keeps its values unique." : "";
      lose("index_unsupported", `is left out: ${reason}${also}`);
      return [];
    }
    if (unsafeTtl.includes(indexName(index)) && index.delete("expireAfterSeconds")) {
      lose("index_changed", withoutExpiry(index));
    }
    for (const change of adapt(index, shardKey)) lose("index_changed", change);
    const capability = neededCapabilities(index).join(" and ");
    if (capability) {
      findings.warn(
        "index_needs_capability",
        `${subject} can be built only if the account has ${capability}. ${effectOfMissing(index)}${index.has("expireAfterSeconds") ? NOT_MOVED : ""}`,
      );
    }
    return [index];
  });
  // Indexes that now share a key pattern are merged, keeping the one with the most options.
  const strongestFirst = adapted.toSorted((a, b) => b.size - a.size);
  return adapted.filter((index) => strongestFirst.find((other) => keyOf(other) === keyOf(index)) === index);
}

/**
 * The extra indexes that a GridFS collection needs. Drivers filter on the first field of their compound index and sort
 * by the second, but on Cosmos DB a compound index serves only a sort by all its fields, so each field needs its own.
 * A collection counts as GridFS if it has the default name, or the drivers' suffix and index.
 */
export function gridFsIndexes(collection: string, indexes: readonly Options[]): Options[] {
  const has = (...paths: string[]): boolean =>
    indexes.some((index) => `${keyFields(index).map(([path]) => path)}` === `${paths}`);
  return Object.entries(GRIDFS_FIELDS)
    .filter(([part, paths]) => collection === `fs.${part}` || (collection.endsWith(`.${part}`) && has(...paths)))
    .flatMap(([, paths]) => paths.filter((path) => !has(path)))
    .map((path) => optionsOf(toRaw({ key: { [path]: 1 }, name: `${path}_1` })));
}

/** The account capabilities without which Cosmos DB refuses an index. No command tells which ones an account has. */
export function neededCapabilities(index: Options): string[] {
  const paths = keyFields(index).map(([path]) => path);
  const needs = {
    EnableTtlOnCustomPath: index.has("expireAfterSeconds") && paths[0] !== "_ts",
    EnablePartialUniqueIndex: index.has("partialFilterExpression"),
    EnableUniqueCompoundNestedDocs: paths.some((path) => path.includes(".")) && (isUnique(index) || paths.length > 1),
  };
  return Object.entries(needs).flatMap(([capability, needed]) => (needed ? [capability] : []));
}

function whyUnsupported(index: Options): string | undefined {
  const key = keyFields(index);
  const kinds = key.map(([, kind]) => kind);
  const wildcard = key.some(([path]) => path.endsWith("$**"));
  if (kinds.includes("text"))
    return "Cosmos DB has no text indexes, so $text queries fail. Azure AI Search can take their place.";
  if (kinds.includes("2d") || kinds.includes("geoHaystack"))
    return "Cosmos DB has only 2dsphere, so queries on flat coordinates fail.";
  if (kinds.includes("hashed")) return `Cosmos DB has no hashed indexes. ${effectOfMissing(index)}`;
  if (index.has("collation"))
    return "Cosmos DB has no collations, so comparisons that ignored case or accents no longer do.";
  if (index.has("wildcardProjection") || (wildcard && key.length > 1)) {
    return `Cosmos DB takes a wildcard only by itself, over a whole document or subtree. ${effectOfMissing(index)}`;
  }
  if (isUnique(index) && index.get("sparse")?.decode()) {
    return "Cosmos DB has no sparse indexes, and in a full one all documents that lack its fields would clash.";
  }
  if (!isUnique(index) && !index.has("expireAfterSeconds") && index.get("hidden")?.decode()) {
    return "it is hidden in the source, so no query uses it, and Cosmos DB cannot hide an index.";
  }
  if (index.has("expireAfterSeconds") && index.has("partialFilterExpression")) {
    return "Cosmos DB cannot expire only some documents, so none of them expire.";
  }
  const maxFields = isUnique(index) ? MAX_FIELDS.unique : MAX_FIELDS.compound;
  if (key.length > maxFields || key.some(([path]) => path.split(".").length > MAX_PATH_DEPTH)) {
    return `Cosmos DB takes at most ${maxFields} fields, each at most ${MAX_PATH_DEPTH} levels deep. ${effectOfMissing(index)}`;
  }
  return undefined;
}

/** Changes an index in place into one that Cosmos DB supports, and returns a description of each change. */
function adapt(index: Options, shardKey: string | undefined): string[] {
  const changes: string[] = [];
  const key = keyFields(index);
  const shardKeyIndex = key.findIndex(([path]) => path === shardKey);
  if (isUnique(index) && shardKey && shardKeyIndex < 0) {
    index.delete("unique");
    changes.push(
      `is built as an ordinary one: a unique index must hold the shard key "${shardKey}". Nothing keeps its values unique.`,
    );
  } else if (isUnique(index) && shardKeyIndex > 0) {
    index.set("key", toRaw(new Map([...key.splice(shardKeyIndex, 1), ...key])));
    changes.push(
      `is built with the shard key "${shardKey}" first, as a unique index must be. It enforces the same, but serves other sorts.`,
    );
  }
  const sparse = index.get("sparse")?.decode();
  const partial = !isUnique(index) && index.delete("partialFilterExpression");
  if (sparse || partial) {
    changes.push(
      `is built over every document, since Cosmos DB has no ${sparse ? "sparse" : "partial"} ones of its kind. Writes cost a little more.`,
    );
  }
  if (index.get("hidden")?.decode()) changes.push("is built visible, since Cosmos DB cannot hide an index.");
  for (const option of ["sparse", "hidden"]) index.delete(option);
  return changes;
}
