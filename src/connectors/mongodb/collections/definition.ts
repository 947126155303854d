/** Derives a source collection's definition: the options and indexes that still apply to what the job reads from it. */
import { fields, type Raw, Type, toRaw } from "../../../bson/raw.js";
import type { Definition, Layout } from "../../../model/plan.js";
import { isWholeCollection, JOINS, joinedCollections, type Query } from "../../../model/query.js";
import { nameOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { withoutEngine } from "../versions/storage-engine.js";
import { type Entry, isCapped, layoutOf, type Options } from "./catalog.js";
import { indexName } from "./indexes.js";

export const VALIDATION_OPTIONS = ["validator", "validationLevel", "validationAction"];
/** Options that some servers list, but that `create` refuses or ignores. */
export const LEGACY_OPTIONS = ["autoIndexId", "flags", "temp", "recordIdsReplicated"];
/** These are lost only with the option that they qualify. */
const DEPENDENT_OPTIONS = ["size", "max", "validationLevel", "validationAction", "pipeline"];

export interface Described {
  definition: Definition;
  layout: Layout;
  warnings: Warning[];
}

export function define(type: Definition["type"], options: Options, indexes: Options[]): Definition {
  const current = new Map([...options].filter(([name]) => !LEGACY_OPTIONS.includes(name)));
  return { type, options: toRaw(current).toText(), indexes: indexes.map((index) => toRaw(index).toText()) };
}

/** `supportsBuckets` is whether the target can store a time series' buckets, and `obstacle` says why not. */
export function describe(
  listed: Entry,
  indexes: Options[],
  query: Query,
  supportsBuckets: boolean,
  obstacle = "The target has no time series",
): Described {
  const entry = { ...listed, options: withoutListedDefaults(listed.options) };
  const stored = isCapped(entry.options) ? "natural" : layoutOf(entry.type, entry.options);
  const asStored =
    entry.type === "collection"
      ? query.stages.length === 0
      : isWholeCollection(query) && (entry.type === "view" || supportsBuckets);
  if (asStored) return { definition: define(entry.type, entry.options, indexes), layout: stored, warnings: [] };

  // Otherwise the query's results become an ordinary collection.
  const ranged = query.perDocument && layoutOf(entry.type, entry.options) === "indexed";
  const keptOptions = ["collation", "storageEngine", "indexOptionDefaults"];
  if (entry.type === "collection" && query.selectsOnly) keptOptions.push(...VALIDATION_OPTIONS, "clusteredIndex");
  const options = new Map([...entry.options].filter(([name]) => keptOptions.includes(name)));
  const kept = indexes.filter((index) => indexedFields(index).every((name) => query.keeps(name) && isIndexable(name)));

  const namespace = nameOf(entry);
  const subject = isWholeCollection(query) ? `${obstacle}, so the measurements in` : "The query's results from";
  const leftOut = (what: string, loss: string): Warning => {
    const message = `${subject} ${namespace} arrive as an ordinary collection, without ${what}. Add what they need on the target.`;
    return { code: "definition_left_out", namespace, message, loss };
  };
  const warnings = [
    ...[...entry.options.keys()]
      .filter((name) => !options.has(name) && !LEGACY_OPTIONS.includes(name) && !DEPENDENT_OPTIONS.includes(name))
      .map((name) => leftOut(name, `option:${namespace}.${name}`)),
    ...indexes
      .filter((index) => !kept.includes(index))
      .map((index) => leftOut(`the index "${indexName(index)}"`, `index:${namespace}.${indexName(index)}`)),
  ];
  return { definition: define("collection", options, kept), layout: ranged ? "indexed" : "pipeline", warnings };
}

/** Amazon DocumentDB lists `capped: false` and its own engine's settings on every collection. */
function withoutListedDefaults(listed: Options): Options {
  const options = new Map(listed);
  if (!isCapped(options)) options.delete("capped");
  const engines = options.get("storageEngine");
  const others = engines && withoutEngine(engines, "documentDB");
  if (others) options.set("storageEngine", others);
  else options.delete("storageEngine");
  return options;
}

/** A time series can index a `metaField` whose name starts with "$". An ordinary collection cannot. */
function isIndexable(name: string): boolean {
  return name === "$**" || !name.startsWith("$");
}

/** The top-level fields that an index covers. */
function indexedFields(index: Options): string[] {
  const paths = ["key", "weights"].flatMap((part) => {
    const value = index.get(part);
    return value ? fields(value.bytes).map(([path]) => path) : [];
  });
  return paths.filter((path) => !path.startsWith("_fts")).map((path) => path.split(".")[0] ?? path);
}

/** The collections and views that a view reads. */
export function viewInputs(options: Options): string[] {
  const pipeline = options.get("pipeline");
  return [String(options.get("viewOn")?.decode()), ...(pipeline ? joinedCollections(pipeline) : [])];
}

/** A view's options with the collections that it reads under their new names. */
export function renameViewInputs(options: Options, rename: (collection: string) => string): Options {
  if (viewInputs(options).every((name) => rename(name) === name)) return options;
  const renamed = (value: Raw): Raw => (value.type === Type.string ? toRaw(rename(String(value.decode()))) : value);
  const visit = (value: Raw, naming: string | undefined): Raw => {
    if (value.type === Type.array) return toRaw(fields(value.bytes).map(([, item]) => visit(item, undefined)));
    if (value.type !== Type.object) return naming === undefined ? value : renamed(value);
    const entries = fields(value.bytes).map(([name, item]): [string, Raw] => [
      name,
      name === naming ? renamed(item) : visit(item, JOINS.get(name)),
    ]);
    return toRaw(new Map(entries));
  };
  return new Map(fields(visit(toRaw(options), "viewOn").bytes));
}
