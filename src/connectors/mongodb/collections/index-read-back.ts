/** Compares the indexes that a target lists with those that were asked for, since it may accept one and build another. */
import { toRaw } from "../../../bson/raw.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { Code, hasCode, ServerProblem, TimedOut } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { keyFields, keyOf, listIndexes, type Options, optionsOf } from "./catalog.js";
import { effectOfMissing, indexName, isText, isUnique, phaseOf } from "./index-spec.js";
import { differsPhrase } from "./index-warnings.js";
import { lossOf, type Placed } from "./losses.js";
import { hasSettings, isSameValue } from "./same-value.js";

const TEXT_QUERY_MS = 10_000;
const FLAGS = ["unique", "sparse", "hidden"];
/** These change what an index means if only one side has them. */
const VALUES = ["expireAfterSeconds", "partialFilterExpression"];
/** A server may list its defaults for these, or leave them out. */
const SETTINGS: Readonly<Record<string, unknown>> = {
  weights: {},
  default_language: "english",
  language_override: "language",
  bits: 26,
  min: -180,
  max: 180,
};

const EFFECTS: Readonly<Record<string, string>> = {
  key: "It covers other fields, or in another way.",
  unique: "Nothing keeps its values unique.",
  hidden: "Queries may use it.",
  expireAfterSeconds: "Documents do not expire as they do in the source.",
  partialFilterExpression: "It covers other documents.",
  sparse: "It covers other documents.",
  collation: "It compares strings otherwise: without a collation, by their bytes.",
  weights: "$text queries search other fields, or rank otherwise.",
  default_language: "Words are stemmed by another language's rules.",
};

/** The names of the options in which the listed index differs from the one that was asked for. */
export function differencesOf(asked: Options, listed: Options): string[] {
  const flag = (index: Options, name: string): boolean => Boolean(index.get(name)?.decode());
  const differs = (name: string): boolean => {
    const [ours, theirs] =
      name === "collation" ? [asked, listed].map(collationOf) : [asked.get(name), listed.get(name)];
    if (!ours) return theirs !== undefined;
    return !(name === "collation" ? hasSettings : isSameValue)(ours, theirs);
  };
  return [
    ...(keyOf(asked) === keyOf(listed) ? [] : ["key"]),
    ...FLAGS.filter((name) => flag(asked, name) !== flag(listed, name)),
    ...[...VALUES, "collation"].filter(differs),
    // Servers normalise a projection.
    ...(asked.has("wildcardProjection") === listed.has("wildcardProjection") ? [] : ["wildcardProjection"]),
    ...Object.keys(SETTINGS).filter((name) => {
      const ours = asked.get(name);
      return ours && !hasSettings(ours, listed.get(name) ?? toRaw(SETTINGS[name]));
    }),
  ];
}

function collationOf(index: Options): ReturnType<Options["get"]> {
  const collation = index.get("collation");
  return collation && optionsOf(collation).get("locale")?.decode() !== "simple" ? collation : undefined;
}

/** The listed index that stands for this one. Cosmos DB may give it a name of its own. */
export function counterpartOf(asked: Options, listed: readonly Options[]): Options | undefined {
  const sameKey = listed.filter((one) => keyOf(one) === keyOf(asked));
  return (
    sameKey.find((one) => differencesOf(asked, one).length === 0) ??
    listed.find((one) => indexName(one) === indexName(asked)) ??
    sameKey[0]
  );
}

/** Warns of each index that the target has accepted and does not have as asked. */
export async function readBackIndexes(server: Server, placed: Placed, indexes: readonly Options[]): Promise<Warning[]> {
  if (indexes.length === 0) return [];
  const listed = await listIndexes(server, placed);
  const warnings: Warning[] = [];
  for (const index of indexes) {
    const built = counterpartOf(index, listed);
    const warning = built && (await compareIndex(server, placed, index, built));
    if (warning) warnings.push(warning);
    // The audit builds any other index again, and reports it if it stays missing.
    if (!built && phaseOf(index) === "last") warnings.push(acceptedButMissing(placed, index));
  }
  return warnings;
}

export function acceptedButMissing(placed: Placed, index: Options): Warning {
  const [namespace, name] = [nameOf(placed), indexName(index)];
  const message = `The index "${name}" of ${namespace} is not on the target, though the target accepted it. ${effectOfMissing(index)}`;
  return { code: "index_missing", namespace, message, shortfall: true, loss: lossOf(placed, "index", name) };
}

export async function compareIndex(
  server: Server,
  placed: Placed,
  asked: Options,
  listed: Options,
): Promise<Warning | undefined> {
  const about = { namespace: nameOf(placed), loss: lossOf(placed, "index", indexName(asked)) };
  const subject = differsPhrase(placed, asked);
  if (isText(asked) && !server.can.listedTextIndexes && !(await servesText(server, placed, asked))) {
    const message = `${subject}: it is listed as a text index, but $text queries do not find it. Drop it, and create it with its fields in the key.`;
    return { code: "index_failed", ...about, message, shortfall: true };
  }
  const names = differencesOf(asked, listed);
  if (names.length === 0) return undefined;
  const effects = new Set(
    names.flatMap((name) => (name === "unique" && !isUnique(asked) ? [] : (EFFECTS[name] ?? []))),
  );
  if (isUnique(asked) && isUnique(listed) && names.includes("collation"))
    effects.add("Values that differ only in case or accents may not count as duplicates.");
  const message = [`${subject} in ${names.join(", ")}.`, ...effects].join(" ");
  // A job gives up a collation itself when it is refused. It never gives up any of these on such an index.
  const constrains = isUnique(asked) || asked.has("expireAfterSeconds");
  const broken =
    names.includes("key") || (constrains && names.some((name) => name === "unique" || VALUES.includes(name)));
  return { code: "index_changed", ...about, message, ...(broken && { shortfall: true }) };
}

/** Only a query tells: Azure DocumentDB lists an ordinary index on `_fts` just as it lists a text index. */
export async function servesText(
  server: Server,
  { database, collection }: Namespace,
  index: Options,
): Promise<boolean> {
  const key = keyFields(index);
  // A text index is used only with an equality on each field before its text fields, and within its filter.
  const prefix = key
    .slice(
      0,
      key.findIndex(([, kind]) => kind === "text"),
    )
    .map(([path]) => ({ [path]: "" }));
  const partial = index.get("partialFilterExpression");
  const conditions = [...prefix, ...(partial ? [partial] : [])];
  const filter = { $text: { $search: "cosmoferry" }, $and: conditions.length > 0 ? conditions : undefined };
  try {
    await server.all(database, {
      find: collection,
      filter,
      projection: { _id: 1 },
      limit: 1,
      maxTimeMS: TEXT_QUERY_MS,
    });
    return true;
  } catch (error) {
    if (error instanceof ServerProblem || error instanceof TimedOut)
      return !hasCode(error, Code.indexNotFound, Code.notSupported);
    throw error;
  }
}
