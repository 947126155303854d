/**
 * Cosmos DB's TTL on a field other than `_ts` reads a number as milliseconds since 1970, where MongoDB expires only
 * dates. On a field that holds numbers, the same index would delete documents that the source keeps.
 */
import { Type } from "../../../bson/raw.js";
import { keyFields, type Options } from "../collections/catalog.js";
import { indexName } from "../collections/indexes.js";
import type { Scope } from "../reading/scope.js";

const SEARCH_MS = 20_000;
const NUMBERS = [Type.double, Type.int, Type.long, Type.decimal];

/** The names of the TTL indexes whose field holds a number, or could not be searched in time. */
export async function numericTtlIndexes(scope: Scope, indexes: readonly Options[]): Promise<string[]> {
  const names: string[] = [];
  for (const index of indexes) {
    const path = keyFields(index)[0]?.[0];
    if (!index.has("expireAfterSeconds") || path === undefined || path === "_ts") continue;
    // Not every source takes a list of types, or the alias "number".
    const found = await scope.anyWithin({ $or: NUMBERS.map(($type) => ({ [path]: { $type } })) }, SEARCH_MS);
    if (found !== false) names.push(indexName(index));
  }
  return names;
}

/** The end of a warning, to follow the index's name. */
export function withoutExpiry(index: Options): string {
  return `is built without its TTL, so no document expires. The field "${keyFields(index)[0]?.[0]}" holds numbers, or could not be searched for them in time. MongoDB keeps such documents, and Cosmos DB would read each number as milliseconds since 1970 and delete them. Store dates there, then create the TTL index.`;
}
