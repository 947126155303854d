/** Keeps and reports how an attempt ended, before the next one replaces its record. */
import type { Orchestrations } from "../engine/activity/messages.js";
import { stateOf } from "../engine/report/sync.js";
import type { AppEvent } from "../model/events.js";
import { archiveAttempt } from "../state/attempts.js";
import { Conflict } from "../state/blobs.js";
import { findJob, type JobRecord } from "../state/jobs.js";
import { finishRemoval } from "../state/removal.js";
import { asInterrupted } from "./liveness.js";
import { dispatch, openOutbox, queueEnding } from "./notifications.js";

/** Returns the record that `next` replaces. Throws `Conflict` unless that still has the ETag, or is still absent. */
export async function closeAttempt(
  next: JobRecord,
  etag: string | null,
  orchestrations: Orchestrations,
): Promise<JobRecord | undefined> {
  // The new run was checked against what the removed job had left, so it is checked again.
  if (etag === null && (await finishRemoval(next.id))) throw new Conflict(next.id);
  const stored = etag === null ? undefined : await findJob(next.id);
  if ((stored?.etag ?? null) !== etag) throw new Conflict(next.id);
  const ended = stored && asEnded(stored.value);
  if (ended?.run === next.run) await archiveAttempt(ended);
  if (ended && (await queueEnding(ended, orchestrations.publish, true))) await dispatch(next.id, orchestrations);
  await openOutbox(next, orchestrations);
  return stored?.value;
}

/** A pause or a cancel of a failed job is an attempt of its own, which keeps the cause of that failure. */
export function earlierErrorOf(replaced: JobRecord | undefined, { request }: JobRecord): JobRecord["earlierError"] {
  const error = replaced && request !== null ? (asEnded(replaced).error ?? replaced.earlierError) : undefined;
  return error && { code: error.code, message: error.message };
}

/** Call this once `started` is stored. */
export function publishStart(replaced: JobRecord | undefined, started: JobRecord, { publish }: Orchestrations): void {
  const ended = replaced && asEnded(replaced);
  // A check that finds an orchestration lost has published that.
  const isUnpublished = replaced?.state === "running" && replaced.autoResume?.waitingSince === undefined;
  if (ended && isUnpublished) publish?.(stateChange(replaced, ended));
  publish?.(stateChange(ended?.run === started.run ? ended : undefined, started));
}

export function stateChange(before: JobRecord | undefined, after: JobRecord): AppEvent {
  const { id: job, run, attempt, step, error } = after;
  const [from, state] = [before ? stateOf(before).state : null, stateOf(after).state];
  return { event: "state", job, run, attempt, from, state, step, error: error ?? undefined };
}

/** An attempt is replaced while it is recorded as running only if it was lost, or is being stopped. */
function asEnded(record: JobRecord): JobRecord {
  if (record.state !== "running") return record;
  if (record.error) return { ...record, state: "failed" };
  if (record.request === null) return asInterrupted(record);
  return { ...record, state: record.request === "pause" ? "paused" : "cancelled" };
}
