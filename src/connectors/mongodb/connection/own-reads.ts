/**
 * Marks our reads where the connection string has an `appName` of its own, which the application may share. The
 * profiler records nothing else about a client, and an assessment must not count those reads as the application's.
 */
import type { Fields } from "../../../bson/raw.js";
import { CLIENT_NAME } from "../../../model/workload.js";

/** These take a comment on every version. */
const READS = ["find", "aggregate", "count"];

export function withOwnComment(command: Fields): Fields {
  const all: [string, unknown][] = command instanceof Map ? [...command] : Object.entries(command);
  return READS.includes(all[0]?.[0] ?? "") ? Object.fromEntries([...all, ["comment", CLIENT_NAME]]) : command;
}
