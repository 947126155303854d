/** A job's task, its fingerprint, which decides whether two jobs are the same, and the id derived from that. */
import { createHash } from "node:crypto";
import { connectionNamed, endpointOf } from "./connections.js";
import { Refusal } from "./errors.js";
import { databaseForFiles } from "./files.js";
import { isFromFiles, isFromSql } from "./route.js";
import type { Job } from "./schema.js";

/** A `repair` copies only what is missing or different, and a `mirror` also deletes what is extra. */
export type Task = "copy" | "verify" | "repair" | "mirror";

/** Adapts a job to a task. Only a copy can be online or skip verification, and a repair always verifies in full. */
export function jobFor(task: Task, job: Job): Job {
  if (task === "mirror" && job.mode === "append") {
    const message =
      'In mode "append" the target\'s other documents are meant to stay, so none is extra. To delete them, set another mode.';
    throw new Refusal("invalid_job", message);
  }
  if (task === "copy") return job;
  return { ...job, online: false, verify: task === "verify" && job.verify === "count" ? "count" : "full" };
}

/**
 * A digest of what a job does and between which servers. It leaves out settings that only change the speed or lift a
 * refusal, so that a resume can change those. It is stored, so a field added later must not change it for jobs that
 * lack the field.
 */
export function fingerprintOf(job: Job, task: Task): string {
  const { connection: from, allowEmpty: _allowEmpty, ...source } = job.source;
  const { connection: to, writeConcern: _, ...target } = job.target;
  if (source.incremental) source.incremental = { column: source.incremental.column };
  const endpoints = [from, to].map((name) => endpointOf(connectionNamed(name)));
  if (isFromFiles(job)) endpoints.push(databaseForFiles(job) ?? "");
  const canonical = JSON.stringify(
    [task, endpoints, source, target, job.mode, job.verify, ...(job.online ? ["online"] : [])],
    sortKeys,
  );
  return createHash("sha256").update(canonical).digest("hex");
}

/** The job's own id, or one derived from its fingerprint. Other tasks get a prefix, so they never take a copy's id. */
export function idFor(job: Job, task: Task): string {
  const digest = fingerprintOf(job, task).slice(0, 10);
  if (job.id !== undefined && task === "copy") return job.id;
  const { database = "all", collection = "", table, path } = job.source;
  const names =
    job.id ??
    path?.replace(/^\.$/, "files") ??
    (isFromSql(job) ? (table ?? job.target.collection ?? "query") : `${database}-${collection}`);
  const label = names.match(/[A-Za-z0-9]+/g)?.join("-") ?? "job";
  return `${task === "copy" ? "" : `${task}-`}${label.slice(0, 40)}-${digest}`;
}

function sortKeys(_key: string, value: unknown): unknown {
  if (value === null || typeof value !== "object" || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}
