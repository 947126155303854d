/** Reads a collection's shard key from a cluster's config database, or from Azure DocumentDB's listing. */
import { field, fieldAt, fields, type Raw, Type } from "../../../bson/raw.js";
import type { Placement } from "../../../model/plan.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { isDenied, ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";

export interface Sharding {
  /** Each field with its direction or kind. */
  key: [path: string, kind: Raw][];
  uuid: Raw | undefined;
}

/** `undefined` if it is not sharded. */
export async function shardingOf(server: Server, namespace: Namespace): Promise<Sharding | undefined> {
  const filter = { _id: nameOf(namespace), dropped: { $ne: true }, unsplittable: { $ne: true } };
  const [record] = await server.all("config", { find: "collections", filter });
  const key = record && field(record, "key");
  return key && { key: fields(key.bytes), uuid: field(record, "uuid") };
}

/** Empty if it is not sharded, and `undefined` if the user may not read the config database. */
export async function shardKeyPaths(server: Server, namespace: Namespace): Promise<string[] | undefined> {
  if (!server.can.router) {
    const command = { listCollections: 1, filter: { name: namespace.collection }, cursor: {} };
    const [listed] = await server.all(namespace.database, command);
    const key = listed && fieldAt(listed, ["info", "shardKey"]);
    if (key?.type === Type.object) return fields(key.bytes).map(([path]) => path);
  }
  try {
    return (await shardingOf(server, namespace))?.key.map(([path]) => path) ?? [];
  } catch (error) {
    // Only MongoDB is sure to have a config database.
    if (isDenied(error) || (error instanceof ServerProblem && !server.can.router)) return undefined;
    throw error;
  }
}

/** Without the paths, the target refuses any write that needs the shard key, and the job reports that. */
export function shardKeyFields(paths: readonly string[] = []): Pick<Placement, "shardKey" | "furtherShardKeys"> {
  // An upsert cannot name both an _id and a part of it.
  const [shardKey, ...furtherShardKeys] = paths.filter((path) => path.split(".")[0] !== "_id");
  return shardKey === undefined ? {} : { shardKey, furtherShardKeys };
}

/** The shard key's fields, which a filter needs in addition to `_id`. */
export function shardKeysOf({ shardKey = "_id", furtherShardKeys = [] }: Placement): string[] {
  return shardKey === "_id" ? [] : [shardKey, ...furtherShardKeys];
}
