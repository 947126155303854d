/** Runs one time slice of a step, and turns any error into a result: retry after a back-off, or stop. */
import { Problem, Refusal, RetryableError, Throttled } from "../../model/errors.js";
import { hasReached, type Step } from "../../model/status.js";
import { failureOf } from "../../model/unexpected.js";
import { Blocked, reportingTo } from "../../model/waits.js";
import { Conflict } from "../../state/blobs.js";
import { type JobRecord, updateJob } from "../../state/jobs.js";
import { enterStep } from "../../state/step-times.js";
import { ActivityContext, failAttempt, MORE, STOP, updateAttempt } from "./context.js";
import {
  type ActivityInput,
  type ActivityResult,
  type Closing,
  isClosing,
  isCurrent,
  isWanted,
  MAX_RETRIES,
} from "./messages.js";
import { Monitor } from "./monitor.js";

/** They send many requests, for documents or for collections, and open their servers only through the context. */
const BULK_STEPS: readonly ActivityInput["step"][] = ["extract", "prepare", "copy", "capture", "verify", "finish"];
/**
 * A lane cannot be stopped during its orchestrator's timer, which lasts 4 s after this many errors. A longer back-off
 * is stored in the job's record, and made up of several such timers.
 */
const MAX_TIMER_FAULTS = 4;
/** A call that comes this close to the end of its back-off goes ahead. */
const EARLY_MS = 2000;

/** Never throws. Only `onError` gets an error's stack, because the result is stored in the orchestration's history. */
export async function runActivity(
  call: ActivityInput,
  work: (activity: ActivityContext) => Promise<ActivityResult>,
  onError?: (error: unknown) => void,
): Promise<ActivityResult> {
  let activity: ActivityContext | undefined;
  let result: ActivityResult;
  try {
    const step = shownAs(call.step);
    if (call.failure) await failAttempt(call, call.failure);
    const record = await updateJob(call.id, (record) =>
      !isClosing(step) && !hasReached(record.step, step) && isWanted(record, call)
        ? enterStep(record, step)
        : undefined,
    );
    if (!(isClosing(step) ? isCurrent(record, call) : isWanted(record, call))) return STOP;
    const monitor = new Monitor(call, record.waits);
    if (monitor.retry && monitor.retry.at - Date.now() > EARLY_MS) return { next: "retry", faults: call.faults };
    const begun = new ActivityContext(call, record, monitor);
    activity = begun;
    // `reportingTo` slows promises, so the bulk steps use it only to open their servers, in `ActivityContext.open`.
    const working = BULK_STEPS.includes(call.step) ? work(begun) : reportingTo(monitor.waits, () => work(begun));
    result = (await monitor.watch(working)) ?? STOP;
    if (call.faults > 0) await updateAttempt(call, { retrying: null });
  } catch (error) {
    // A duplicate of this activity saved first. The next call continues from what it saved.
    if (error instanceof Conflict) result = MORE;
    else if (activity?.monitor.waits.stopped && error instanceof RetryableError) result = STOP;
    else {
      onError?.(error);
      return afterError(call, error, activity);
    }
  }
  await activity?.monitor.end(result);
  return result;
}

/** The status shows short steps under the name of the step that follows. */
function shownAs(step: ActivityInput["step"]): Step | Closing {
  if (step === "split") return "extract";
  if (step === "capture") return "plan";
  if (step === "tune") return "prepare";
  return step === "catchUp" ? "sync" : step;
}

async function afterError(
  call: ActivityInput,
  error: unknown,
  activity: ActivityContext | undefined,
): Promise<ActivityResult> {
  const failure = failureOf(error);
  // The error may be that Blob Storage is down. The activity's result reports the failure in any case.
  const note = (changes: Partial<JobRecord>): Promise<unknown> => updateAttempt(call, changes).catch(() => undefined);
  const isFirst = activity?.progressed || error instanceof Throttled || error instanceof Blocked;
  const faults = isFirst ? 1 : Math.max(call.faults, activity?.monitor.retry?.faults ?? 0) + 1;
  if (error instanceof RetryableError && faults <= MAX_RETRIES) {
    if (!activity) await note({ retrying: failure });
    const isRecorded = await activity?.monitor.endToRetry(failure, faults);
    return { next: "retry", faults: isRecorded ? Math.min(faults, MAX_TIMER_FAULTS) : faults };
  }
  await activity?.monitor.end(STOP);
  const refused =
    shownAs(call.step) === "extract" ? error instanceof Problem : error instanceof Refusal && call.step === "plan";
  await note({ error: { ...failure, refused } });
  return { next: "stop", failure };
}
