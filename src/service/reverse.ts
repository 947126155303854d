/** Checks and starts the reverse job of a cutover. */
import { hash } from "node:crypto";
import { type ActivityContext, checkUnmoved } from "../engine/activity/context.js";
import type { ActivityResult, Orchestrations } from "../engine/activity/messages.js";
import { lastComparisonSeconds } from "../engine/reverse/estimate.js";
import { planReverse } from "../engine/reverse/handover.js";
import { checkReversible } from "../engine/reverse/preflight.js";
import { REVERSE_STEPS } from "../engine/reverse/steps.js";
import { Refusal } from "../model/errors.js";
import { fingerprintOf } from "../model/identity.js";
import { reverseIdOf, reverseJobOf } from "../model/reverse.js";
import type { Warning } from "../model/status.js";
import { findJob, type JobRecord, updateJob } from "../state/jobs.js";
import { Run } from "../state/run.js";
import { findSchedule } from "../state/schedules.js";
import { firstAttempt, startNextAttempt, startPlannedRun } from "./attempts.js";
import { isLive, isOccupied } from "./liveness.js";

type Work = (activity: ActivityContext) => Promise<ActivityResult>;

export interface ReverseOutlook {
  id: string;
  /** How long a rollback would compare both ends. 0 unless the target is Cosmos DB with request units. */
  lastComparisonSeconds: number;
  warnings: Warning[];
}

/** Throws a `Refusal` if the job's cutover could not be reversed. It changes nothing. */
export async function checkReverse(record: JobRecord, orchestrations: Orchestrations): Promise<ReverseOutlook> {
  checkUnmoved(record);
  const id = reverseIdOf(record.id);
  const collections = (await new Run(record).currentPlan())?.collections ?? [];
  const warnings = await checkReversible(record, collections, (holder) => isLive(holder, orchestrations));
  const other = (await findJob(id))?.value;
  const isOwn = other?.job.reverses?.id === record.id && other.job.reverses.run === record.run;
  if ((await findSchedule(id)) || (!isOwn && (await isOccupied(other, orchestrations)))) {
    const message = `The job "${record.id}" was not cut over, because another job or a schedule has the id "${id}", which its reverse job needs. Cancel or remove that first.`;
    throw new Refusal("id_in_use", message);
  }
  return { id, lastComparisonSeconds: await lastComparisonSeconds(record), warnings };
}

/** Gives a reverse job its own steps, and starts one before the result of its cutover is saved. */
export function withReverse(work: Work, orchestrations: () => Orchestrations): Work {
  return async (activity) => {
    const { record, call } = activity;
    if (record.job.reverses) return (REVERSE_STEPS[call.step] ?? work)(activity);
    if (record.job.online && call.ending?.complete) await startReverse(activity, orchestrations());
    return work(activity);
  };
}

async function startReverse(activity: ActivityContext, orchestrations: Orchestrations): Promise<void> {
  const { record: forward } = activity;
  const state = await activity.run.sync.state().load();
  const start = state?.cutover?.reverse;
  if (!state || !start) return;
  const job = reverseJobOf(forward, (await activity.plan()).collections);
  const id = reverseIdOf(forward.id);
  // A duplicate of this activity must come to the same run.
  const run = hash("sha256", `${forward.run} ${forward.attempt}`).slice(0, 8);
  const earlier = await findJob(id);
  if (earlier?.value.run !== run) {
    const fingerprint = fingerprintOf(job, "copy");
    const first = firstAttempt({ id, job, task: "copy", fingerprint, adopted: [] });
    const record: JobRecord = { ...first, run, step: "sync", startedAt: new Date(start.at).toISOString() };
    await planReverse(activity, state, record);
    await startPlannedRun(record, earlier, orchestrations);
  } else if (earlier.value.state === "running" && !(await isLive(earlier.value, orchestrations))) {
    await startNextAttempt(earlier, earlier.value.request, orchestrations);
  }
  await updateJob(forward.id, ({ run: current }) => (current === forward.run ? { reverse: id } : undefined));
}
