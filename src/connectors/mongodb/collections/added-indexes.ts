/** Merges the indexes that a job adds with the source's. */
import { type Raw, toRaw } from "../../../bson/raw.js";
import { parseIndex } from "../../../model/added-indexes.js";
import type { Definition } from "../../../model/plan.js";
import type { Capabilities } from "../connection/capabilities.js";
import { keyFields, keyOf, type Options, optionsOf } from "./catalog.js";
import type { Findings } from "./findings.js";
import { indexesOf, indexName, isText } from "./index-spec.js";
import { definedOptions, EXPIRY, hasEffect } from "./options.js";
import { hasSettings, isSameValue } from "./same-value.js";

/** Indexes with one key can stand side by side if they differ in one of these. */
const DISTINGUISHING = ["partialFilterExpression", "collation", "sparse", "wildcardProjection"];
const CONSTRAINTS = ["unique", EXPIRY];

/** An added index that the source already has is not built twice. One that differs takes the place of the source's. */
export function withAddedIndexes(
  definition: Definition,
  added: readonly string[],
  can: Capabilities,
  findings: Findings,
): Options[] {
  const own = indexesOf({ definition });
  if (added.length > 0 && definition.type === "view") {
    const message = `${findings.sourceNamespace} is a view, which cannot have indexes. Add them to the collection that it reads.`;
    findings.refuse("index_clash", message);
    return own;
  }
  const collation = can.supportsOption("collation") ? definedOptions(definition).get("collation") : undefined;
  let indexes = own;
  for (const text of added) {
    const written = parseIndex(text);
    const index = asListed(written, collation);
    const subject = `The added index "${indexName(index)}" of ${findings.namespace}`;
    const twin = indexes.find((other) => isSameIndex(index, other));
    if (twin && serves(twin, index)) {
      if (written.has("name") && indexName(twin) !== indexName(index)) {
        findings.warn("setting_unused", `${subject} is not built, since "${indexName(twin)}" does the same.`);
      }
      continue;
    }
    if (twin) {
      const dropped = CONSTRAINTS.find((name) => effective(twin, name) && !index.has(name));
      if (dropped || !own.includes(twin)) {
        const fix = own.includes(twin)
          ? `, and would replace it without its "${dropped}". Give that option too, or leave the index out`
          : ", but other options. Keep one";
        findings.refuse("index_clash", `${subject} has the key of "${indexName(twin)}"${fix}.`);
        continue;
      }
      const message = `${subject} takes the place of the source's "${indexName(twin)}", which has the same key and other options.`;
      findings.lose("index", indexName(twin), "index_changed", message);
      indexes = indexes.filter((other) => other !== twin);
    }
    const isTaken = (name: string): boolean => indexes.some((other) => indexName(other) === name);
    if (written.has("name") && isTaken(indexName(index))) {
      findings.refuse("index_clash", `${subject} has the name of a different index. Give it another name.`);
      continue;
    }
    while (isTaken(indexName(index))) index.set("name", toRaw(`${indexName(index)}_added`));
    indexes = [...indexes, index];
  }
  return indexes;
}

/** The index as `listIndexes` would describe it after `createIndex`, which is the form of the source's own. */
function asListed(written: Options, collation: Raw | undefined): Options {
  const key = keyFields(written);
  const index = new Map([...written].filter(([, value]) => value.decode() !== false));
  if (!index.has("name")) index.set("name", toRaw(key.flat().join("_")));
  const comparesStrings = !key.some(([, kind]) => kind === "text" || kind === "2d");
  if (collation && comparesStrings && !index.has("collation")) index.set("collation", collation);
  if (!isText(index)) return index;

  const [listed, weights] = [new Map<string, unknown>(), new Map<string, unknown>()];
  for (const [path, kind] of key) {
    if (kind !== "text") listed.set(path, kind);
    else listed.set("_fts", "text").set("_ftsx", 1);
    if (kind === "text" && path !== "_fts") weights.set(path, 1);
  }
  for (const [path, weight] of optionsOf(index.get("weights") ?? toRaw({}))) weights.set(path, weight);
  const byPath = [...weights].sort(([a], [b]) => (a < b ? -1 : 1));
  return index.set("key", toRaw(listed)).set("weights", toRaw(new Map(byPath)));
}

function effective(index: Options, name: string): Raw | undefined {
  const value = index.get(name);
  return value && hasEffect(value) ? value : undefined;
}

function isSameIndex(added: Options, other: Options): boolean {
  // A collection takes only one text index.
  if (isText(added) && isText(other)) return true;
  return (
    keyOf(added) === keyOf(other) &&
    DISTINGUISHING.every((name) => {
      const [asked, theirs] = [effective(added, name), effective(other, name)];
      if (!asked || !theirs) return asked === theirs;
      return (name === "collation" ? hasSettings : isSameValue)(asked, theirs);
    })
  );
}

function serves(twin: Options, added: Options): boolean {
  if (effective(twin, "hidden") && !added.has("hidden")) return false;
  return [...added].every(
    ([name, value]) => ["name", "background"].includes(name) || hasSettings(value, twin.get(name)),
  );
}
