/** Positions on a service whose resume tokens hold no cluster time, and the choice of what to watch there. */
import pMap from "p-map";
import type { Job } from "../../../model/schema.js";
import { ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { type Listed, listFollowed } from "./listing.js";
import { type Bookmark, OpaqueCursor, type Watched } from "./opaque-cursor.js";
import { nextSecond, serverTime } from "./server-clock.js";
import { refusalToFollow } from "./stream-errors.js";

/** Its times are on the server's clock, in epoch milliseconds. */
export interface OpaquePosition {
  streams: [Watched, Bookmark][];
  /** There is a stream for each collection, so a new collection needs a new one. */
  perCollection: boolean;
  /** The job's collections, as they were at `listedAt`. */
  listed: Listed[];
  listedAt: number;
  /** Every change before this time has been reported. */
  reached: number;
}

export const STREAMS_AT_ONCE = { concurrency: 8 };

/** Opens streams at the present, in the first way that the server allows, and keeps where they begin. */
export async function opaqueNow(server: Server, job: Job): Promise<string> {
  const listedAt = await serverTime(server);
  const listed = await listFollowed(server, job);
  const each = listed.map(({ database, collection }) => ({ database, collection }));
  let refused: ServerProblem | undefined;
  for (const watched of waysToWatch(server, job.source, each)) {
    try {
      const tokens = await pMap(watched, (one) => presentToken(server, one, listedAt), STREAMS_AT_ONCE);
      const startAt = tokens.includes(undefined) ? await nextSecond(server) : undefined;
      const streams = watched.map((one, at): [Watched, Bookmark] => [
        one,
        tokens[at] ? { token: tokens[at] } : { startAt },
      ]);
      const position = { streams, perCollection: watched === each, listed, listedAt, reached: listedAt };
      return JSON.stringify(position satisfies OpaquePosition);
    } catch (error) {
      if (!(error instanceof ServerProblem)) throw error;
      refused = error;
    }
  }
  throw refusalToFollow(server, job.source, refused);
}

/**
 * Amazon DocumentDB's streams must be enabled for what they watch, so they watch what the job names. Azure DocumentDB
 * has been seen to refuse a collection's stream, and to open a database's and then report nothing on it.
 */
function waysToWatch(server: Server, { database, collection }: Job["source"], each: Watched[]): Watched[][] {
  if (server.can.flavor === "amazon-documentdb") return [[{ database, collection }]];
  const cluster = [{}];
  if (each.length === 0) return [cluster];
  return collection === undefined ? [cluster, each] : [each, cluster];
}

async function presentToken(server: Server, watched: Watched, present: number): Promise<string | undefined> {
  const cursor = new OpaqueCursor(server, watched, {});
  await cursor.next(1, present).finally(() => cursor.close());
  return cursor.bookmark.token;
}
