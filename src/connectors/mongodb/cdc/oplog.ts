/** Oplog positions, the oplog window and the server's clock. A cluster time is a BSON timestamp as a 64-bit number. */
import { BSON } from "../../../bson/library.js";
import { field, Raw } from "../../../bson/raw.js";
import type { OplogWindow } from "../../../model/contracts/change-capture.js";
import { ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";

export interface Position {
  /** The cluster time up to which a read must see every write. */
  seen: string;
  /** The resume token. Absent at the start, when the stream begins just after `seen`. */
  token?: string | undefined;
}

/** A resume token is hexadecimal, and starts with a timestamp's type byte and the timestamp. */
const TOKEN_TIME = /^82([0-9A-F]{16})/;

/**
 * Whether the server's resume tokens hold a cluster time. MongoDB's replica sets and routers send `$clusterTime` with
 * every reply. A service that only speaks its protocol may claim to be one, but does not.
 */
export function hasOplogTokens({ can, hello }: Server): boolean {
  const claimsCluster = "operationTime" in hello || hello.msg === "isdbgrid";
  return can.flavor === "mongodb" && ("$clusterTime" in hello || !claimsCluster);
}

export function isOplogPosition(position: string): boolean {
  return (JSON.parse(position) as Partial<Position>).seen !== undefined;
}

export async function oplogNow(server: Pick<Server, "clusterTime">): Promise<string> {
  return JSON.stringify({ seen: `${await server.clusterTime()}` } satisfies Position);
}

/** The position at the end of the second that holds `time`, which is in epoch milliseconds on the server's clock. */
export function oplogAt(time: number): string {
  return JSON.stringify({ seen: `${BigInt(Math.ceil(time / 1000)) << 32n}` } satisfies Position);
}

/** A read concern that waits for writes in flight at the position, and hides any that a failover could roll back. */
export function readConcernSince(position: string): Record<string, unknown> | undefined {
  const { seen } = JSON.parse(position) as Partial<Position>;
  return seen === undefined ? undefined : { level: "majority", afterClusterTime: new BSON.Timestamp(BigInt(seen)) };
}

/** Estimates the oplog window. If the oplog is not full yet, the window is extrapolated to its full size. */
export async function oplogWindow(server: Server, position: string): Promise<OplogWindow | undefined> {
  try {
    const [[oldest], { size, maxSize }, present] = await Promise.all([
      server.all("local", { find: "oplog.rs", projection: { ts: 1 }, limit: 1 }),
      server.command<{ size: number; maxSize: number }>("local", { collStats: "oplog.rs" }),
      server.clusterTime(),
    ]);
    const from = oldest && field(oldest, "ts")?.bytes.readBigUInt64LE();
    if (from === undefined) return undefined;
    const { seen, token } = JSON.parse(position) as Position;
    const at = (token && timeOf(Raw.fromText(token))) || BigInt(seen);
    const held = Math.max(1, secondsOf(present) - secondsOf(from));
    return {
      seconds: Math.round(held * Math.max(1, Number(maxSize) / Math.max(Number(size), 1))),
      behindSeconds: Math.max(0, secondsOf(present) - secondsOf(at)),
    };
  } catch (error) {
    // The user may not read `local`, or the server is a mongos, which has no such database.
    if (error instanceof ServerProblem) return undefined;
    throw error;
  }
}

/** How many milliseconds the primary's clock is ahead of this machine's, or 0 if it does not report the time. */
export async function clockOffset(server: Server): Promise<number> {
  const askedAt = Date.now();
  const { localTime } = await server.primary.command<{ localTime?: unknown }>("admin", { isMaster: 1 });
  return localTime instanceof Date ? Math.round(localTime.getTime() - (askedAt + Date.now()) / 2) : 0;
}

/** The cluster time in a resume token. */
export function timeOf(token: Raw): bigint | undefined {
  const digits = TOKEN_TIME.exec(String(field(token.bytes, "_data")?.decode()))?.[1];
  return digits === undefined ? undefined : BigInt(`0x${digits}`);
}

export function secondsOf(time: bigint): number {
  return Number(time >> 32n);
}
