/**
 * Fences abandoned connections by killing them at the server, since their commands may still be in flight. Within a run
 * those only repeat what the retry writes, but after the next load they would restore old values or delete new keys.
 */
import type { Redis } from "ioredis";
import { ignoreErrorReply } from "./connect.js";
import { CONNECT_MS } from "./node.js";

/** Kills one connection from a new one. Never fails. */
export type Fence = () => Promise<void>;

/** Call this before the connection's first write. Does nothing before Redis 6.2, or if the user may not use CLIENT. */
export async function fenceFor(node: Redis): Promise<Fence> {
  const info = await node.client("INFO").catch(ignoreErrorReply);
  // Match the address too: after a restart or a failover, the id could belong to another client.
  const [, id, address] = /^id=(\d+) addr=(\S+)/.exec(info ?? "") ?? [];
  return async () => {
    if (!id || !address) return;
    const other = node.duplicate({ lazyConnect: true, retryStrategy: null, socketTimeout: CONNECT_MS });
    await other
      .on("error", () => undefined)
      .call("client", "kill", "id", id, "addr", address)
      .catch(() => undefined);
    other.disconnect();
  };
}
