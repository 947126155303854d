/** Starts an orchestration for a job: the first attempt of a new run, or the next attempt of the same one. */

import { randomBytes, randomUUID } from "node:crypto";
import pMap from "p-map";
import { previewEndpoints } from "../engine/activity/endpoints.js";
import type { Orchestrations } from "../engine/activity/messages.js";
import { claim, claimedByOthers } from "../engine/plan/claims.js";
import { takeoverWarning } from "../engine/plan/job-identity.js";
import { incrementalRun, uncheckedRun } from "../engine/staging/increment.js";
import { Refusal, Throttled } from "../model/errors.js";
import { policyOf } from "../model/policy.js";
import { isStaged } from "../model/route.js";
import { nameOf } from "../model/selection.js";
import type { Warning } from "../model/status.js";
import { Conflict, type Stored } from "../state/blobs.js";
import { retryOnConflict } from "../state/contention.js";
import { archiveRun, pruneRuns } from "../state/earlier-runs.js";
import { assertUnchanged, findJob, type JobRecord, putJob, updateJob } from "../state/jobs.js";
import { Stage } from "../state/stage.js";
import { type Holder, holdersOf, isBoost, openChanges, putBoost } from "../state/target-changes.js";
import { nextPollAfter, setAlarmWithBackup } from "./alarm-times.js";
import { closeAttempt, earlierErrorOf, publishStart } from "./ended-attempts.js";
import { asInterrupted, isLive, isLiveOrStarting } from "./liveness.js";

type NewRun = Pick<
  JobRecord,
  "id" | "job" | "task" | "fingerprint" | "adopted" | "previousRun" | "repairs" | "sentLimits" | "autoResume"
>;

export function startNextAttempt(
  { value, etag }: Stored<JobRecord>,
  request: JobRecord["request"],
  orchestrations: Orchestrations,
): Promise<JobRecord> {
  const record = { ...value, ...initialAttemptFields(), request, attempt: value.attempt + 1 };
  return startAttempt(record, etag, orchestrations);
}

/** Checks the job against its servers, claims its target collections, and starts a new run in place of `earlier`. */
export async function startNewRun(
  newRun: NewRun,
  earlier: Stored<JobRecord> | undefined,
  orchestrations: Orchestrations,
  notes: Warning[] = [],
): Promise<JobRecord> {
  const { id, job, task, adopted, previousRun, repairs } = newRun;
  let isTargetUntouched = false;
  let incremental = uncheckedRun({ job, task });
  // A job that is refused here stores nothing, and the report of its last run stays.
  try {
    const { survey, target } = await previewEndpoints({ job, task, adopted, repairs });
    const { namespaces, refusals } = await survey();
    const written = policyOf({ job, task }).writes
      ? namespaces.map((namespace) => nameOf(target.namespaceFor(namespace)))
      : [];
    isTargetUntouched = previousRun !== undefined && (await claimedByOthers(id, target, written)).length === 0;
    incremental = await incrementalRun(newRun, earlier?.value, target);
    await claim(id, target, written, (holder) => isLive(holder, orchestrations), refusals);
  } catch (error) {
    // Another request may have started this job meanwhile. Its writes are no reason to refuse, so decide again.
    if (error instanceof Refusal) await assertUnchanged(id, earlier);
    // The plan step checks all of this again, and can wait for as long as the throttling lasts.
    if (!(error instanceof Throttled)) throw error;
  }
  const first: JobRecord = {
    ...firstAttempt(newRun),
    previousRun: isTargetUntouched ? previousRun : undefined,
    incremental,
    notes,
    takeover: takeoverWarning(job, earlier?.value),
  };
  return startPlannedRun(first, earlier, orchestrations);
}

export function firstAttempt({
  id,
  job,
  task,
  fingerprint,
  adopted,
  repairs,
  sentLimits,
  autoResume,
}: NewRun): JobRecord {
  return {
    ...{ id, job, task, fingerprint, adopted, repairs, sentLimits, autoResume },
    run: randomBytes(4).toString("hex"),
    attempt: 1,
    step: isStaged(job) ? "extract" : "plan",
    startedAt: new Date().toISOString(),
    notes: [],
    ...initialAttemptFields(),
  };
}

/** Starts a run that has been checked, in place of `earlier`. */
export async function startPlannedRun(
  first: JobRecord,
  earlier: Stored<JobRecord> | undefined,
  orchestrations: Orchestrations,
): Promise<JobRecord> {
  const replaced = earlier?.value;
  if (replaced) await archiveRun(replaced.state === "running" ? asInterrupted(replaced) : replaced);
  const record = await startAttempt(first, earlier?.etag ?? null, orchestrations);
  // Failing to delete these costs only space.
  if (replaced) await Promise.allSettled([pruneRuns(first.id), new Stage(replaced).release()]);
  return record;
}

/** The fields of the record that every attempt resets. */
function initialAttemptFields(): Pick<
  JobRecord,
  "state" | "request" | "cutover" | "retrying" | "waits" | "error" | "finishedAt" | "attemptedAt"
> {
  const attemptedAt = new Date().toISOString();
  return {
    state: "running",
    request: null,
    cutover: undefined,
    retrying: null,
    waits: undefined,
    error: null,
    finishedAt: null,
    attemptedAt,
  };
}

/** Stores the record and then starts the orchestration, so that none ever runs without being recorded. */
async function startAttempt(next: JobRecord, etag: string | null, orchestrations: Orchestrations): Promise<JobRecord> {
  const { alarms } = orchestrations;
  const autoResume = alarms && next.request === null ? (next.autoResume ?? { tries: 0 }) : undefined;
  const replaced = await closeAttempt(next, etag, orchestrations);
  const record = { ...next, autoResume, earlierError: earlierErrorOf(replaced, next) };
  const { id, run, attempt, task, job } = record;
  await markStoppedHolders(id, orchestrations);
  const starting = randomUUID();
  await putJob({ ...record, starting }, etag).catch(async (error: unknown) => {
    // If the storage client retried the write, it may have conflicted with its own first try.
    if (!(error instanceof Conflict) || (await findJob(id))?.value.starting !== starting) throw error;
  });
  publishStart(replaced, record, orchestrations);
  const staged = isStaged(job);
  const { refreshes } = policyOf(record);
  try {
    await orchestrations.start({ id, run, attempt, task, verify: job.verify, staged, refreshes, online: job.online });
  } finally {
    // A token that cannot be removed expires.
    await updateJob(id, (latest) => (latest.starting === starting ? { starting: undefined } : undefined)).catch(
      () => undefined,
    );
    // The job runs without its alarm too, and the app's timer sets one that is missing.
    if (alarms) await setAlarmWithBackup(alarms, id, nextPollAfter(Date.now())).catch(() => undefined);
  }
  return record;
}

/**
 * Marks the holders of shared boosts whose host has died, before each attempt of the job `id`. A step cannot check that
 * itself, and must not keep a boost for such a job. A holder that is resumed registers again.
 */
function markStoppedHolders(id: string, orchestrations: Orchestrations): Promise<void> {
  const hasStopped = async ({ job, stopped }: Holder): Promise<boolean> => {
    const record = stopped || job === id ? undefined : (await findJob(job))?.value;
    return record?.state === "running" && !(await isLiveOrStarting(record, orchestrations));
  };
  return retryOnConflict(async () => {
    for (const { value, etag } of (await openChanges()).filter(isBoost)) {
      // Only a database's throughput is shared. A collection's boost passes to the next job that writes it.
      if (value.change.collection !== undefined) continue;
      const stopped = await pMap(holdersOf(value), hasStopped);
      const holders = holdersOf(value).map((holder, index) => (stopped[index] ? { ...holder, stopped: true } : holder));
      if (stopped.includes(true)) await putBoost({ ...value, holders }, etag);
    }
  });
}
