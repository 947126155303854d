/**
 * What the app does unasked: it starts a schedule's runs, resumes failed jobs and sends notifications. Nothing polls for
 * that. Each id that needs it has an alarm, whose check sets the next one, so an idle app has nothing to wake it.
 */

import { checkUnmoved } from "../engine/activity/context.js";
import type { Alarms, Orchestrations } from "../engine/activity/messages.js";
import type { Status } from "../model/status.js";
import { failureOf } from "../model/unexpected.js";
import { Conflict, type Stored } from "../state/blobs.js";
import { retryOnConflict } from "../state/contention.js";
import { findJob, type JobRecord, putJob, updateJob } from "../state/jobs.js";
import { readOutbox } from "../state/outbox.js";
import { findSchedule } from "../state/schedules.js";
import { nextTryIn } from "../telemetry/delivery.js";
import { nextPollAfter, setAlarmWithBackup } from "./alarm-times.js";
import { autoResumeOf, isRetryable, progressMarkOf } from "./auto-resume.js";
import { stateChange } from "./ended-attempts.js";
import { asInterrupted, isLiveOrStarting } from "./liveness.js";
import { isAwaited } from "./notifications.js";
import { statusOf } from "./queries.js";
import { resumeJob } from "./resume.js";

/** Notifications that are overdue wait behind one that has just failed. */
const MIN_TRY_GAP_MS = 1000;

/** Sets the alarm for the id's next check, if it needs one. `after` is the time of the alarm that is running. */
export async function setNextAlarm(id: string, { alarms }: Orchestrations, after = 0): Promise<void> {
  if (!alarms) return;
  const now = Math.max(Date.now(), after);
  const [job, schedule, outbox] = await Promise.all([findJob(id), findSchedule(id), readOutbox(id)]);
  const nextTry = nextTryIn(outbox);
  const record = job?.value;
  const times = [
    // No step can report that its own orchestration was lost, so a running job is polled.
    record?.state === "running" && (record.autoResume || (await isAwaited(record, "failed"))) && now,
    // A crash may have come between saving the result and queueing its notification.
    record && (await isAwaited(record, record.state)) && now,
    nextTry !== undefined && Math.max(nextTry, now + MIN_TRY_GAP_MS),
    record?.state === "failed" && Date.parse((await pendingResumeOf(record))?.at ?? ""),
    // A paused run blocks its schedule. Resuming or cancelling it starts an attempt, which sets an alarm.
    record?.state !== "paused" && Date.parse(schedule?.value.nextRunAt ?? ""),
  ].flatMap((time) => (time ? [time > now ? time : nextPollAfter(now)] : []));
  if (times.length > 0) await setAlarmWithBackup(alarms, id, Math.min(...times), now);
}

async function pendingResumeOf(record: JobRecord): Promise<Status["autoResume"]> {
  // Most failed jobs are ruled out without reading their checkpoints.
  if (!record.autoResume || !record.error || !isRetryable(record.error)) return undefined;
  return autoResumeOf(record, await statusOf(record));
}

/** Resumes the job if it failed for a retryable cause and its back-off has passed. Returns whether it did. */
export function resumeIfDue(id: string, orchestrations: Orchestrations & { alarms: Alarms }): Promise<boolean> {
  return retryOnConflict(async () => {
    const stored = await findJob(id);
    const { autoResume, state } = stored?.value ?? {};
    if (!stored || !autoResume || (state !== "running" && state !== "failed")) return false;
    if (await isLiveOrStarting(stored.value, orchestrations)) return false;
    if (await orchestrations.alarms.wasTerminated(stored.value)) {
      await putJob({ ...stored.value, autoResume: undefined }, stored.etag);
      return false;
    }
    if (state === "running" && autoResume.waitingSince === undefined) {
      // A lost orchestration left no time of failure, so its back-off begins now.
      const waitingSince = new Date().toISOString();
      await putJob({ ...stored.value, autoResume: { ...autoResume, waitingSince } }, stored.etag);
      orchestrations.publish?.(stateChange(stored.value, asInterrupted(stored.value)));
      return false;
    }
    const record = state === "running" ? asInterrupted(stored.value) : stored.value;
    const status = await statusOf(record);
    const pending = autoResumeOf(record, status);
    if (pending?.at && Date.parse(pending.at) > Date.now()) return false;
    if (pending?.at)
      return tryResume(stored, { tries: pending.tries + 1, progress: progressMarkOf(status) }, orchestrations);
    // Recording the failure ends the polling.
    if (state === "running") await putJob(record, stored.etag);
    return false;
  });
}

/** A try that cannot start an attempt counts like one whose attempt fails. */
async function tryResume(
  stored: Stored<JobRecord>,
  counted: NonNullable<JobRecord["autoResume"]>,
  orchestrations: Orchestrations,
): Promise<boolean> {
  const { value: record } = stored;
  try {
    checkUnmoved(record);
    await resumeJob(stored, record.job, orchestrations, { autoResume: counted });
    return true;
  } catch (error) {
    if (error instanceof Conflict) throw error;
    const failure = failureOf(error);
    const waitingSince = new Date().toISOString();
    const autoResume = {
      ...counted,
      waitingSince,
      failedTry: true,
      refusal: isRetryable(failure) ? undefined : failure,
    };
    await updateJob(record.id, (latest) => {
      const isSameAttempt = latest.run === record.run && latest.attempt === record.attempt;
      return isSameAttempt && latest.autoResume ? { autoResume } : undefined;
    });
    throw error;
  }
}
