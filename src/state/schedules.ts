/** `schedules/<id>.json`: a schedule with its history. Every change is a compare-and-swap. */
import { Refusal } from "../model/errors.js";
import type { Schedule, ScheduledRun } from "../model/schedule.js";
import { JOB_ID } from "../model/schema.js";
import * as blobs from "./blobs.js";

/** The lease to start a run. It has the run's trigger and due time, in case its holder crashes before recording them. */
interface ScheduleLease extends Pick<ScheduledRun, "trigger" | "dueAt"> {
  holder: string;
  /** In epoch milliseconds. The holder keeps renewing it. */
  heldUntil: number;
}

export interface ScheduleRecord extends Pick<Schedule, "id" | "state" | "nextRunAt" | "job" | "runs"> {
  /** The job's fingerprint as a copy, with the servers that its connections led to when it was stored. */
  fingerprint: string;
  /** The `startedAt` of the job's latest run that this record knows of. */
  lastSeen: string | null;
  lease: ScheduleLease | null;
  /** When a run last succeeded. It outlasts that run's place in the history. */
  lastSuccessAt?: string | undefined;
}

const nameOf = (id: string): string => `schedules/${id}.json`;

export async function findSchedule(id: string): Promise<blobs.Stored<ScheduleRecord> | undefined> {
  return JOB_ID.test(id) ? blobs.read<ScheduleRecord>(nameOf(id)) : undefined;
}

export function noSuchSchedule(): never {
  throw new Refusal(
    "schedule_not_found",
    'There is no schedule with this id. "cosmoferry schedules list" and GET /api/schedules list them.',
  );
}

/** Throws `Conflict` unless the stored ETag is still `replaces`, or, for `null`, there is still no record. */
export async function putSchedule(
  record: ScheduleRecord,
  replaces: string | null,
): Promise<blobs.Stored<ScheduleRecord>> {
  const lastSuccessAt = record.runs.find(({ state }) => state === "succeeded")?.finishedAt;
  const value = lastSuccessAt ? { ...record, lastSuccessAt } : record;
  return { value, etag: await blobs.write(nameOf(value.id), value, { replaces }) };
}

export function deleteSchedule(id: string): Promise<void> {
  return blobs.remove(nameOf(id));
}

export async function scheduleIds(): Promise<string[]> {
  return (await blobs.list("schedules/")).flatMap((name) => /^schedules\/(.+)\.json$/.exec(name)?.[1] ?? []);
}
