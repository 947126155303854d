/** Starts a schedule's runs, when they are due or requested. The job's record keeps two runs from overlapping. */

import type { Orchestrations } from "../../engine/activity/messages.js";
import { Refusal } from "../../model/errors.js";
import { fingerprintOf } from "../../model/identity.js";
import type { ScheduledRun } from "../../model/schedule.js";
import { failureOf } from "../../model/unexpected.js";
import { findJob, type JobRecord } from "../../state/jobs.js";
import { isLeased } from "../../state/lease.js";
import { findSchedule, noSuchSchedule, type ScheduleRecord } from "../../state/schedules.js";
import { isOccupied } from "../liveness.js";
import { notifyOfRefusal } from "../notifications.js";
import { updateHistory, withFailure } from "./history.js";
import { withLease } from "./lease.js";
import { startRefresh } from "./refresh.js";

/** For each timer tick: records a run that has ended, and returns whether the next should start. */
export async function needsRun(id: string, orchestrations: Orchestrations): Promise<boolean> {
  const record = (await findSchedule(id))?.value;
  if (!record || !(isDue(record) || record.runs[0]?.state === "running")) return false;
  if (await isOccupied((await findJob(id))?.value, orchestrations)) return false;
  const latest = (await updateHistory(id, orchestrations))?.value;
  return latest !== undefined && isDue(latest) && !isLeased(latest.lease);
}

/** Does nothing unless a run is due and can start. A failure to start is recorded in the history, and then thrown. */
export async function runIfDue(id: string, orchestrations: Orchestrations): Promise<void> {
  await startRun(id, "schedule", orchestrations);
}

export async function runNow(id: string, orchestrations: Orchestrations): Promise<void> {
  if (await startRun(id, "manual", orchestrations)) return;
  if (!(await findSchedule(id))) noSuchSchedule();
  const message =
    (await findJob(id))?.value.state === "paused"
      ? `A run of "${id}" is paused, and runs never overlap. Resume or cancel the job "${id}" first.`
      : `A run of "${id}" is in progress, and runs never overlap. Wait for it, or cancel the job "${id}".`;
  throw new Refusal("wrong_state", message);
}

function startRun(
  id: string,
  trigger: ScheduledRun["trigger"],
  orchestrations: Orchestrations,
): Promise<JobRecord | undefined> {
  // A run that the history shows as unfinished could end, and be replaced, before its result is recorded.
  const shouldStart = (record: ScheduleRecord): boolean =>
    (trigger === "manual" || isDue(record)) && !record.runs.some(({ state }) => state === "running");
  return withLease({ id, trigger }, orchestrations, shouldStart, async ({ job, fingerprint }, update) => {
    try {
      if (fingerprintOf(job, "copy") !== fingerprint) throw connectionMoved(id);
      return await startRefresh({ ...job, id }, orchestrations);
    } catch (error) {
      const failure = { ...failureOf(error), refused: error instanceof Refusal };
      // First, because a run that is not yet in the history is still due after a crash.
      await notifyOfRefusal(id, job, failure, orchestrations);
      await update((record) => withFailure(record, failure));
      throw error;
    }
  });
}

function isDue({ nextRunAt }: ScheduleRecord): boolean {
  return nextRunAt !== null && Date.parse(nextRunAt) <= Date.now();
}

/** A scheduled run is unattended and may overwrite data, so it refuses a connection that now leads elsewhere. */
function connectionMoved(id: string): Refusal {
  const message = `A connection of the schedule "${id}" leads to another server than when it was stored. Set it back, or remove the schedule and add it again.`;
  return new Refusal("connection_moved", message);
}
