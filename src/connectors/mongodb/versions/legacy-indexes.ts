/** Old servers stored any index specification as it was sent. This rewrites one to say what the server made of it. */
import { fields, type Raw, Type, toRaw } from "../../../bson/raw.js";
import { keyFields, type Options } from "../collections/catalog.js";
import type { Findings } from "../collections/findings.js";
import { indexName } from "../collections/indexes.js";

export const TTL = "expireAfterSeconds";
const MAX_TTL_SECONDS = 2 ** 31 - 1;

const FLAGS = ["unique", "sparse", "background", "hidden", "prepareUnique"];
const COMMON_OPTIONS = [...FLAGS, TTL, "key", "name", "collation", "partialFilterExpression", "storageEngine"];
/** These mean nothing on an index of another type. */
const OPTIONS_BY_TYPE: ReadonlyMap<unknown, readonly string[]> = new Map([
  ["text", ["weights", "default_language", "language_override", "textIndexVersion"]],
  ["2d", ["bits", "min", "max"]],
  ["2dsphere", ["2dsphereIndexVersion", "coarsestIndexedLevel", "finestIndexedLevel"]],
  ["geoHaystack", ["bucketSize"]],
  ["wildcard", ["wildcardProjection"]],
  ["hashed", []],
  ["ordered", []],
]);
const WHOLE_NUMBERS = [TTL, "bits", "textIndexVersion", "2dsphereIndexVersion"];
const NUMBER_TYPES: readonly number[] = [Type.int, Type.long, Type.double, Type.decimal];

/** "ordered" for an ordinary index, "wildcard", or the string in its key, such as "text". */
export function typeOf(index: Options): string {
  const key = keyFields(index);
  const named = key.map(([, kind]) => kind).find((kind): kind is string => typeof kind === "string" && kind !== "");
  return named ?? (key.some(([path]) => path.endsWith("$**")) ? "wildcard" : "ordered");
}

export function numberOf(value: Raw | undefined): number | undefined {
  return value && NUMBER_TYPES.includes(value.type) ? Number(String(value.decode())) : undefined;
}

export function modernize(stored: Options, findings: Findings): Options {
  const own = OPTIONS_BY_TYPE.get(typeOf(stored));
  // Another product's type of index has options of its own.
  if (!own) return stored;
  const index = new Map(stored);
  const subject = `The index "${indexName(index)}" of ${findings.namespace}`;

  const key = fields((index.get("key") ?? toRaw({})).bytes);
  const legacy = key.filter(([, kind]) => !isValidKind(kind)).map(([path]) => path);
  if (legacy.length > 0) {
    index.set("key", toRaw(new Map(key.map(([path, kind]) => [path, isValidKind(kind) ? kind : toRaw(1)]))));
    const reason = "The source reads the value that it has there as ascending, and servers now refuse it.";
    findings.warn("index_changed", `${subject} is built with 1 for ${quoted(legacy)} in its key. ${reason}`);
  }

  const ignored = [...index.keys()].filter((name) =>
    name === TTL ? !expires(index) : !COMMON_OPTIONS.includes(name) && !own.includes(name),
  );
  for (const name of ignored) index.delete(name);
  if (ignored.length > 0) {
    findings.warn("index_changed", `${subject} is built without ${quoted(ignored)}, which has no effect on it.`);
  }

  const seconds = numberOf(index.get(TTL));
  // Versions differ on what such a value means, down to expiring everything at once. No TTL deletes nothing.
  if (seconds !== undefined && !(seconds <= MAX_TTL_SECONDS))
    removeTtl(index, `is not from 0 to ${MAX_TTL_SECONDS}`, findings);

  for (const [name, value] of index) {
    const number = numberOf(value);
    if (FLAGS.includes(name)) index.set(name, toRaw(isTrue(value)));
    else if (WHOLE_NUMBERS.includes(name) && number !== undefined && value.type !== Type.int) {
      index.set(name, toRaw(Math.trunc(number) || 0));
    }
  }
  return index;
}

export function removeTtl(index: Options, fault: string, findings: Findings): void {
  const [name, seconds] = [indexName(index), numberOf(index.get(TTL))];
  index.delete(TTL);
  const message = `The index "${name}" of ${findings.namespace} is built without its TTL, because its ${TTL} of ${seconds} ${fault}. Documents do not expire until you set one on the target.`;
  findings.lose("index", name, "index_changed", message);
}

/** A server ignores a TTL that is not a number, or is on a compound index. */
function expires(index: Options): boolean {
  return numberOf(index.get(TTL)) !== undefined && keyFields(index).length === 1;
}

function isValidKind(kind: Raw): boolean {
  return kind.type === Type.string ? kind.decode() !== "" : Boolean(numberOf(kind));
}

/** MongoDB's rule, by which every string is true, even "false". */
function isTrue(value: Raw): boolean {
  if (value.type === Type.bool) return value.decode() === true;
  return value.type !== Type.null && value.type !== Type.undefined && numberOf(value) !== 0;
}

function quoted(names: readonly string[]): string {
  return names.map((name) => `"${name}"`).join(", ");
}
