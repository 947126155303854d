/** Read-only queries: a job's status, assessment, rejects and differences. */
import pMap, { pMapSkip } from "p-map";
import { isCurrent, type Orchestrations } from "../engine/activity/messages.js";
import { progressOf } from "../engine/report/progress.js";
import { unrestoredChangeWarnings } from "../engine/schema/tune.js";
import type { Assessment } from "../model/assessment.js";
import { Refusal } from "../model/errors.js";
import { limitsOf } from "../model/rate-limits.js";
import { withReadiness } from "../model/replies/readiness.js";
import { describeRoute } from "../model/route-text.js";
import { type Difference, isFinished, type Listing, type Reject, type Status } from "../model/status.js";
import { pageOf } from "../state/dead-letters.js";
import { getEarlierRun } from "../state/earlier-runs.js";
import { getJob, type JobRecord, jobIds } from "../state/jobs.js";
import { readOutbox } from "../state/outbox.js";
import { Run } from "../state/run.js";
import { stepTimesOf } from "../state/step-times.js";
import { deliveryWarning } from "../telemetry/delivery.js";
import { autoResumeOf } from "./auto-resume.js";
import { asInterrupted, isLiveOrStarting } from "./liveness.js";

export async function statusOf(record: JobRecord): Promise<Status> {
  const { reverse, job, state, earlierError } = record;
  const { nextSteps, ...status } = await ownStatusOf(record);
  return {
    ...status,
    ...stepTimesOf(record),
    ...(earlierError && { earlierError }),
    route: describeRoute(job),
    ...(reverse && isFinished(state) && { reverse }),
    ...(job.reverses && { reverseOf: job.reverses.id }),
    // Last, where someone who reads the reply in a terminal sees it.
    nextSteps,
  };
}

async function ownStatusOf(record: JobRecord): Promise<Status> {
  const report = isFinished(record.state) ? await new Run(record).report() : undefined;
  if (report) return report;
  const limits = limitsOf(record.job);
  const status = withReadiness({
    ...(await progressOf(record)).status,
    ...(Object.keys(limits).length > 0 && { limits }),
  });
  return record.state === "failed"
    ? { ...status, warnings: [...status.warnings, ...(await unrestoredChangeWarnings(record.id))] }
    : status;
}

/** The record of the job's current run, unless `run` names an earlier one. */
export async function recordOfRun(id: string, run: string | undefined): Promise<JobRecord> {
  const { value: current } = await getJob(id);
  return run === undefined || run === current.run ? current : getEarlierRun(id, run);
}

/** The status of the job's current run, unless `run` names an earlier one. */
export async function currentStatus(id: string, orchestrations: Orchestrations, run?: string): Promise<Status> {
  const { value: record } = await getJob(id);
  if (run !== undefined && run !== record.run) return statusOf(await getEarlierRun(id, run));
  const shown = await withRealState(record, orchestrations);
  const status = await withDeliveryWarning(await statusOf(shown), shown);
  const { alarms } = orchestrations;
  const autoResume = alarms && autoResumeOf(shown, status);
  return !autoResume || (autoResume.at && (await alarms.wasTerminated(shown))) ? status : { ...status, autoResume };
}

async function withDeliveryWarning(status: Status, { id, job }: JobRecord): Promise<Status> {
  const warning = job.notify && deliveryWarning(await readOutbox(id));
  return warning ? { ...status, warnings: [warning, ...status.warnings] } : status;
}

/** The record, as failed if it says "running" and its orchestration is gone. */
export async function withRealState(record: JobRecord, orchestrations: Orchestrations): Promise<JobRecord> {
  if (record.state !== "running" || (await isLiveOrStarting(record, orchestrations))) return record;
  // The orchestration may have ended properly since the record was read.
  const { value: latest } = await getJob(record.id);
  return isCurrent(latest, record) ? asInterrupted(latest) : latest;
}

export async function allStatuses(orchestrations: Orchestrations): Promise<Status[]> {
  const unlessRemoved = (error: unknown): typeof pMapSkip => {
    if (error instanceof Refusal && error.code === "job_not_found") return pMapSkip;
    throw error;
  };
  return pMap(await jobIds(), (id) => currentStatus(id, orchestrations).catch(unlessRemoved), { concurrency: 8 });
}

export async function assessmentOf(record: JobRecord): Promise<Assessment> {
  const { id } = record;
  const plan = await new Run(record).plan();
  if (plan) return plan.assessment;
  throw new Refusal("wrong_state", `The job "${id}" has no plan yet. Ask again once its step is past "plan".`);
}

export async function listFindings(
  record: JobRecord,
  kind: "rejects" | "differences",
  after: string | undefined,
): Promise<Listing<Reject | Difference>> {
  const { heads, rejects } = await progressOf(record);
  if (kind === "rejects" && rejects) return pageOf(rejects, after);
  return new Run(record).deadLetters.list(heads[kind], after);
}
