/** Amazon DocumentDB's change streams, which record nothing until they are enabled. */
import { field, type Raw } from "../../../bson/raw.js";
import { Refusal } from "../../../model/errors.js";
import type { Job } from "../../../model/schema.js";
import type { Warning } from "../../../model/status.js";
import { ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";

export const AMAZON_RETENTION =
  "Amazon DocumentDB keeps changes for 3 hours by default. Raise change_stream_log_retention_duration in the cluster's parameter group, to at most 604800 seconds (7 days).";

/** Its tokens are seen to start with a version byte and the epoch seconds. That is not documented. */
const TOKEN_SECONDS = /^01([0-9a-f]{8})[0-9a-f]{26}$/;

/** It has the code of lost history, so only the text tells the two apart. */
export function isNotEnabled(error: unknown): boolean {
  return error instanceof ServerProblem && error.serverMessage.includes("modifyChangeStreams");
}

export function notEnabled({ who }: Server, source: Job["source"]): string {
  return `${who} does not have change streams enabled for all that the job copies. Enable them as its primary user, with ${enableCommand(source)}. ${AMAZON_RETENTION}`;
}

/** A database's stream may open although only some of its collections are recorded, so opening one proves too little. */
export async function checkStreamsEnabled(server: Server, source: Job["source"]): Promise<Warning[]> {
  let enabled: Buffer[];
  try {
    enabled = await server.all("admin", { aggregate: 1, pipeline: [{ $listChangeStreams: 1 }], cursor: {} });
  } catch (error) {
    if (!(error instanceof ServerProblem)) throw error;
    const message = `${server.who} did not list where change streams are enabled: ${error.serverMessage}. The job misses updates to a collection that lacks them. To be sure, run ${enableCommand(source)} before the job starts.`;
    return [{ code: "streams_not_checked", message }];
  }
  const covers = (entry: Buffer, name: "database" | "collection"): boolean =>
    ["", source[name] ?? ""].includes(String(field(entry, name)?.decode()));
  if (enabled.some((entry) => covers(entry, "database") && covers(entry, "collection"))) return [];
  throw new Refusal("cannot_follow", notEnabled(server, source));
}

/** The start of the second that a token has reached, in epoch milliseconds, if it has the usual form. */
export function amazonTokenTime(token: Raw): number | undefined {
  const digits = TOKEN_SECONDS.exec(String(field(token.bytes, "_data")?.decode()))?.[1];
  return digits === undefined ? undefined : 1000 * Number.parseInt(digits, 16);
}

/** An empty name stands for every database or collection. */
function enableCommand({ database = "", collection = "" }: Job["source"]): string {
  const names = `database: ${JSON.stringify(database)}, collection: ${JSON.stringify(collection)}`;
  return `db.adminCommand({modifyChangeStreams: 1, ${names}, enable: true})`;
}
