/** What a dump records about a collection: its name as a file's name, and its options and indexes as JSON. */
import { hash } from "node:crypto";
import { parseExtendedJson } from "../../../bson/extended-json.js";
import { field, fields, type Raw, Type, toRaw } from "../../../bson/raw.js";
import { messageOf } from "../../../model/errors.js";
import type { Definition } from "../../../model/plan.js";
import { invalidFile } from "../format.js";

export const BUCKETS = "system.buckets.";
export const MAX_METADATA_BYTES = 16 * 2 ** 20;
export const PLAIN_COLLECTION: Definition = { type: "collection", options: toRaw({}).toText(), indexes: [] };

const MAX_ESCAPED_LENGTH = 238;
const KEPT_LENGTH = 208;

export interface Metadata {
  definition: Definition;
  /** Absent in old dumps. */
  collectionName: string | undefined;
}

/** `where` names the text in a message. */
export function parseMetadata(text: string, where: string): Metadata {
  if (text.trim() === "") return { definition: PLAIN_COLLECTION, collectionName: undefined };
  try {
    const document = part(parseExtendedJson(text), Type.object, "the metadata");
    const options = part(field(document.bytes, "options"), Type.object, '"options"');
    const indexes = fields(part(field(document.bytes, "indexes"), Type.array, '"indexes"').bytes).map(([, index]) => {
      if (field(part(index, Type.object, "an index").bytes, "key")?.type === Type.object) return index.toText();
      throw new SyntaxError("an index has no key");
    });
    const name = field(document.bytes, "collectionName")?.decode();
    const isSeries = field(options.bytes, "timeseries") !== undefined;
    const type = isSeries ? "timeseries" : field(options.bytes, "viewOn") ? "view" : "collection";
    return {
      definition: { type, options: options.toText(), indexes },
      collectionName: typeof name === "string" ? name : undefined,
    };
  } catch (error) {
    const fix = "Make the dump again, or leave the collection out with source.exclude.";
    throw invalidFile(where, `its options and indexes cannot be read: ${messageOf(error)}. ${fix}`);
  }
}

/** An absent part is empty. */
function part(value: Raw | undefined, type: number, what: string): Raw {
  if (!value || value.type === Type.null) return toRaw({});
  if (value.type === type) return value;
  throw new SyntaxError(`${what} is not ${type === Type.array ? "a list" : "an object"}`);
}

/** A collection's file name without its extension: escaped as in a URL's query, and cut if it is long. */
export function escapeName(collection: string): string {
  const escaped = encodeURIComponent(collection)
    .replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`)
    .replaceAll("%20", "+");
  if (escaped.length <= MAX_ESCAPED_LENGTH) return escaped;
  return `${escaped.slice(0, KEPT_LENGTH)}%24${hash("sha1", collection, "base64url")}`;
}

/** Whether the name was cut, so that only the metadata has all of it. */
export function isCut(stem: string): boolean {
  return stem.length === MAX_ESCAPED_LENGTH && stem.startsWith("%24", KEPT_LENGTH);
}

export function unescapeName(stem: string): string {
  try {
    return decodeURIComponent(stem.replaceAll("+", " "));
  } catch {
    // Old versions of mongodump did not escape names.
    return stem;
  }
}
