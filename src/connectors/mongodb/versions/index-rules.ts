/** The indexes that one release of MongoDB has and another lacks. */
import { hash } from "node:crypto";
import { fields, type Raw, Type, toRaw } from "../../../bson/raw.js";
import { keyFields, keyOf, type Options } from "../collections/catalog.js";
import type { Findings } from "../collections/findings.js";
import { effectOfMissing, indexName, isUnique } from "../collections/indexes.js";
import { numberOf, removeTtl, TTL, typeOf } from "./legacy-indexes.js";
import type { Release, Version } from "./release.js";
import type { Series } from "./time-series.js";

const FILTER = "partialFilterExpression";
/** Before 4.2, "database.collection.$index" may have this many bytes. */
const MAX_INDEX_NAMESPACE = 127;

interface Kind {
  /** Completes "it is". */
  what: string;
  /** The first release that has it, or the first that no longer does. */
  since?: Version;
  until?: Version;
  matches(index: Options, series: Series | undefined): boolean;
}

const isCompound = (index: Options): boolean => keyFields(index).length > 1;

const KINDS: readonly Kind[] = [
  { what: "a geoHaystack index", until: "5.0", matches: (index) => typeOf(index) === "geoHaystack" },
  { what: "a wildcard index", since: "4.2", matches: (index) => typeOf(index) === "wildcard" },
  {
    what: "a compound hashed index",
    since: "4.4",
    matches: (index) => typeOf(index) === "hashed" && isCompound(index),
  },
  {
    what: "a compound wildcard index",
    since: "7.0",
    matches: (index) => typeOf(index) === "wildcard" && isCompound(index),
  },
  {
    what: "a partial index whose filter has $in, $or or a geospatial operator",
    since: "6.0",
    matches: (index) => usesAny(index.get(FILTER), ["$in", "$or", "$geoWithin", "$geoIntersects"]),
  },
  {
    what: "an index on the measurements of a time series",
    since: "6.0",
    matches: (index, series) =>
      series !== undefined &&
      keyFields(index).some(([path]) => path !== series.timeField && path.split(".")[0] !== series.metaField),
  },
  { what: "a partial index on a time series", since: "6.0", matches: (index, series) => !!series && index.has(FILTER) },
  { what: "a TTL index on a time series", since: "6.3", matches: (index, series) => !!series && index.has(TTL) },
];

/** Options that an index can be built without. */
const FLAGS: readonly { name: string; since: Version; effect: string }[] = [
  { name: "hidden", since: "4.4", effect: "Queries may use it." },
  { name: "prepareUnique", since: "6.0", effect: "It does not refuse new duplicates." },
];

export function fitIndexes(
  indexes: readonly Options[],
  series: Series | undefined,
  release: Release,
  findings: Findings,
): Options[] {
  const fitted = indexes
    .filter((index) => isBuildable(index, series, release, findings))
    .map((index) => rewrite(index, release, findings));
  const distinct = withoutTwins(fitted, release, findings);
  return series && release.allows("6.3") ? distinct.map((index) => asBuiltIn(index, series, findings)) : distinct;
}

function isBuildable(index: Options, series: Series | undefined, release: Release, findings: Findings): boolean {
  const lacked = KINDS.find(
    ({ since, until, matches }) =>
      ((since && !release.allows(since)) || (until && release.is(until))) && matches(index, series),
  );
  if (!lacked) return true;
  const when = lacked.since ? `needs MongoDB ${lacked.since}` : `MongoDB ${lacked.until} removed`;
  leaveOut(index, `it is ${lacked.what}, which ${when}`, findings);
  return false;
}

function leaveOut(index: Options, reason: string, findings: Findings): void {
  const name = indexName(index);
  const message = `The index "${name}" of ${findings.namespace} is left out, because ${reason}. ${effectOfMissing(index)}`;
  findings.lose("index", name, "index_unsupported", message);
}

function rewrite(original: Options, release: Release, findings: Findings): Options {
  const index = new Map(original);
  const name = indexName(index);
  const subject = `The index "${name}" of ${findings.namespace}`;
  for (const flag of FLAGS.filter(({ since }) => !release.allows(since))) {
    const message = `${subject} is built without "${flag.name}", which needs MongoDB ${flag.since}. ${flag.effect}`;
    if (index.get(flag.name)?.decode()) findings.lose("index", name, "index_changed", message);
    index.delete(flag.name);
  }
  const seconds = numberOf(index.get(TTL)) ?? 0;
  if (seconds < 0) removeTtl(index, "is negative", findings);
  if (seconds > Date.now() / 1000 && !release.is("6.0")) {
    removeTtl(index, "is more than the time since 1970, which needs MongoDB 6.0", findings);
  }
  if ((numberOf(index.get("2dsphereIndexVersion")) ?? 0) > 3 && !release.allows("8.3")) {
    index.set("2dsphereIndexVersion", toRaw(3));
    findings.warn("index_changed", `${subject} is built with 2dsphereIndexVersion 3, the newest that the target has.`);
  }
  const [path, direction] = keyFields(index)[0] ?? [];
  // An index on one field is read in either direction.
  if (path && typeOf(index) === "wildcard" && Number(direction) < 0 && !release.allows("7.0")) {
    index.set("key", toRaw({ [path]: 1 }));
  }
  const filter = index.get(FILTER);
  if (filter && usesAny(filter, ["$and"]) && !release.allows("6.0"))
    index.set(FILTER, toRaw({ $and: termsOf(filter) }));

  const room = MAX_INDEX_NAMESPACE - Buffer.byteLength(`${findings.namespace}.$`);
  if (Buffer.byteLength(name) > room && !release.allows("4.2")) {
    const short = hash("sha256", name).slice(0, Math.min(room, 16));
    index.set("name", toRaw(short));
    const message = `${subject} is built as "${short}", because a name of that length needs MongoDB 4.2. Change any hint that names it.`;
    findings.lose("index", name, "index_changed", message);
  }
  return index;
}

function usesAny(value: Raw | undefined, operators: readonly string[]): boolean {
  if (value?.type !== Type.object && value?.type !== Type.array) return false;
  return fields(value.bytes).some(([name, inner]) => operators.includes(name) || usesAny(inner, operators));
}

/** A filter's conditions, one in each document. Before 6.0, `$and` may stand only at the top. */
function termsOf(filter: Raw): Raw[] {
  return fields(filter.bytes).flatMap(([name, value]) => {
    if (name === "$and") return fields(value.bytes).flatMap(([, term]) => termsOf(term));
    const operators = value.type === Type.object ? fields(value.bytes) : [];
    if (operators.length < 2 || !operators[0]?.[0].startsWith("$")) return [toRaw(new Map([[name, value]]))];
    return operators.map((operator) => toRaw(new Map([[name, new Map([operator])]])));
  });
}

/** Of indexes that the target cannot tell apart, keeps the one that does most: unique, then TTL, then complete. */
function withoutTwins(indexes: readonly Options[], release: Release, findings: Findings): Options[] {
  const distinguishing = release.allows("5.0") ? ["collation", FILTER, "wildcardProjection"] : ["collation"];
  const flags = release.allows("5.0") ? ["unique", "sparse"] : [];
  const signatureOf = (index: Options): string =>
    JSON.stringify([
      keyOf(index),
      distinguishing.map((name) => index.get(name)?.toText()),
      flags.map((name) => index.get(name)?.decode() === true),
    ]);
  const rank = (index: Options): number =>
    4 * Number(isUnique(index)) + 2 * Number(index.has(TTL)) + Number(!index.has(FILTER));
  const kept = new Map<string, Options>();
  for (const index of [...indexes].sort((a, b) => rank(b) - rank(a))) {
    const twin = kept.get(signatureOf(index));
    if (twin) leaveOut(index, `the target allows only one index with its key, and gets "${indexName(twin)}"`, findings);
    else kept.set(signatureOf(index), index);
  }
  return indexes.filter((index) => kept.get(signatureOf(index)) === index);
}

/** From 6.3, a new time series has an index on its metadata and time, and refuses that key under another name. */
function asBuiltIn(index: Options, { metaField, timeField }: Series, findings: Findings): Options {
  const [name, builtIn] = [indexName(index), `${metaField}_1_${timeField}_1`];
  const key = JSON.stringify([metaField, timeField].map((path) => [path, 1]));
  const isPlain = !index.has(FILTER) && !index.has("collation") && !index.get("sparse")?.decode();
  if (name === builtIn || keyOf(index) !== key || !isPlain) return index;
  const message = `The index "${name}" of ${findings.namespace} is named "${builtIn}" on the target, which builds it by itself. Change any hint that names it.`;
  findings.lose("index", name, "index_changed", message);
  return new Map([...index, ["name", toRaw(builtIn)]]);
}
