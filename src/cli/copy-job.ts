/** Turns the arguments of `cosmoferry copy` into a job and its two connections. */
import querystring from "node:querystring";
import { connectionNamed, unquote } from "../job/connections.js";
import { parseJob } from "../job/parse.js";
import { Refusal } from "../job/problem.js";
import { CONNECTION_NAME, type Job } from "../job/schema.js";
import { SERVER_DATABASES } from "../job/selection.js";
import { loadSettings } from "./files.js";

export interface CopyOptions extends Pick<Job, "mode" | "verify" | "concurrency"> {
  database?: string;
  collection?: string;
  include?: string[];
  exclude?: string[];
  filter?: string;
  targetDatabase?: string;
  targetCollection?: string;
}

export function jobFromArguments(source: string, target: string, options: CopyOptions): Job {
  loadSettings();
  const from = connectionFor(source, "SOURCE", target);
  const to = connectionFor(target, "TARGET", source);
  const { collection, include, exclude, filter, targetCollection, mode, verify, concurrency } = options;

  // With --database, a database in a URI is only where its user is defined.
  const implied = options.database === undefined ? databaseIn(from) : undefined;
  const database = options.database ?? implied;
  if (database === undefined && (collection ?? options.targetDatabase) !== undefined) {
    throw new Refusal("invalid_job", `--${collection ? "collection" : "target-database"} needs --database.`);
  }
  if (collection === undefined && targetCollection !== undefined) {
    throw new Refusal("invalid_job", "--target-collection needs --collection.");
  }
  const targetDatabase = options.targetDatabase ?? (implied === undefined ? undefined : databaseIn(to));
  const job = {
    source: { connection: from, database, collection, include, exclude, filter },
    target: { connection: to, database: targetDatabase, collection: targetCollection },
    ...{ mode, verify, concurrency },
  };
  return parseJob(Buffer.from(JSON.stringify(job)));
}

/** A URI becomes a setting of this process, so that the job itself holds no secret. */
function connectionFor(argument: string, role: string, other: string): string {
  if (CONNECTION_NAME.test(argument)) return argument;
  const name = other.toUpperCase() === role ? `${role}_URI` : role;
  process.env[`CONNECTION_${name}`] = unquote(argument);
  return name;
}

function databaseIn(connection: string): string | undefined {
  const path = /^[^:]+:\/\/[^/]*\/([^?@]+)(?:\?|$)/.exec(connectionNamed(connection).uri)?.[1];
  return path === undefined || SERVER_DATABASES.has(path) ? undefined : querystring.unescape(path);
}
