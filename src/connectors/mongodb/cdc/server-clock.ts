/** The wall clock of a server that has no usable cluster time. Times are in epoch milliseconds. */
import { setTimeout as sleep } from "node:timers/promises";
import { BSON } from "../../../bson/library.js";
import { RetryableError } from "../../../model/errors.js";
import type { Server } from "../connection/server.js";

/** The primary's time, or this machine's if it does not report one. */
export async function serverTime(server: Server): Promise<number> {
  const hello = await server.primary.command<{ secondary?: boolean; localTime?: unknown }>("admin", { isMaster: 1 });
  if (hello.secondary) {
    const fix = "Unless a failover is under way, connect to the cluster's endpoint, not to a replica.";
    throw new RetryableError("server_fault", `${server.who} is not a primary, so it cannot be followed. ${fix}`);
  }
  return hello.localTime instanceof Date ? hello.localTime.getTime() : Date.now();
}

/**
 * Waits for the server's next whole second to begin, and returns it. A stream can be started only at a whole second, so
 * one from this time has every write after the call, and none from before it.
 */
export async function nextSecond(server: Server): Promise<number> {
  let time = await serverTime(server);
  const second = 1000 * (Math.floor(time / 1000) + 1);
  for (; time < second; time = await serverTime(server)) await sleep(Math.min(second - time, 1000));
  return second;
}

/** The `startAtOperationTime` of the second that holds this time. */
export function operationTimeAt(time: number): BSON.Timestamp {
  return new BSON.Timestamp({ t: Math.floor(time / 1000), i: 0 });
}
