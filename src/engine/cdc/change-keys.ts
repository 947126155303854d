/**
 * Change events as strings, which are equal for two changes to one document. In ascending order, drops and renames come
 * first, then changed definitions, and then each collection's documents.
 */
import { Raw } from "../../bson/raw.js";
import type { Changes } from "../../model/contracts/change-capture.js";

export type Events = Pick<Changes, "documents" | "redefined" | "schemaChanges">;

/** No database or collection has this character in its name. */
const SEPARATOR = "\0";
const SCHEMA_CHANGE = `${SEPARATOR}1`;
const REDEFINED = `${SEPARATOR}2`;

export function keysOf({ documents, redefined, schemaChanges }: Events): string[] {
  return [
    ...schemaChanges.map((change) => SCHEMA_CHANGE + JSON.stringify(change)),
    ...redefined.map((namespace) => REDEFINED + JSON.stringify(namespace)),
    ...documents.map(({ namespace, id }) => [namespace.database, namespace.collection, id.toText()].join(SEPARATOR)),
  ];
}

/** A key does not say how its document changed, so each counts as an update. */
export function eventsOf(keys: readonly string[]): Events {
  const events: Events = { documents: [], redefined: [], schemaChanges: [] };
  for (const key of keys) {
    if (key.startsWith(SCHEMA_CHANGE)) events.schemaChanges.push(JSON.parse(key.slice(SCHEMA_CHANGE.length)));
    else if (key.startsWith(REDEFINED)) events.redefined.push(JSON.parse(key.slice(REDEFINED.length)));
    else {
      const [database = "", collection = "", id = ""] = key.split(SEPARATOR);
      events.documents.push({ namespace: { database, collection }, id: Raw.fromText(id), kind: "update" });
    }
  }
  return events;
}
