/** Stores, shows, pauses and removes schedules. */
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import pMap from "p-map";
import type { Orchestrations } from "../../engine/activity/messages.js";
import { cronScheduleOf, nextTime } from "../../model/cron.js";
import { Refusal } from "../../model/errors.js";
import { fingerprintOf, idFor, jobFor } from "../../model/identity.js";
import type { Schedule } from "../../model/schedule.js";
import type { Job } from "../../model/schema.js";
import { retryOnConflict } from "../../state/contention.js";
import { findJob, type JobRecord } from "../../state/jobs.js";
import { isLeased } from "../../state/lease.js";
import {
  deleteSchedule,
  findSchedule,
  noSuchSchedule,
  putSchedule,
  type ScheduleRecord,
  scheduleIds,
} from "../../state/schedules.js";
import { setNextAlarm } from "../checks.js";
import { idInUse, isOccupied } from "../liveness.js";
import { updateHistory } from "./history.js";

/** Longer than the start of a run waits for a server that does not answer. */
const MAX_START_WAIT_MS = 20_000;

export async function showSchedule(id: string, orchestrations: Orchestrations): Promise<Schedule> {
  return toReply((await updateHistory(id, orchestrations))?.value ?? noSuchSchedule());
}

export async function allSchedules(orchestrations: Orchestrations): Promise<Schedule[]> {
  const stored = await pMap(await scheduleIds(), (id) => updateHistory(id, orchestrations), { concurrency: 8 });
  return stored.flatMap((one) => (one ? [toReply(one.value)] : []));
}

/** Stores a schedule without running it. It connects to no server. */
export async function addSchedule(job: Job, orchestrations: Orchestrations): Promise<{ id: string; isNew: boolean }> {
  const id = idFor(job, "copy");
  const latest = (await findJob(id))?.value;
  if (latest && !isRunOf(job, latest) && (await isOccupied(latest, orchestrations))) throw idInUse(latest);
  const isNew = await storeSchedule(job, latest?.startedAt ?? null);
  await setNextAlarm(id, orchestrations);
  return { id, isNew };
}

/**
 * Stores a schedule or updates it, and returns whether it is new. An update keeps its history and its paused state.
 * `lastSeen` is the start time of a run from before a new schedule, which keeps that run out of its history.
 */
export function storeSchedule(job: Job, lastSeen: string | null): Promise<boolean> {
  const [id, fingerprint, timetable] = [idFor(job, "copy"), fingerprintOf(job, "copy"), cronScheduleOf(job)];
  return retryOnConflict(async () => {
    const stored = await findSchedule(id);
    refuseTakeover(job, stored?.value);
    const nextRunAt = nextTime(timetable, new Date());
    if (!stored) {
      await putSchedule({ id, state: "active", nextRunAt, job, fingerprint, lastSeen, lease: null, runs: [] }, null);
      return true;
    }
    const retimed = stored.value.state === "active" && !isDeepStrictEqual(timetable, cronScheduleOf(stored.value.job));
    await putSchedule({ ...stored.value, job, ...(retimed && { nextRunAt }) }, stored.etag);
    return false;
  });
}

export function refuseTakeover(job: Job, schedule: ScheduleRecord | undefined): void {
  if (!schedule || schedule.fingerprint === fingerprintOf(job, "copy")) return;
  throw new Refusal(
    "id_in_use",
    `The id "${schedule.id}" belongs to the schedule of a job with another source, target, mode or verification. ` +
      "Remove that schedule first, or give this job another id.",
  );
}

/** Whether the record is of this job, run as a copy or as a refresh. */
export function isRunOf(job: Job, { task, fingerprint }: JobRecord): boolean {
  return !(task === "mirror" && job.mode === "append") && fingerprintOf(jobFor(task, job), task) === fingerprint;
}

/** A run in progress continues. If one is just being started, this waits for the start. */
export async function pauseSchedule(id: string, orchestrations: Orchestrations): Promise<Schedule> {
  await setState(id, "paused", orchestrations);
  for (const deadline = Date.now() + MAX_START_WAIT_MS; Date.now() < deadline; await sleep(100)) {
    const { lease } = (await updateHistory(id, orchestrations))?.value ?? noSuchSchedule();
    if (!isLeased(lease)) break;
  }
  return showSchedule(id, orchestrations);
}

/** Runs that were due during the pause are skipped. */
export async function resumeSchedule(id: string, orchestrations: Orchestrations): Promise<Schedule> {
  await setState(id, "active", orchestrations);
  await setNextAlarm(id, orchestrations);
  return showSchedule(id, orchestrations);
}

/** Returns the schedule as it was before removal. Its job and the target are kept. */
export async function removeSchedule(id: string, orchestrations: Orchestrations): Promise<Schedule> {
  const schedule = await pauseSchedule(id, orchestrations);
  await deleteSchedule(id);
  orchestrations.publish?.({ event: "schedule_state", job: id, state: "removed" });
  return schedule;
}

function setState(id: string, state: Schedule["state"], { publish }: Orchestrations): Promise<void> {
  return retryOnConflict(async () => {
    const { value, etag } = (await findSchedule(id)) ?? noSuchSchedule();
    if (value.state === state) return;
    const nextRunAt = state === "active" ? nextTime(cronScheduleOf(value.job), new Date()) : null;
    await putSchedule({ ...value, state, nextRunAt }, etag);
    publish?.({ event: "schedule_state", job: id, state });
  });
}

function toReply({ id, state, nextRunAt, job, runs }: ScheduleRecord): Schedule {
  return { id, ...cronScheduleOf(job), state, nextRunAt, job, runs };
}
