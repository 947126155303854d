/** Identifies a job by its source and target, coarsely enough that an edited filter, query or mode is the same job. */
import { hash } from "node:crypto";
import { tablesOfQuery } from "../../connectors/registry.js";
import { connectionNamed, endpointOf } from "../../model/connections.js";
import { Problem } from "../../model/errors.js";
import { fingerprintOf } from "../../model/identity.js";
import type { Job } from "../../model/schema.js";
import type { Warning } from "../../model/status.js";
import type { JobRecord } from "../../state/jobs.js";
import type { Origin } from "../../state/stage.js";

/** The key template and source of a load into Redis. `undefined` for other jobs. */
export function originOf(job: Job): Origin | undefined {
  const { key } = job.target;
  return key === undefined ? undefined : { key, source: hash("sha256", JSON.stringify(sourceOf(job))) };
}

/** A warning if the id's previous run had another source or target. */
export function takeoverWarning(job: Job, earlier: JobRecord | undefined): Warning | undefined {
  if (!earlier || hasSameRoute(job, earlier)) return undefined;
  const { id, run, state, startedAt } = earlier;
  const message = `This job takes over the id "${id}" from a job with another source or target (${describe(earlier.job)}, started at ${startedAt}, ${state}). That job can no longer be resumed or retried. Its report stays at GET /api/migrations/${id}?run=${run}, and its rejects at /api/migrations/${id}/rejects?run=${run}.`;
  return { code: "id_taken_over", message };
}

function hasSameRoute(job: Job, earlier: JobRecord): boolean {
  try {
    const hasSameServers = fingerprintOf(earlier.job, earlier.task) === earlier.fingerprint;
    return hasSameServers && routeOf(job) === routeOf(earlier.job);
  } catch (error) {
    // The earlier job's connections may be gone.
    if (error instanceof Problem) return false;
    throw error;
  }
}

function routeOf(job: Job): string {
  const { connection, key, database, collection } = job.target;
  return JSON.stringify([sourceOf(job), endpointOf(connectionNamed(connection)), key, database, collection]);
}

function sourceOf(job: Job): unknown[] {
  const { connection, database, collection, include, table, path } = job.source;
  const tables = table === undefined ? tablesOfQuery(job) : [table.toLowerCase()];
  return [endpointOf(connectionNamed(connection)), database, collection, include, tables, ...(path ? [path] : [])];
}

function describe({ source, target }: Job): string {
  const describeEnd = (end: Job["source" | "target"], other?: string): string =>
    [end.connection, other ?? [end.database, end.collection].filter(Boolean).join(".")].filter(Boolean).join(" ");
  return `from ${describeEnd(source, source.query === undefined ? (source.table ?? source.path) : "query")} to ${describeEnd(target, target.key)}`;
}
