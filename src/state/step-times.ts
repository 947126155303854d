/** When each step of a run began. The times are saved by the write that moves a job to its next step, and by no other. */
import { isStaged } from "../model/route.js";
import { hasReached, isFinished, STEPS, type Status, type Step } from "../model/status.js";
import type { JobRecord } from "./jobs.js";

/** The changes that move a job to a later step. */
export function enterStep(record: JobRecord, step: Step): Pick<JobRecord, "step" | "stepStarts"> {
  return { step, stepStarts: { ...startsOf(record), [step]: new Date().toISOString() } };
}

/** Leaves out the steps that an earlier release began, since it kept no times. */
export function stepTimesOf(record: JobRecord): Pick<Status, "steps"> {
  const starts = startsOf(record);
  // A cutover that is repeated goes back from `finish` to `sync`.
  const begun = STEPS.filter((name) => hasReached(record.step, name)).flatMap((name) => {
    const startedAt = starts[name];
    return startedAt ? [{ name, startedAt }] : [];
  });
  const end = isFinished(record.state) ? record.finishedAt : null;
  const steps = begun.map((step, at) => ({ ...step, finishedAt: begun[at + 1]?.startedAt ?? end }));
  return steps.length > 0 ? { steps } : {};
}

function startsOf({ stepStarts, step, job, startedAt }: JobRecord): NonNullable<JobRecord["stepStarts"]> {
  const first = job.reverses ? "sync" : isStaged(job) ? "extract" : "plan";
  return stepStarts ?? (step === first ? { [first]: startedAt } : {});
}
