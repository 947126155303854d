/**
 * From MongoDB 8.3 a time series need not have a `system.buckets` collection, and a read of that name then finds
 * nothing. Its buckets are reached through its own name with `rawData`, which works for both kinds of series.
 */
import type { Fields } from "../../../bson/raw.js";
import type { Server } from "../connection/server.js";
import { isAtLeast } from "./release.js";

export const BUCKETS = "system.buckets.";
const COMMANDS = ["find", "aggregate", "count", "insert", "update", "delete"];

/** The command as this server must be sent it. */
export function withRawData(server: Server, command: Fields): Fields {
  if (!isAtLeast(server, "8.3")) return command;
  const all: [string, unknown][] = command instanceof Map ? [...command] : Object.entries(command);
  const [verb = "", name] = all[0] ?? [];
  if (!COMMANDS.includes(verb) || typeof name !== "string" || !name.startsWith(BUCKETS)) return command;
  return Object.fromEntries([...all, [verb, name.slice(BUCKETS.length)], ["rawData", true]]);
}
