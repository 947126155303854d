/** What sending a job does to the run that its id already has, and starting a stopped one again from the beginning. */
import type { Orchestrations } from "../engine/activity/messages.js";
import type { Assessment } from "../model/assessment.js";
import { Refusal } from "../model/errors.js";
import { fingerprintOf, idFor } from "../model/identity.js";
import type { Job } from "../model/schema.js";
import { isFinished } from "../model/status.js";
import { retryOnConflict } from "../state/contention.js";
import { findJob, type JobRecord } from "../state/jobs.js";
import { startNewRun } from "./attempts.js";
import { isLive, isOccupied } from "./liveness.js";
import { updateHistory } from "./schedules/history.js";
import { isRunOf } from "./schedules/manage.js";

export interface StartOptions {
  /** Starts a new run in place of one that failed or was cancelled. */
  restart?: boolean;
  /** Replaces the job of the schedule that has this id. */
  replaceSchedule?: boolean;
}

export type StartAction = NonNullable<Assessment["start"]>["action"];

export function startOptionsIn(query: URLSearchParams): StartOptions {
  const isSet = (name: string): boolean => {
    const value = query.get(name) ?? "false";
    if (value === "true" || value === "false") return value === "true";
    throw new Refusal("invalid_request", `The parameter "${name}" must be "true" or "false".`);
  };
  return { restart: isSet("restart"), replaceSchedule: isSet("replaceSchedule") };
}

/** It must agree with `submit` and `submitCopy`. */
export async function startActionOf(
  job: Job,
  earlier: JobRecord | undefined,
  orchestrations: Orchestrations,
): Promise<StartAction> {
  const isScheduled = job.schedule !== undefined;
  if (!earlier || !(isScheduled ? isRunOf(job, earlier) : earlier.fingerprint === fingerprintOf(job, "copy")))
    return "new";
  if (earlier.request === null && (await isLive(earlier, orchestrations))) return "join";
  if (isScheduled && (isFinished(earlier.state) || earlier.state === "cancelled")) return "refresh";
  return isFinished(earlier.state) ? "new" : "resume";
}

/** An online job's target may be in use, and only a resume checks that. */
export async function obstacleToRestart(
  earlier: JobRecord,
  orchestrations: Orchestrations,
): Promise<Refusal | undefined> {
  const { id, job, state } = earlier;
  if (job.online) {
    const message = `The job "${id}" is online, so its target may be in use. Resume it, or give the job another id.`;
    return new Refusal("wrong_state", message);
  }
  if (!(await isOccupied(earlier, orchestrations))) return undefined;
  return new Refusal("wrong_state", `The job "${id}" is ${state}. Cancel it before you start it again.`);
}

/** Returns `undefined` if there is no unfinished run of this job. */
export async function restart(job: Job, orchestrations: Orchestrations): Promise<JobRecord | undefined> {
  const id = idFor(job, "copy");
  await updateHistory(id, orchestrations);
  return retryOnConflict(async () => {
    const stored = await findJob(id);
    const action = await startActionOf(job, stored?.value, orchestrations);
    if (!stored || action === "new" || action === "refresh") return undefined;
    const obstacle = await obstacleToRestart(stored.value, orchestrations);
    if (obstacle) throw obstacle;
    const fingerprint = fingerprintOf(job, "copy");
    return startNewRun({ id, job, task: "copy", fingerprint, adopted: [] }, stored, orchestrations);
  });
}
