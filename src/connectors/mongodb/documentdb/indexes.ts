/** Adapts indexes that come from Azure DocumentDB, or go to it. */
import { Type, toRaw } from "../../../bson/raw.js";
import { keyFields, type Options, optionsOf } from "../collections/catalog.js";
import type { Findings } from "../collections/findings.js";
import { effectOfMissing, indexName, isUnique } from "../collections/index-spec.js";

/** These choose how the engine stores an index. It lists them by themselves or under `storageEngine`. */
const ENGINE_OPTIONS = [
  "enableOrderedIndex",
  "enableCompositeTerm",
  "enableLargeIndexKeys",
  "enableReducedWildcardTerm",
];
const NEVER_UNIQUE: readonly unknown[] = ["text", "2d", "2dsphere"];

/** For any other server, which would refuse the index. */
export function withoutEngineOptions(index: Options): Options {
  const plain = new Map([...index].filter(([name]) => !ENGINE_OPTIONS.includes(name)));
  // MongoDB has a document for each storage engine there, and DocumentDB has flags.
  return withStorage(plain, (isDocument) => isDocument);
}

export function adaptToEngine(original: Options, findings: Findings): Options[] {
  const index = withStorage(original, (isDocument) => !isDocument);
  const [name, kinds] = [indexName(index), keyFields(index).map(([, kind]) => kind)];
  const subject = `The index "${name}" of ${findings.namespace}`;
  if (kinds.includes("2d") && kinds.length > 1) {
    const message = `${subject} is left out: Azure DocumentDB has no compound 2d indexes. ${effectOfMissing(index)}`;
    findings.lose("index", name, "index_unsupported", message);
    return [];
  }
  const kind = kinds.find((one) => NEVER_UNIQUE.includes(one));
  if (kind && isUnique(index)) {
    index.delete("unique");
    const message = `${subject} is built as an ordinary ${kind} index, since Azure DocumentDB has no unique ones. Nothing keeps its values unique.`;
    findings.lose("index", name, "index_changed", message);
  }
  return [index];
}

/** MongoDB refuses such an index. Azure DocumentDB builds it, and compares only documents with the same shard key. */
export function warnOfUniquenessPerShardKey(
  indexes: readonly Options[],
  shardKey: readonly string[],
  findings: Findings,
): void {
  for (const index of indexes.filter(isUnique)) {
    const paths = keyFields(index).map(([path]) => path);
    if (shardKey.every((path) => paths.includes(path))) continue;
    const name = indexName(index);
    const message = `The index "${name}" of ${findings.namespace} does not hold the shard key "${shardKey.join('", "')}", so its values are unique only among documents with the same shard key.`;
    findings.lose("index", name, "index_changed", message);
  }
}

function withStorage(index: Options, keeps: (isDocument: boolean) => boolean): Options {
  const [copy, storage] = [new Map(index), index.get("storageEngine")];
  if (storage?.type !== Type.object) return copy;
  const kept = [...optionsOf(storage)].filter(([, value]) => keeps(value.type === Type.object));
  if (kept.length > 0) return copy.set("storageEngine", toRaw(new Map(kept)));
  copy.delete("storageEngine");
  return copy;
}
