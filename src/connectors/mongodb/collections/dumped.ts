/** Describes a collection from a dump's metadata, as if a server had just listed it. */
import { Raw } from "../../../bson/raw.js";
import type { Definition } from "../../../model/plan.js";
import { queryOf } from "../../../model/query.js";
import type { Namespace } from "../../../model/selection.js";
import { keyOf, optionsOf } from "./catalog.js";
import { type Described, describe } from "./definition.js";

const ID_KEY = JSON.stringify([["_id", 1]]);

export function describeDumped(dumped: Namespace & { definition: Definition }, supportsBuckets: boolean): Described {
  const { database, collection, definition } = dumped;
  const options = optionsOf(Raw.fromText(definition.options));
  const indexes = definition.indexes
    .map((text) => new Map([...optionsOf(Raw.fromText(text))].filter(([name]) => name !== "v" && name !== "ns")))
    .filter((index) => !index.has("clustered") && keyOf(index) !== ID_KEY && index.get("name")?.decode() !== "_id_");
  const entry = { database, collection, type: definition.type, options, uuid: undefined };
  return describe(entry, indexes, queryOf({}), supportsBuckets);
}
