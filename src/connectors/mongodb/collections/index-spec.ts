/** Reads an index's specification. */
import { Raw } from "../../../bson/raw.js";
import type { Placement } from "../../../model/plan.js";
import { keyFields, type Options, optionsOf } from "./catalog.js";

/**
 * When an index is built. Unique indexes come before the copy, so that a duplicate key rejects one document instead of
 * failing the build. TTL indexes come last, and all others after the copy.
 */
export type Phase = "before" | "after" | "last";

export function indexName(index: Options): string {
  return String(index.get("name")?.decode());
}

export function indexesOf({ definition }: Pick<Placement, "definition">): Options[] {
  return definition.indexes.map((text) => optionsOf(Raw.fromText(text)));
}

export function isUnique(index: Options): boolean {
  return Boolean(index.get("unique")?.decode());
}

export function isText(index: Options): boolean {
  return keyFields(index).some(([, kind]) => kind === "text");
}

export function phaseOf(index: Options): Phase {
  if (index.has("expireAfterSeconds")) return "last";
  return isUnique(index) ? "before" : "after";
}

/** A sentence on the consequence of not having the index. */
export function effectOfMissing(index: Options): string {
  if (index.has("expireAfterSeconds"))
    return `Without it, documents do not expire${isUnique(index) ? ", and nothing keeps its values unique" : ""}.`;
  if (isUnique(index)) return "Without it, nothing keeps its values unique.";
  return isText(index)
    ? "Without it, $text queries fail."
    : "Without it, queries on its fields scan, and sorts on them may fail.";
}
