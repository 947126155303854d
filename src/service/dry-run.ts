/** The dry run of a cutover. It reads the job's state and both servers, and changes nothing. */
import { checkUnmoved } from "../engine/activity/context.js";
import type { Orchestrations } from "../engine/activity/messages.js";
import { catchUpSteps, observe } from "../engine/dry-run/catch-up.js";
import { finalSteps } from "../engine/dry-run/final-steps.js";
import { isComplete } from "../engine/report/losses.js";
import { progressOf } from "../engine/report/progress.js";
import { BrokenStream } from "../model/contracts/change-capture.js";
import type { CutoverDryRun, CutoverStep } from "../model/dry-run.js";
import { Refusal } from "../model/errors.js";
import { hasReached, isFinished, type Status } from "../model/status.js";
import { sum } from "../model/sum.js";
import { getJob, type JobRecord } from "../state/jobs.js";
import { Run } from "../state/run.js";
import { currentStatus } from "./queries.js";
import { checkReverse } from "./reverse.js";

const MAX_REJECTS_SHOWN = 5;

/** Takes the id of the reverse job, or of the job that started it. */
export async function dryRunRollback(id: string, orchestrations: Orchestrations): Promise<CutoverDryRun> {
  const { job, reverse } = (await getJob(id)).value;
  const reverseId = job.reverses ? id : reverse;
  if (reverseId) return dryRunCutover(reverseId, orchestrations);
  throw new Refusal("wrong_state", `The job "${id}" has no rollback to rehearse: it has no reverse job.`);
}

/** With `reverses`, it is refused if the reverse job would be. */
export async function dryRunCutover(
  id: string,
  orchestrations: Orchestrations,
  reverses = false,
): Promise<CutoverDryRun> {
  const { value: record } = await getJob(id);
  const plan = await new Run(record).currentPlan();
  const obstacle = obstacleIn(record);
  if (obstacle || !plan) {
    throw new Refusal("wrong_state", `The job "${id}" has no cutover to rehearse: ${obstacle ?? "it has no plan"}.`);
  }
  checkUnmoved(record);
  if (reverses && record.job.reverses) {
    throw new Refusal("wrong_state", `The job "${id}" is a reverse job, which cannot be reversed again.`);
  }
  const began = Date.now();
  const reverse = reverses ? await checkReverse(record, orchestrations) : undefined;
  const description = "Check that the reverse job can run. It starts from the moment of the cutover.";
  const check: CutoverStep[] = reverse ? [{ name: "reverse", description, seconds: (Date.now() - began) / 1000 }] : [];
  const read = (): Promise<Status> => currentStatus(id, orchestrations);
  const first = await read();
  const [observation, last] = await Promise.all([observe(read, first), finalSteps(record, plan, first)]);
  const status = observation.now;
  const steps = [...check, ...catchUpSteps(observation), ...last].map((step) => ({
    ...step,
    seconds: step.seconds === null ? null : inTenths(step.seconds),
  }));
  const isKnown = steps.every(({ seconds }) => seconds !== null);
  return {
    id,
    dryRun: true,
    ready: status.sync?.ready ?? false,
    waitingFor: status.sync?.waitingFor ?? [],
    outcome: isComplete(status) ? "succeeded" : "incomplete",
    steps,
    downtimeSeconds: isKnown ? inTenths(sum(steps, ({ seconds }) => seconds ?? 0)) : null,
    losses: status.warnings.filter(({ loss, shortfall }) => loss || shortfall),
    rejected: status.documents.rejected,
    rejects: (await progressOf(record)).rejects?.slice(0, MAX_REJECTS_SHOWN) ?? [],
    ...(reverse && { reverse }),
  };
}

function obstacleIn({ job, state, step, request, error }: JobRecord): string | undefined {
  if (!job.online) return 'it is not online. Only a job with "online": true follows its source';
  if (isFinished(state) || step === "finish") return "it has been cut over";
  if (state === "cancelled" || request === "cancel") return "it was cancelled. Resume it first";
  if (!hasReached(step, "sync")) return 'it is still copying. Ask again once its state is "syncing"';
  return BrokenStream.CODES.includes(error?.code ?? "") ? "it lost its stream. Resume it first" : undefined;
}

function inTenths(seconds: number): number {
  return Math.round(seconds * 10) / 10;
}
