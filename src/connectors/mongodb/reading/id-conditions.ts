/** The conditions for a range of `_id`, on a server that may scan the whole collection for each `$type`. */
import { type Fields, idOf, Raw } from "../../../bson/raw.js";
import type { Namespace } from "../../../model/selection.js";
import type { Server } from "../connection/server.js";
import { conditionsFor } from "./key-space.js";

/** Where `$type` scans, an open end of the range stops at the type of the collection's lowest or highest `_id`. */
export async function idConditions(
  server: Server,
  namespace: Namespace,
  from: Raw | undefined,
  to: Raw | undefined,
): Promise<(Fields | undefined)[]> {
  const { typeOrder, indexedTypes } = server.can;
  if (indexedTypes || !typeOrder || (!from && !to)) return conditionsFor(from, to, typeOrder);
  const lowest = from ? undefined : await outermostId(server, namespace, 1);
  const highest = to ? undefined : await outermostId(server, namespace, -1);
  return conditionsFor(from, to, typeOrder, { lowest, highest });
}

/** The lowest `_id`, or with -1 the highest. */
export async function outermostId(
  server: Server,
  { database, collection }: Namespace,
  direction: 1 | -1,
): Promise<Raw | undefined> {
  const find = { find: collection, sort: { _id: direction }, hint: { _id: 1 }, projection: { _id: 1 }, limit: 1 };
  const [found] = await server.all(database, find);
  const id = found && idOf(found);
  return id && Raw.fromText(id.toText());
}
