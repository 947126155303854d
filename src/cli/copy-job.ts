/** Turns the arguments of `cosmoferry copy` into a job and its two connections. */

import { connectionNamed, databaseInUri, engineOf, unquote } from "../model/connections.js";
import { Refusal } from "../model/errors.js";
import { parseJob } from "../model/input/parse.js";
import { CONNECTION_NAME, type Job } from "../model/schema.js";
import { SERVER_DATABASES } from "../model/selection.js";
import { loadSettings } from "./files.js";
import { pathSource } from "./path-source.js";
import { registerUri } from "./uris.js";

export interface CopyOptions extends Pick<Job, "mode" | "verify" | "concurrency" | "strict" | "accept"> {
  url?: string;
  path?: string;
  online?: boolean;
  database?: string;
  collection?: string;
  include?: string[];
  exclude?: string[];
  filter?: string;
  allowEmpty?: boolean;
  targetDatabase?: string;
  targetCollection?: string;
  shardKey?: string;
  throughput?: number;
  autoscaleMax?: number;
  boost?: number;
  maxRu?: number;
  maxDocuments?: number;
  maxMb?: number;
}

export function jobFromArguments(source: string, target: string, options: CopyOptions): Job {
  loadSettings();
  // Resolve connection names before registering URIs, or an unknown name could resolve to the other argument's URI.
  const local = options.url === undefined;
  if (local && CONNECTION_NAME.test(target)) connectionNamed(target);
  const files = pathSource(source, options);
  for (const argument of files ? [target] : [source, target]) {
    refuseOtherEngines(local && CONNECTION_NAME.test(argument) ? connectionNamed(argument).uri : unquote(argument));
  }
  const [from, to] = [files?.connection ?? connectionFor(source, "SOURCE"), connectionFor(target, "TARGET")];
  const { collection, include, exclude, filter, targetCollection, mode, verify, concurrency } = options;

  // With --database, the database in a URI is only the authentication database.
  const implied = local && !files && options.database === undefined ? databaseIn(from) : undefined;
  const database = options.database ?? implied;
  if (!local && !files && (database ?? include) === undefined && (mode === "overwrite" || mode === "append")) {
    const message = `With --url, a database in the connection's URI does not narrow the copy, and --mode ${mode} changes what the target holds. Add --database, or --include "*" for every database.`;
    throw new Refusal("invalid_job", message);
  }
  if (!files && database === undefined && (collection ?? options.targetDatabase) !== undefined) {
    throw new Refusal("invalid_job", `--${collection ? "collection" : "target-database"} needs --database.`);
  }
  if (!files && collection === undefined && targetCollection !== undefined) {
    throw new Refusal("invalid_job", "--target-collection needs --collection.");
  }
  const targetDatabase = options.targetDatabase ?? (implied === undefined ? undefined : databaseIn(to));
  const { shardKey, autoscaleMax } = options;
  const throughput = autoscaleMax === undefined ? options.throughput : { autoscaleMax };
  const job = {
    source: {
      connection: from,
      path: files?.path,
      database,
      collection,
      include,
      exclude,
      filter,
      allowEmpty: options.allowEmpty,
    },
    target: { connection: to, database: targetDatabase, collection: targetCollection, shardKey, throughput },
    mode,
    verify,
    concurrency,
    online: options.online,
    strict: options.strict,
    accept: options.accept,
    boostRuPerSecond: options.boost,
    maxRuPerSecond: options.maxRu,
    maxDocumentsPerSecond: options.maxDocuments,
    maxMBPerSecond: options.maxMb,
  };
  return parseJob(Buffer.from(JSON.stringify(job)));
}

function refuseOtherEngines(uri: string): void {
  const engine = engineOf({ name: "", uri });
  if (engine === undefined || engine === "mongodb" || engine === "files") return;
  const needs = engine === "redis" ? "A Redis target needs a key" : "A SQL source needs a query or a table";
  const message = `"copy" takes URIs that start with mongodb:// or mongodb+srv://. ${needs}, so write a job file and use "cosmoferry run job.json".`;
  throw new Refusal("invalid_job", message);
}

function connectionFor(argument: string, role: string): string {
  return CONNECTION_NAME.test(argument) ? argument : registerUri(argument, role);
}

export function databaseIn(connection: string): string | undefined {
  const database = databaseInUri(connectionNamed(connection));
  return database === undefined || SERVER_DATABASES.has(database) ? undefined : database;
}
