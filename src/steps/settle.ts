/** The last word of every attempt: the job's state and, when the story was told to its end, its report. */
import type { Status } from "../job/status.js";
import { changeJob, type JobRecord } from "../store/jobs.js";
import type { Ending, Outcome } from "./call.js";
import { progressOf } from "./progress.js";
import { DONE, isCurrent, type Slice } from "./slice.js";

export async function settle({ call, record, run }: Slice): Promise<Outcome> {
  const ending = call.ending ?? { complete: false };
  const ended = { request: null, retrying: null, finishedAt: new Date().toISOString() };
  let verdict: Partial<JobRecord> | undefined;
  if (ending.complete) {
    const { status } = await progressOf(record);
    verdict = { state: arrivedWhole(status) ? "succeeded" : "incomplete", error: null };
    await run.saveReport({ ...status, ...ended, ...verdict });
  }
  await changeJob(call.id, (latest) =>
    isCurrent(latest, call) ? { ...ended, ...(verdict ?? stopped(latest, ending)) } : undefined,
  );
  return DONE;
}

function arrivedWhole({ documents, verification: { missing, extra, different }, warnings }: Status): boolean {
  return !(documents.rejected || missing || extra || different || warnings.some(({ shortfall }) => shortfall));
}

function stopped(record: JobRecord, { failure }: Ending): Partial<JobRecord> {
  const error = record.error ?? failure ?? null;
  if (record.request === "cancel") return { state: "cancelled" };
  if (record.request === "pause" && !error) return { state: "paused", finishedAt: null };
  return { state: "failed", error };
}
