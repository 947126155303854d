/** Reads a collection's document count from its metadata, for a caller that does not need its size in bytes. */
import type { Namespace } from "../../../model/selection.js";
import type { Server } from "../connection/server.js";
import { type Size, sizeOf } from "./catalog.js";

/** Not for a time series or a view. On a mongod, `count` reads the same figure as `collStats`, and costs far less. */
export async function recordCountOf(server: Server, namespace: Namespace): Promise<Omit<Size, "bytes">> {
  if (server.can.flavor !== "mongodb" || server.can.router) return sizeOf(server, namespace);
  const { n } = await server.command<{ n: number }>(namespace.database, { count: namespace.collection });
  return { records: Math.max(0, Number(n)) };
}
