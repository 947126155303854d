/** Submits a copy job, which may have a schedule or share the id of one. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Orchestrations } from "../../engine/activity/messages.js";
import { fingerprintOf, idFor, jobFor } from "../../model/identity.js";
import type { Job } from "../../model/schema.js";
import { isFinished } from "../../model/status.js";
import { retryOnConflict } from "../../state/contention.js";
import { findJob, getJob, type JobRecord } from "../../state/jobs.js";
import { findSchedule, putSchedule } from "../../state/schedules.js";
import { setNextAlarm } from "../checks.js";
import { isLiveAndNotStopping } from "../liveness.js";
import { restart, type StartOptions } from "../restart.js";
import { resumeAsSent } from "../resume.js";
import { submit } from "../submit.js";
import { updateHistory } from "./history.js";
import { withLease } from "./lease.js";
import { isRunOf, refuseTakeover, storeSchedule } from "./manage.js";
import { startRefresh } from "./refresh.js";

/** The run starts before the schedule is stored, so a refused job leaves no schedule and changes none. */
export async function submitCopy(
  job: Job,
  orchestrations: Orchestrations,
  force = false,
  options: StartOptions = {},
): Promise<JobRecord> {
  const id = idFor(job, "copy");
  const isScheduled = job.schedule !== undefined;
  const replaces = isScheduled && options.replaceSchedule;
  const start = async (): Promise<JobRecord> => {
    const restarted = options.restart ? await restart(isScheduled ? { ...job, id } : job, orchestrations) : undefined;
    if (!isScheduled) return restarted ?? submit(job, "copy", orchestrations, force);
    const record = restarted ?? (await startOrResume({ ...job, id }, orchestrations));
    if (replaces) await replaceJob(id, job);
    await storeSchedule(job, null);
    await updateHistory(id, orchestrations);
    await setNextAlarm(id, orchestrations);
    return record;
  };
  for (; ; await sleep(100)) {
    const schedule = (await findSchedule(id))?.value;
    if (!schedule) return start();
    if (!replaces) refuseTakeover(job, schedule);
    const record = await withLease({ id, trigger: "manual" }, orchestrations, () => true, start);
    if (record) return record;
  }
}

/** Gives a schedule to another job. It keeps its history and its paused state, and `storeSchedule` then sets its times. */
function replaceJob(id: string, job: Job): Promise<void> {
  return retryOnConflict(async () => {
    const stored = await findSchedule(id);
    if (!stored) return;
    const { schedule } = stored.value.job;
    await putSchedule(
      { ...stored.value, job: { ...job, schedule }, fingerprint: fingerprintOf(job, "copy") },
      stored.etag,
    );
  });
}

/** The first run is a plain copy. Later ones are refreshes, so that changing the times does not empty the target. */
function startOrResume(job: Job & { id: string }, orchestrations: Orchestrations): Promise<JobRecord> {
  return retryOnConflict(async () => {
    const stored = await findJob(job.id);
    if (!stored || !isRunOf(job, stored.value)) return submit(job, "copy", orchestrations);
    const earlier = stored.value;
    if (await isLiveAndNotStopping(earlier, orchestrations)) return earlier;
    // The earlier run may have ended only just now.
    await updateHistory(job.id, orchestrations);
    if (isFinished(earlier.state) || earlier.state === "cancelled") {
      return (await startRefresh(job, orchestrations)) ?? (await getJob(job.id)).value;
    }
    return resumeAsSent(stored, jobFor(earlier.task, job), orchestrations);
  });
}
