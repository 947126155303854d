/** Connects to a Redis server, to its cluster if it belongs to one, or to the primary that a Sentinel names. */
import { Cluster, Redis } from "ioredis";
import { Refusal, RetryableError } from "../../model/errors.js";
import type { Address, Login, Node } from "./address.js";
import { classifyError, isDenial, isReply, isWrongLogin } from "./errors.js";
import { CONNECT_MS, optionsFor } from "./node.js";
import { primaryOf } from "./sentinel.js";
import { TokenLogin } from "./token.js";

export interface Connected {
  client: Redis | Cluster;
  /** The server that Sentinel named, if it was asked. */
  primary?: Node;
}

export async function connect(address: Address, who: string): Promise<Connected> {
  const { identity, login } = address;
  const viaSentinel = address.viaSentinel || address.sentinelLogin !== undefined;
  const token = identity && (await TokenLogin.of(identity, login.username, who));
  const direct = viaSentinel ? undefined : await connectTo(address, address.nodes, token?.login ?? login, who);
  if (direct) {
    token?.keepSignedIn(direct);
    return { client: direct };
  }
  if (token) throw new Refusal("invalid_connection", `${who} is a Sentinel, which takes no token. Give a password.`);

  const primary = await primaryOf(address, who);
  const named = `${who}, whose Sentinel names the primary ${primary.host}:${primary.port},`;
  const client = await connectTo(address, [primary], login, named);
  if (!client) throw new Refusal("invalid_connection", `${named} leads to another Sentinel. Check what it monitors.`);
  return { client, primary };
}

/** `undefined` if the first node is a Sentinel. */
async function connectTo(
  address: Address,
  nodes: Address["nodes"],
  login: Login,
  who: string,
): Promise<Redis | Cluster | undefined> {
  const { database } = address;
  const options = optionsFor(address, nodes[0], login);
  const first = new Redis({ ...nodes[0], ...options, lazyConnect: true, retryStrategy: null });
  let client: Redis | Cluster = first;
  let cause: unknown;
  const recordCause = (error: unknown): void => {
    cause ??= error;
  };
  const timeout = setTimeout(() => {
    recordCause(new Error(`no answer within ${CONNECT_MS / 1000} s`));
    client.disconnect();
  }, CONNECT_MS);

  try {
    await first.on("error", recordCause).connect();
    await first.ping();
    if (await isClustered(first)) {
      if (database !== 0) throw new Refusal("invalid_connection", `${who} is a cluster, which has only database 0.`);
      // The driver sends this too, but would report a denial as a lost connection.
      await first.cluster("INFO");
      first.disconnect();
      client = new Cluster(nodes, {
        redisOptions: options,
        lazyConnect: true,
        clusterRetryStrategy: null,
        retryDelayOnFailover: 0,
        slotsRefreshTimeout: CONNECT_MS,
        dnsLookup: (host, found) => found(null, host),
      });
      await client.on("error", recordCause).connect();
      return client;
    }
    const role = (await first.role().catch(ignoreErrorReply))?.[0];
    if (role === "sentinel") return void first.disconnect();
    if (role === "slave") {
      throw new RetryableError("server_fault", `${who} is a replica, which takes no writes. Connect to the primary.`);
    }
    // With the driver's `db` option, a failed SELECT would leave the client in database 0.
    if (database !== 0) await first.select(database);
    return first;
  } catch (error) {
    client.disconnect();
    const reason = error instanceof Refusal || isReply(error) ? error : (cause ?? error);
    if (!address.identity || !isWrongLogin(reason)) throw classifyError(who, reason);
    const fix = "Add the identity to the cache's users, under Authentication in the portal.";
    throw new Refusal("authentication_failed", `${who} refused the Microsoft Entra token. ${fix}`);
  } finally {
    clearTimeout(timeout);
  }
}

/**
 * An ACL can deny CLUSTER SLOTS on any server. That is an error only in a cluster, so HELLO, which every user may run,
 * decides.
 */
async function isClustered(node: Redis): Promise<boolean> {
  try {
    await node.cluster("SLOTS");
    return true;
  } catch (error) {
    if (!isReply(error)) throw error;
    const greeting = isDenial(error) ? await node.hello(2).catch(ignoreErrorReply) : undefined;
    if (greeting?.[greeting.indexOf("mode") + 1] === "cluster") throw error;
    return false;
  }
}

/** Swallows an error reply from the server, and rethrows connection errors. */
export function ignoreErrorReply(error: unknown): undefined {
  if (!isReply(error)) throw error;
}
