/**
 * Resume, retry, cutover, rollback, pause and cancel. A request is stored in the job's record, which lanes read at every
 * checkpoint.
 */
import { randomUUID } from "node:crypto";
import { checkUnmoved } from "../engine/activity/context.js";
import type { Orchestrations } from "../engine/activity/messages.js";
import { CANNOT_REVERSE, STILL_WRITTEN } from "../engine/cdc/cutover.js";
import { namespacesWritten } from "../engine/plan/claims.js";
import { BrokenStream } from "../model/contracts/change-capture.js";
import { Refusal } from "../model/errors.js";
import { fingerprintOf, jobFor } from "../model/identity.js";
import { policyOf } from "../model/policy.js";
import { hasReached, isFinished } from "../model/status.js";
import type { Stored } from "../state/blobs.js";
import { retryOnConflict } from "../state/contention.js";
import { findJob, getJob, type JobRecord, putJob, updateJob } from "../state/jobs.js";
import { Run } from "../state/run.js";
import { startNewRun, startNextAttempt } from "./attempts.js";
import { isLive, isLiveAndNotStopping } from "./liveness.js";
import { currentStatus } from "./queries.js";
import { resumeJob } from "./resume.js";
import { checkReverse } from "./reverse.js";
import { updateHistory } from "./schedules/history.js";

const TOO_LATE =
  'To go back, stop the application, and run "verify --repair --delete-extras" on a job with source and target swapped';

export function resume(id: string, orchestrations: Orchestrations, force = false): Promise<JobRecord> {
  return withLatestRecord(id, async (record, stored) => {
    if (isFinished(record.state)) throw wrongState(record, "resumed", "Send it again to run it anew.");
    if (await isLiveAndNotStopping(record, orchestrations)) return record;
    checkUnmoved(record);
    return resumeJob(stored, record.job, orchestrations, { force });
  });
}

/** Runs an incomplete job again as a repair, under its own id. The same call resumes that repair. */
export async function retry(id: string, orchestrations: Orchestrations): Promise<JobRecord> {
  // A retry replaces the last run, so a schedule must record that run's result first.
  await updateHistory(id, orchestrations);
  return withLatestRecord(id, async (record, stored) => {
    if (record.task === "repair" && !isFinished(record.state)) return resume(id, orchestrations);
    const plan = await new Run(record).plan();
    if (record.state !== "incomplete" || !policyOf(record).writes || !plan) {
      throw new Refusal(
        "wrong_state",
        `Only a copy or repair that ended incomplete can be retried, and the job "${id}" has the task "${record.task}" and the state "${record.state}".`,
      );
    }
    if (record.job.online) {
      const message = `The job "${id}" has been cut over, so its target may be in use, and a retry would undo what was written there since. If nothing has been, run "verify --repair".`;
      throw new Refusal("wrong_state", message);
    }
    checkUnmoved(record);
    const job = jobFor("repair", record.job);
    const fingerprint = fingerprintOf(job, "repair");
    return startNewRun(
      { id, job, task: "repair", fingerprint, adopted: namespacesWritten(plan) },
      stored,
      orchestrations,
    );
  });
}

/** Requests the cutover of an online job, and with `reverse` its reverse job. One that has stopped is resumed first. */
export function cutover(
  id: string,
  orchestrations: Orchestrations,
  force = false,
  reverse = false,
): Promise<JobRecord> {
  return withLatestRecord(id, async (record) => {
    const refusal = (why: string): Refusal => new Refusal("wrong_state", `The job "${id}" cannot be cut over: ${why}.`);
    if (!record.job.online) throw refusal('it is not online. Only a job with "online": true follows its source');
    if (isFinished(record.state) && reverse && !record.reverse)
      throw refusal(`it has been, without --reverse. ${TOO_LATE}`);
    if (isFinished(record.state)) return record;
    if (record.state === "cancelled" || record.request === "cancel") throw refusal("it was cancelled. Resume it first");
    if (!hasReached(record.step, "sync")) throw refusal('it is still copying. Ask again once its state is "syncing"');
    if (BrokenStream.CODES.includes(record.error?.code ?? "")) throw refusal("it lost its stream. Resume it first");

    const live = await isLiveAndNotStopping(record, orchestrations);
    const isPending = record.cutover !== undefined || hasReached(record.step, "finish");
    // A cutover that is taken up again after a crash keeps what was asked of it.
    const reverseAsked = reverse || (isPending && record.reverseAsked);
    const undoesWrites = record.job.reverses && (force || (isPending && record.undoesWrites));
    if (live && record.cutover !== undefined) {
      if (reverse && !record.reverseAsked) throw refusal("a cutover without --reverse is under way");
      return updateJob(id, () => (undoesWrites ? { undoesWrites } : undefined));
    }
    if (reverse) await checkReverse(record, orchestrations);
    if (!live) {
      // A resume repeats a cutover that had almost ended, and may do so before the request below is stored.
      if (isPending) await updateJob(id, () => ({ reverseAsked, undoesWrites }));
      await resume(id, orchestrations, force);
    }
    return updateJob(id, ({ step, notes, state }) =>
      hasReached(step, "sync") && !isFinished(state)
        ? {
            ...{ cutover: randomUUID(), reverseAsked, undoesWrites, reverse: undefined },
            notes: notes.filter(({ code }) => code !== STILL_WRITTEN && code !== CANNOT_REVERSE),
          }
        : undefined,
    );
  });
}

/** Cuts a reverse job over. `id` is its own, or that of the job whose cutover started it. */
export async function rollback(id: string, orchestrations: Orchestrations, force = false): Promise<JobRecord> {
  const { value: record } = await getJob(id);
  if (record.job.reverses) return cutover(id, orchestrations, force);
  const isCutOver = record.job.online && isFinished(record.state);
  const reverse = isCutOver && record.reverse ? (await findJob(record.reverse))?.value : undefined;
  if (reverse?.job.reverses?.run === record.run) return cutover(reverse.id, orchestrations, force);
  const why = isCutOver ? `it has no reverse job. ${TOO_LATE}` : 'it has not been cut over with "cutover --reverse"';
  throw new Refusal("wrong_state", `The job "${id}" cannot be rolled back: ${why}.`);
}

export function pause(id: string, orchestrations: Orchestrations): Promise<JobRecord> {
  return withLatestRecord(id, async (record, stored) => {
    if (record.state === "paused" || record.request === "cancel") return record;
    if (record.state !== "running" && !(await currentStatus(id, orchestrations)).autoResume?.at) {
      throw wrongState(record, "paused", "Only a running job can, or one that the app is about to resume.");
    }
    return requestStop(stored, "pause", orchestrations);
  });
}

export function cancel(id: string, orchestrations: Orchestrations): Promise<JobRecord> {
  return withLatestRecord(id, async (record, stored) => {
    if (record.state === "cancelled") return record;
    if (isFinished(record.state)) throw wrongState(record, "cancelled", "It has nothing left to do.");
    return requestStop(stored, "cancel", orchestrations);
  });
}

/** Calls `decide` with the latest record, and again if the record changes before the decision is stored. */
function withLatestRecord(
  id: string,
  decide: (record: JobRecord, stored: Stored<JobRecord>) => Promise<JobRecord>,
): Promise<JobRecord> {
  return retryOnConflict(async () => {
    const stored = await getJob(id);
    return decide(stored.value, stored);
  });
}

/** If no orchestration is left to act on the request, this starts one, which runs only the closing steps. */
async function requestStop(
  stored: Stored<JobRecord>,
  request: "pause" | "cancel",
  orchestrations: Orchestrations,
): Promise<JobRecord> {
  if (!(await isLive(stored.value, orchestrations))) return startNextAttempt(stored, request, orchestrations);
  const record = { ...stored.value, request, autoResume: undefined };
  await putJob(record, stored.etag);
  return record;
}

function wrongState({ id, state }: JobRecord, verb: string, hint: string): Refusal {
  return new Refusal("wrong_state", `The job "${id}" ended as ${state}, so it cannot be ${verb}. ${hint}`);
}
