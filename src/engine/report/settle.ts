/** The settle step: saves the attempt's final state, and a report if every step completed. */

import { nextSteps } from "../../assessment/next-steps.js";
import { policyOf } from "../../model/policy.js";
import { isFromFiles, isStaged } from "../../model/route.js";
import { type JobRecord, updateJob } from "../../state/jobs.js";
import { releaseOnMachine } from "../../state/machine-claims.js";
import { Stage } from "../../state/stage.js";
import { type ActivityContext, DONE } from "../activity/context.js";
import type { ActivityResult, Ending } from "../activity/messages.js";
import { isCurrent } from "../activity/messages.js";
import { removeTrialScratch } from "../plan/trial.js";
import { incrementalStatus } from "./incremental.js";
import { isComplete, withLosses } from "./losses.js";
import { progressOf } from "./progress.js";

export async function settle(activity: ActivityContext): Promise<ActivityResult> {
  const { call, record, run } = activity;
  const ending = call.ending ?? { complete: false };
  const ended = { request: null, retrying: null, finishedAt: new Date().toISOString() };
  let outcome: Pick<JobRecord, "state" | "error"> | undefined;
  if (ending.complete) {
    const status = withLosses(record.job, (await progressOf(record)).status, true);
    outcome = { state: isComplete(status) ? "succeeded" : "incomplete", error: null };
    const { assessment } = await activity.plan();
    const indexWarnings = status.warnings.filter(({ code }) => code.startsWith("index_")).length;
    await run.saveReport({
      ...status,
      waiting: undefined,
      ...ended,
      ...outcome,
      ...incrementalStatus({ ...record, ...outcome }),
      nextSteps: policyOf(record).writes ? nextSteps(assessment, indexWarnings) : [],
    });
  }
  // A cancelled copy of files keeps its scan, which a resume needs.
  const isUnneeded = isStaged(record.job) ? outcome || record.request === "cancel" : isFromFiles(record.job) && outcome;
  if (isUnneeded) await new Stage(record).release();
  await removeTrialScratch(activity);
  await releaseOnMachine(call.id);
  await updateJob(call.id, (latest) =>
    isCurrent(latest, call) ? { ...ended, waits: undefined, ...(outcome ?? stoppedState(latest, ending)) } : undefined,
  );
  return DONE;
}

function stoppedState(record: JobRecord, { failure }: Ending): Partial<JobRecord> {
  const error = record.error ?? failure ?? null;
  // A cancel that could not restore the target fails the job instead, so that it can be cancelled again.
  if (record.request === "cancel" && !failure) return { state: "cancelled" };
  if (record.request === "pause" && !error) return { state: "paused", finishedAt: null };
  return { state: "failed", error };
}
