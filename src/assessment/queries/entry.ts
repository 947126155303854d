/** One recorded operation, in the same form whether it comes from a log or the profiler, and whose operation it is. */
import { SERVER_DATABASES } from "../../model/selection.js";
import { CLIENT_NAME, type Totals } from "../../model/workload.js";
import { type Doc, docOf, firstKey, numberOf, textOf, timeOf } from "./json.js";

export interface Entry {
  /** "update" and "remove" are statements, which a log follows with their command. */
  type: string;
  /** The server's own fields: `ns`, `appName`, `command`, `originatingCommand`, `cursorid` and the counts. */
  fields: Doc;
  /** Such as "conn12". The profiler names none. */
  connection: string;
  time: number | null;
  millis: number;
  incomplete: "cut" | "ambiguous" | null;
}

/** Commands that work on a user's data or collections. The rest are handshakes, sessions, listings and monitoring. */
const COMMANDS = new Map(
  `find aggregate count distinct insert update delete findAndModify bulkWrite mapReduce group eval geoNear geoSearch
  parallelCollectionScan filemd5 create createIndexes drop dropDatabase dropIndexes reIndex collMod renameCollection
  convertToCapped cloneCollectionAsCapped compact validate dataSize dbHash createSearchIndexes`
    .split(/\s+/)
    .map((name) => [name.toLowerCase(), name]),
).set("$eval", "eval");

const TOOLS = new RegExp(
  `^(${CLIENT_NAME}|OplogFetcher|MongoDB (Automation|Monitoring|Backup|CPS|Internal)|mongo(t|dump|restore|sync|mirror)\\b)`,
  "i",
);
/** Errors of a valid operation: a time-out, a conflict, validation, a duplicate key, a kill and the memory for a sort. */
const RUNTIME_ERRORS = new Set([24, 50, 96, 112, 121, 251, 262, 292, 11000, 11601]);

export const isTool = (name: unknown): boolean => TOOLS.test(textOf(name));

export function operationNamed(name: string): string | undefined {
  return COMMANDS.get(name.toLowerCase());
}

/** The collection that a command names. The server records `db.$cmd` for some, and the buckets for a time series. */
export function namespaceOf(recorded: string, command: Doc): string {
  const name = firstKey(command);
  if (name === "renameCollection") return textOf(command[name]);
  if (name === "bulkWrite") return textOf(docOf(Array.isArray(command.nsInfo) && command.nsInfo[0]).ns) || recorded;
  const database = recorded.slice(0, recorded.indexOf("."));
  const collection = name.toLowerCase().endsWith("eval") || name === "q" ? "" : textOf(command[name]);
  return collection && operationNamed(name) ? `${database}.${collection}` : recorded;
}

export function isUsers(namespace: string): boolean {
  const dot = namespace.indexOf(".");
  return dot > 0 && !SERVER_DATABASES.has(namespace.slice(0, dot)) && !namespace.startsWith("system.", dot + 1);
}

/** The source itself refused it, so it need not be well-formed, and no application relies on it. */
export function wasRefused({ errCode }: Doc): boolean {
  return errCode !== undefined && !RUNTIME_ERRORS.has(numberOf(errCode));
}

/** Whether a router sent the command on to this shard. */
export function isRouted(command: Doc): boolean {
  return "shardVersion" in command || "databaseVersion" in command || "mongos" in docOf(command.$client);
}

export function totalsOf({ fields, time, millis }: Entry, count: number): Totals {
  return {
    count,
    examined: numberOf(fields.docsExamined),
    returned: numberOf(fields.nreturned),
    written:
      numberOf(fields.ninserted) + numberOf(fields.nMatched) + numberOf(fields.ndeleted) + numberOf(fields.nUpserted),
    slowestMs: millis,
    longestTransactionMs: 0,
    firstSeen: time,
    lastSeen: time,
  };
}

/** A document of `system.profile`. */
export function profileEntry(fields: Doc): Entry {
  const isCut = "$truncated" in docOf(fields.originatingCommand ?? fields.command);

  return {
    type: textOf(fields.op),
    fields,
    connection: "",
    time: timeOf(fields.ts),
    millis: numberOf(fields.millis),
    incomplete: isCut ? "cut" : null,
  };
}
