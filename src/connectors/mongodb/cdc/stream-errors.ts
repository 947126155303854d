/** What a server's refusal of a change stream means for the job, and what to do about it on each service. */
import { BrokenStream } from "../../../model/contracts/change-capture.js";
import { Refusal } from "../../../model/errors.js";
import type { Job } from "../../../model/schema.js";
import type { Flavor } from "../connection/capabilities.js";
import { hasCode, isDenied, ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { AMAZON_RETENTION, isNotEnabled, notEnabled } from "./amazon.js";

/** The codes with which MongoDB's versions and Amazon DocumentDB say that they no longer have the resume point. */
const HISTORY_LOST = [136, 280, 286, 40576, 40585];
/** Azure's services say it under general codes, such as InvalidOptions. */
const UNUSABLE_TOKEN = /expired resume token|resume token is invalid|invalid resume token/i;

const RETENTION: Partial<Record<Flavor, string>> = {
  "amazon-documentdb": AMAZON_RETENTION,
  "cosmos-vcore": "Azure DocumentDB keeps the last 400 MB of the whole cluster's changes in its active log.",
};

const WITHOUT_STREAMS: Partial<Record<Flavor, string>> = {
  "amazon-documentdb": "Elastic clusters have no change streams. Copy offline instead.",
  "cosmos-vcore":
    "On Azure DocumentDB, turn on change streams under the cluster's Features, or ask Azure support to: a cluster with several shards needs that. The open-source engine has none, so copy from it offline.",
};

/** How long the service keeps changes, where the job cannot measure that. */
export function retentionOf({ can }: Server): string | undefined {
  return RETENTION[can.flavor];
}

export function asLostHistory(server: Server, error: unknown): BrokenStream | undefined {
  const unusable = error instanceof ServerProblem && UNUSABLE_TOKEN.test(error.serverMessage);
  if (isNotEnabled(error) || !(unusable || hasCode(error, ...HISTORY_LOST))) return undefined;
  const lost = `${server.who} no longer has the changes that the job needs`;
  const cause =
    server.can.flavor === "mongodb"
      ? `${lost}: its oplog has moved past them. Make the oplog larger if this may happen again.`
      : `${lost}. ${retentionOf(server) ?? "Its resume token has expired."}`;
  return new BrokenStream("history_lost", cause);
}

/** Converts an error from opening a job's first stream. One that may pass is returned as it is. */
export function refusalToFollow(server: Server, source: Job["source"], error: unknown): unknown {
  if (!(error instanceof ServerProblem)) return error;
  const { who, can } = server;
  if (isNotEnabled(error)) return new Refusal("cannot_follow", notEnabled(server, source));
  if (isDenied(error)) {
    const role = source.database ? `read on "${source.database}"` : "readAnyDatabase";
    const message = `${who} denied access to its change stream. Give its user the role ${role}, or the actions changeStream and find.`;
    return new Refusal("unauthorized", message);
  }
  const fix = WITHOUT_STREAMS[can.flavor] ?? "Copy offline instead.";
  return new Refusal("cannot_follow", `${who} cannot be followed: ${error.serverMessage}. ${fix}`);
}
