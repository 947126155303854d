/** Decides whether and when the app resumes a failed job by itself. That follows from its record and its status. */
import { millisecondsIn } from "../model/durations.js";
import type { Failure } from "../model/errors.js";
import { INTERRUPTED } from "../model/replies/wording.js";
import type { Status } from "../model/status.js";
import type { JobRecord } from "../state/jobs.js";

/** With the back-off, these span about five hours. */
const MAX_TRIES = 10;
const FIRST_WAIT_SECONDS = 60;
const MAX_WAIT_FACTOR = 60;
/** An app that was stopped for this long leaves the job to the user, who may have given it up. */
const MAX_OVERDUE_MS = 24 * 3_600_000;
/** An online job whose source is quiet has nothing to count, so syncing for this long is its progress. */
const HEALTHY_SYNC_MS = 30 * 60_000;

/** The codes of every `RetryableError`, and of work that the host lost. */
const RETRYABLE_CODES: ReadonlySet<string> = new Set([
  ...["unreachable", "connection_silent", "server_fault", "source_behind", "throttled"],
  ...["storage_unavailable", "sign_in_failed", "activity_lost", INTERRUPTED.code],
]);

export function isRetryable({ code }: Failure): boolean {
  return RETRYABLE_CODES.has(code);
}

/** The wait before the first try. Each further try waits twice as long. */
export function firstWaitMs(): number {
  return millisecondsIn("COSMOFERRY_RESUME_SECONDS", FIRST_WAIT_SECONDS);
}

/** Changes whenever the job has saved any work. */
export function progressMarkOf({ step, extraction, documents, verification, sync, collections }: Status): string {
  const done = collections.filter(({ state }) => state === "done").length;
  const { checked, deleted } = verification;
  return [
    step,
    extraction?.ranges.done,
    documents.copied,
    documents.rejected,
    checked,
    deleted,
    sync?.changes,
    done,
  ].join();
}

/** `status` is that of `record`. Returns `undefined` if the app has not resumed this job and never would. */
export function autoResumeOf(record: JobRecord, status: Status): Status["autoResume"] {
  const { autoResume, state, error, finishedAt } = record;
  if (!autoResume) return undefined;
  const counts = { at: null, tries: autoResume.tries, maxTries: MAX_TRIES };
  if (state === "running") return autoResume.tries > 0 ? counts : undefined;
  if (state !== "failed" || !error || error.refused || !isRetryable(error)) return undefined;
  if (autoResume.refusal) return { ...counts, refusal: autoResume.refusal };

  const hasSynced =
    record.step === "sync" &&
    autoResume.failedTry === undefined &&
    Date.parse(finishedAt ?? autoResume.waitingSince ?? "") - Date.parse(record.attemptedAt) >= HEALTHY_SYNC_MS;
  const tries = hasSynced || autoResume.progress !== progressMarkOf(status) ? 0 : autoResume.tries;
  const since = Date.parse(autoResume.waitingSince ?? finishedAt ?? "") || Date.now();
  const at = since + firstWaitMs() * Math.min(2 ** tries, MAX_WAIT_FACTOR);
  const isOver = tries >= MAX_TRIES || Date.now() - at > MAX_OVERDUE_MS;
  return { ...counts, tries, at: isOver ? null : new Date(at).toISOString() };
}
