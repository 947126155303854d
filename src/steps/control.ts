/** Pause, resume and cancel. Each leaves a request in the job's record, which lanes read at every checkpoint. */
import { fingerprintOf, jobFor } from "../job/identity.js";
import { Refusal } from "../job/problem.js";
import { isFinished } from "../job/status.js";
import type { Stored } from "../store/blobs.js";
import { getJob, type JobRecord, putJob } from "../store/jobs.js";
import { Run } from "../store/run.js";
import type { Orchestrations } from "./call.js";
import { namespacesWritten } from "./claims.js";
import { checkUnmoved } from "./slice.js";
import { carryOn, nextAttempt, runAnew, untilUncontested } from "./start.js";

export function resume(id: string, orchestrations: Orchestrations): Promise<JobRecord> {
  return untilUncontested(async () => {
    const stored = await getJob(id);
    const record = stored.value;
    if (isFinished(record.state)) throw wrongState(record, "resumed", "Send it again to run it anew.");
    if (record.request === null && (await isLive(record, orchestrations))) return record;
    checkUnmoved(record);
    return carryOn(stored, record.job, orchestrations);
  });
}

/** Runs an incomplete job again as a repair, under its own id. The same call resumes that repair. */
export function retry(id: string, orchestrations: Orchestrations): Promise<JobRecord> {
  return untilUncontested(async () => {
    const stored = await getJob(id);
    const record = stored.value;
    if (record.task === "repair" && !isFinished(record.state)) return resume(id, orchestrations);
    const plan = await new Run(record).plan();
    if (record.state !== "incomplete" || record.task === "verify" || !plan) {
      throw new Refusal(
        "wrong_state",
        `The job "${id}" is ${record.state}. Only a copy or repair that ended incomplete can be retried.`,
      );
    }
    checkUnmoved(record);
    const job = jobFor("repair", record.job);
    const again = {
      id,
      job,
      task: "repair",
      fingerprint: fingerprintOf(job, "repair"),
      adopted: namespacesWritten(plan),
    } as const;
    return runAnew(again, stored, orchestrations);
  });
}

export function pause(id: string, orchestrations: Orchestrations): Promise<JobRecord> {
  return untilUncontested(async () => {
    const stored = await getJob(id);
    const record = stored.value;
    if (record.state === "paused" || record.request === "cancel") return record;
    if (record.state !== "running") throw wrongState(record, "paused", "Only a running job can.");
    return request(stored, "pause", orchestrations);
  });
}

export function cancel(id: string, orchestrations: Orchestrations): Promise<JobRecord> {
  return untilUncontested(async () => {
    const stored = await getJob(id);
    const record = stored.value;
    if (record.state === "cancelled") return record;
    if (isFinished(record.state)) throw wrongState(record, "cancelled", "It has nothing left to do.");
    return request(stored, "cancel", orchestrations);
  });
}

/** Where no orchestration is left to act on the request, one is started that goes straight to its ending. */
async function request(
  stored: Stored<JobRecord>,
  what: "pause" | "cancel",
  orchestrations: Orchestrations,
): Promise<JobRecord> {
  if (!(await isLive(stored.value, orchestrations))) return nextAttempt(stored, what, orchestrations);
  const record = { ...stored.value, request: what };
  await putJob(record, stored.etag);
  return record;
}

async function isLive(record: JobRecord, orchestrations: Orchestrations): Promise<boolean> {
  return record.state === "running" && orchestrations.isLive(record);
}

function wrongState({ id, state }: JobRecord, verb: string, hint: string): Refusal {
  return new Refusal("wrong_state", `The job "${id}" ended as ${state}, so it cannot be ${verb}. ${hint}`);
}
