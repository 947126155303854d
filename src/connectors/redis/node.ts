/** The driver's options for one connection. */
import type { RedisOptions } from "ioredis";
import type { Address, Login, Node } from "./address.js";

export const CONNECT_MS = 8000;
/** The socket time-out. A healthy server is never this slow: during a long script it replies BUSY after 5 seconds. */
export const SOCKET_TIMEOUT_MS = 20_000;

/** The driver's reconnects and resends are off, because a lane retries from its checkpoint. */
export function optionsFor(address: Address, node: Node, login: Login | undefined) {
  return {
    ...login,
    tls: address.tlsFor(node),
    protocol: 2,
    connectTimeout: CONNECT_MS,
    socketTimeout: SOCKET_TIMEOUT_MS,
    keepAlive: 10_000,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    disableClientInfo: true,
    enableReadyCheck: false,
  } satisfies RedisOptions;
}
