/** The indexes that a job adds on the target. The job holds each as text, which keeps its key order and its numbers. */
import { parseExtendedJson } from "../bson/extended-json.js";
import { fields, type Raw, Type } from "../bson/raw.js";
import { messageOf, Refusal } from "./errors.js";
import { refuseDeepNesting } from "./input/json-text.js";
import { suggestion } from "./nearest.js";
import type { Job } from "./schema.js";

const KINDS = ["text", "hashed", "2d", "2dsphere", "cosmosSearch"];
const NUMBERS: readonly number[] = [Type.int, Type.long, Type.double];

type Rule = [expected: string, holds: (value: Raw) => boolean];
const FLAG: Rule = ["true or false", ({ type }) => type === Type.bool];
const OBJECT: Rule = ["an object", ({ type }) => type === Type.object];
const NUMBER: Rule = ["a number", ({ type }) => NUMBERS.includes(type)];
const TEXT: Rule = ["a text that is not empty", (value) => value.type === Type.string && value.decode() !== ""];
const SECONDS: Rule = ["a whole number from 0", (value) => value.type === Type.int && Number(value.decode()) >= 0];

const OPTIONS = new Map<string, Rule>(
  Object.entries({
    key: OBJECT,
    name: TEXT,
    unique: FLAG,
    sparse: FLAG,
    hidden: FLAG,
    background: FLAG,
    expireAfterSeconds: SECONDS,
    partialFilterExpression: OBJECT,
    collation: OBJECT,
    wildcardProjection: OBJECT,
    storageEngine: OBJECT,
    cosmosSearchOptions: OBJECT,
    weights: OBJECT,
    default_language: TEXT,
    language_override: TEXT,
    textIndexVersion: NUMBER,
    "2dsphereIndexVersion": NUMBER,
    bits: NUMBER,
    min: NUMBER,
    max: NUMBER,
  }),
);

/** Refuses a malformed index now. A server would do so only after the copy. */
export function checkAddedIndexes({ target }: Job): void {
  for (const [name, { indexes = [] }] of Object.entries(target.collections ?? {})) {
    for (const [at, text] of indexes.entries()) parseIndex(text, `target.collections.${name}.indexes[${at}]`);
  }
}

export function parseIndex(text: string, where = "An index of target.collections"): Map<string, Raw> {
  refuseDeepNesting(text, where);
  let parsed: Raw;
  try {
    parsed = parseExtendedJson(text);
  } catch (error) {
    throw new Refusal("invalid_job", `${where} is not valid Extended JSON: ${messageOf(error)}.`);
  }
  const index = new Map(parsed.type === Type.object ? fields(parsed.bytes) : []);
  const fault = faultOf(index);
  if (fault) throw new Refusal("invalid_job", `${where} ${fault}`);
  return index;
}

function faultOf(index: ReadonlyMap<string, Raw>): string | undefined {
  const key = index.get("key");
  const parts = key?.type === Type.object ? fields(key.bytes) : [];
  if (parts.length === 0) return 'needs a key, as in {"key": {"createdAt": 1}}.';
  for (const [name, value] of index) {
    const rule = OPTIONS.get(name);
    if (!rule) return `has the unknown option "${name}".${suggestion(name, [...OPTIONS.keys()])}`;
    if (!rule[1](value)) return `needs ${rule[0]} for "${name}".`;
  }
  for (const [path, kind] of parts) {
    if (path.split(".").some((name) => name === "" || /^\$(?!(\*\*|id|ref|db)$)/.test(name))) {
      return `has "${path}" in its key, which is not the path of a field.`;
    }
    const value = kind.decode();
    if (value === 1 || value === -1 || (typeof value === "string" && KINDS.includes(value))) continue;
    return `needs 1, -1 or one of ${KINDS.map((one) => `"${one}"`).join(", ")} for "${path}" in its key.`;
  }
  if (index.has("expireAfterSeconds") && parts.length > 1) return 'can have "expireAfterSeconds" only on one field.';
  const isId = parts.length === 1 && parts[0]?.[0] === "_id" && parts[0][1].type !== Type.string;
  return isId ? "is the index on _id, which every collection has. Leave it out." : undefined;
}
