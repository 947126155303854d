/** Shards a new collection, and reads its shard key back. */
import type { Placement } from "../../../model/plan.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { Code, hasCode } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { describeResource } from "../cosmos/account.js";
import { lossOf } from "./losses.js";
import { shardKeyPaths } from "./sharding.js";

export async function shardCollection(server: Server, namespace: Namespace, shardKey: string): Promise<void> {
  // Azure DocumentDB's engine does not have this command, and does not need it.
  await server.command("admin", { enableSharding: namespace.database }).catch((error: unknown) => {
    if (!hasCode(error, Code.notSupported, Code.commandNotFound)) throw error;
  });
  await server.command("admin", { shardCollection: nameOf(namespace), key: { [shardKey]: "hashed" } });
}

export async function shardKeyNotKept(server: Server, placement: Placement): Promise<Warning[]> {
  const { shardKey } = placement;
  if (shardKey === undefined) return [];
  const paths = server.can.requestUnits
    ? [(await describeResource(server, placement))?.shardKey]
    : await shardKeyPaths(server, placement);
  if (!paths || paths[0] === shardKey) return [];
  const namespace = nameOf(placement);
  const message = `The target accepted the shard key "${shardKey}" for ${namespace}, but lists ${paths[0] ? `"${paths[0]}"` : "none"}.`;
  return [{ code: "option_unsupported", namespace, message, loss: lossOf(placement, "option", "shardKey") }];
}
