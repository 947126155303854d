/** `jobs/<id>.json`: a job, its current run and its state. Every change is a compare-and-swap. */

import { EventEmitter } from "node:events";
import { type Failure, Refusal } from "../model/errors.js";
import type { Task } from "../model/identity.js";
import type { IncrementalRun } from "../model/incremental.js";
import type { RateLimits } from "../model/rate-limits.js";
import { JOB_ID, type Job } from "../model/schema.js";
import type { Status } from "../model/status.js";
import * as blobs from "./blobs.js";
import { retryOnConflict } from "./contention.js";
import type { StoredWaits } from "./waits.js";

export interface JobRecord
  extends Pick<Status, "id" | "step" | "attempt" | "startedAt" | "finishedAt" | "retrying" | "error" | "earlierError"> {
  /** A job that is syncing is `running` here. */
  state: Exclude<Status["state"], "syncing">;
  request: "pause" | "cancel" | null;
  /** A unique id of the requested cutover. */
  cutover?: string | undefined;
  /** That cutover is to start a reverse job. */
  reverseAsked?: boolean | undefined;
  /** The id of the reverse job, once it has been started. */
  reverse?: string | undefined;
  /** In a reverse job: that cutover is to undo what something else has written to the old source. */
  undoesWrites?: boolean | undefined;
  /** An online job has started again, so this run repairs its `adopted` collections instead of copying them. */
  repairs?: boolean | undefined;
  /**
   * The latest attempt that was started to resume the job, and not only to pause or cancel it. Absent for the first.
   */
  workingAttempt?: number | undefined;
  /** The latest attempt of an online job that was resumed with `force`, to undo other writes on its target. */
  forcedAttempt?: number | undefined;
  /** With the limits that hold now. */
  job: Job;
  /** The limits that the job was sent with. Present once they have been changed. */
  sentLimits?: RateLimits | undefined;
  /**
   * Present if the app may resume this attempt by itself. It is absent after a pause or a cancel, and in an attempt
   * that a single command or an earlier release started.
   */
  autoResume?: AutoResume | undefined;
  task: Task;
  fingerprint: string;
  /** The name of the folder with this run's plan and checkpoints. Each new run gets another. */
  run: string;
  /** Target collections that hold documents from an earlier run which could not be resumed. */
  adopted: string[];
  /** In a scheduled refresh: the run before, if it succeeded and no other job has written to the target since. */
  previousRun?: string | undefined;
  /** In a copy with `source.incremental`. */
  incremental?: IncrementalRun | undefined;
  /** A warning for the plan, if the previous run under this id belonged to another job. */
  takeover?: Status["warnings"][number] | undefined;
  /** When each step first began. Absent until the second step, and in a record of an earlier release. */
  stepStarts?: Partial<Record<Status["step"], string>>;
  attemptedAt: string;
  /** A token of the request that stored this attempt. It is removed once the orchestration has been started. */
  starting?: string | undefined;
  /** Warnings from outside the plan, such as from altering and restoring the target, which every attempt does again. */
  notes: Status["warnings"];
  /** The start of a step whose lanes must stop, so that they are started again with one that was lost. */
  endedRound?: string | undefined;
  waits?: StoredWaits | undefined;
  /** When the job last stopped waiting for the reply to a write, in epoch milliseconds. */
  unansweredWriteAt?: number | undefined;
  /** Present in the tombstone of a removed job: the runs whose blobs are being deleted. */
  removedRuns?: string[];
}

export interface AutoResume {
  /** The tries since the job was at `progress`. */
  tries: number;
  progress?: string;
  /** When the back-off began, if not at the record's `finishedAt`. */
  waitingSince?: string;
  /** The latest try could not start an attempt. */
  failedTry?: boolean;
  /** Why it could not, if that will last. */
  refusal?: Failure | undefined;
}

const PREFIX = "jobs/";
const SUFFIX = ".json";

export const jobName = (id: string): string => PREFIX + id + SUFFIX;

/** Emits each change that `updateJob` saves in this process. */
export const jobUpdates = new EventEmitter<{ saved: [before: JobRecord, after: JobRecord] }>();

export async function findJob(id: string): Promise<blobs.Stored<JobRecord> | undefined> {
  const stored = JOB_ID.test(id) ? await blobs.read<JobRecord>(jobName(id)) : undefined;
  return stored?.value.removedRuns ? undefined : stored;
}

export async function getJob(id: string): Promise<blobs.Stored<JobRecord>> {
  const stored = await findJob(id);
  if (!stored)
    throw new Refusal(
      "job_not_found",
      'There is no job with this id. "cosmoferry list" and GET /api/migrations list them.',
    );
  return stored;
}

/** Throws `Conflict` unless the stored record has the ETag `replaces` or, for `null`, does not exist. */
export async function putJob(record: JobRecord, replaces: string | null): Promise<void> {
  await blobs.write(jobName(record.id), record, { replaces });
}

/** Throws `Conflict` if the record has been written since it was `read`, or created since it was found absent. */
export async function assertUnchanged(id: string, read: blobs.Stored<JobRecord> | undefined): Promise<void> {
  if ((await findJob(id))?.etag !== read?.etag) throw new blobs.Conflict(id);
}

/** Applies `change` to the latest record, and retries on a conflict. If it returns `undefined`, nothing is written. */
export function updateJob(
  id: string,
  change: (record: JobRecord) => Partial<JobRecord> | undefined,
): Promise<JobRecord> {
  return retryOnConflict(async () => {
    const { value, etag } = await getJob(id);
    const changes = change(value);
    if (!changes) return value;
    const changed = { ...value, ...changes };
    await putJob(changed, etag);
    jobUpdates.emit("saved", value, changed);
    return changed;
  });
}

/** With those of tombstones, which `findJob` does not find. */
export async function jobIds(): Promise<string[]> {
  return (await blobs.list(PREFIX)).map((name) => name.slice(PREFIX.length, -SUFFIX.length));
}
