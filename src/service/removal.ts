/** Removes the state of jobs that nothing needs any more. It never connects to a source or a target. */
import { isDeepStrictEqual } from "node:util";
import pMap from "p-map";
import { loadOf } from "../engine/activity/endpoints.js";
import type { Orchestrations } from "../engine/activity/messages.js";
import { Refusal } from "../model/errors.js";
import { reverseIdOf } from "../model/reverse.js";
import type { Pruning, Removal } from "../model/runs.js";
import { JOB_ID } from "../model/schema.js";
import { isFinished } from "../model/status.js";
import { retryOnConflict } from "../state/contention.js";
import { earlierRuns } from "../state/earlier-runs.js";
import { findJob, getJob, type JobRecord, jobIds } from "../state/jobs.js";
import { finishRemoval, loadsOf, markAsRemoved } from "../state/removal.js";
import { findSchedule } from "../state/schedules.js";
import { changesOf } from "../state/target-changes.js";
import { deliver } from "../telemetry/delivery.js";
import { isLiveOrStarting } from "./liveness.js";
import { queueEnding } from "./notifications.js";
import { currentStatus } from "./queries.js";

/** `force` gives up the watermark of an incremental load, and lifts no other refusal. */
export async function removeJob(id: string, orchestrations: Orchestrations, force = false): Promise<Removal> {
  const wasHalfRemoved = JOB_ID.test(id) && (await finishRemoval(id));
  if (!wasHalfRemoved) await removeIf(id, () => true, orchestrations, force);
  return { id, removed: true };
}

/** Removes the jobs that ended before `before`, in epoch milliseconds, and finishes any interrupted removal. */
export async function pruneJobs(before: number, dryRun: boolean, orchestrations: Orchestrations): Promise<Pruning> {
  const isOld = ({ finishedAt }: JobRecord): boolean => Date.parse(finishedAt ?? "") < before;
  const pruning: Pruning = { dryRun, removed: [], kept: [] };
  const prune = async (id: string): Promise<void> => {
    try {
      const record = (await findJob(id))?.value;
      if (record && !isOld(record)) return;
      if (dryRun && record) await refuseIfNeeded(record, orchestrations, false);
      if (dryRun || (await (record ? removeIf(id, isOld, orchestrations) : finishRemoval(id))))
        pruning.removed.push(id);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const { code, message } = error;
      if (code !== "job_not_found") pruning.kept.push({ id, reason: { code, message } });
    }
  };
  // In turn, because removals change the same claims.
  for (const id of await jobIds()) await prune(id);
  return pruning;
}

async function removeIf(
  id: string,
  condition: (record: JobRecord) => boolean,
  orchestrations: Orchestrations,
  force = false,
): Promise<boolean> {
  const runs = await retryOnConflict(async () => {
    const stored = await getJob(id);
    const { value: record } = stored;
    if (!condition(record)) return undefined;
    await refuseIfNeeded(record, orchestrations, force);
    // The outbox goes with the job, so what is in it gets a last try.
    await queueEnding(record, orchestrations.publish);
    await deliver(id, orchestrations.publish, () => true);
    const earlier = await earlierRuns(id);
    await markAsRemoved(stored);
    return [record, ...earlier];
  });
  if (!runs) return false;
  orchestrations.publish?.({ event: "removed", job: id });
  await finishRemoval(id);
  const attempts = runs.flatMap(({ run, attempt }) =>
    Array.from({ length: attempt }, (_, index) => ({ id, run, attempt: index + 1 })),
  );
  // The app's timer purges any history that stays.
  await pMap(attempts, (attempt) => orchestrations.purge?.(attempt).catch(() => undefined), { concurrency: 8 });
  return true;
}

async function refuseIfNeeded(record: JobRecord, orchestrations: Orchestrations, force: boolean): Promise<void> {
  const why = await whyNeeded(record, orchestrations, force);
  if (why) throw new Refusal("wrong_state", `The job "${record.id}" cannot be removed: ${why}.`);
}

async function whyNeeded(
  record: JobRecord,
  orchestrations: Orchestrations,
  force: boolean,
): Promise<string | undefined> {
  const { id, state, incremental } = record;
  if (await isLiveOrStarting(record, orchestrations)) return "it is running. Cancel it, or wait for its end";
  if (state === "paused") return "it is paused. Cancel it first";
  if (record.autoResume && !isFinished(state) && (await currentStatus(id, orchestrations)).autoResume?.at) {
    return "the app is about to resume it. Cancel it first";
  }
  const change = (await changesOf(id))[0]?.value.change;
  if (change) {
    const place = [change.database, change.collection].filter(Boolean).join(".");
    const what = change.kind === "boost" ? `the throughput of ${place}` : `the index ${change.name} of ${place}`;
    return `it has yet to restore ${what}, and only its state says how. Cancel it, which does that`;
  }
  if (await findSchedule(id)) {
    return `its schedule needs the last run, with any key list and watermark. First run "cosmoferry schedules remove ${id}"`;
  }
  const reverse = (await findJob(reverseIdOf(id)))?.value;
  if (reverse?.job.reverses?.id === id && !isFinished(reverse.state)) {
    return `its reverse job needs it. Roll back, or cancel and remove the job "${reverse.id}" first`;
  }
  const heir = await nextLoaderAfter(record);
  if (heir) return `the job "${heir}" loads the same target, and needs its key list. Remove that job first`;
  if (!force && (incremental?.reached ?? incremental?.before)) {
    return `it holds the watermark of an incremental load. To give that up, so that the next run reads every row, run "cosmoferry remove ${id} --force", or add ?force=true`;
  }
  return undefined;
}

/** Another job that may go on from this one's load. Only jobs without an id of their own share a load. */
async function nextLoaderAfter({ id, job: own }: JobRecord): Promise<string | undefined> {
  const loads = (await loadsOf(id)).map(({ load }) => load);
  for (const other of loads.length > 0 ? await jobIds() : []) {
    const { job, state, incremental } = (other === id ? undefined : await findJob(other))?.value ?? {};
    if (!job || !state || job.id !== undefined) continue;
    if (!incremental && (isFinished(state) || state === "cancelled")) continue;
    try {
      if (loads.includes(loadOf(job))) return other;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      // Its connections are not set here, so their names must do.
      if (isDeepStrictEqual(job.target, own.target)) return other;
    }
  }
  return undefined;
}
