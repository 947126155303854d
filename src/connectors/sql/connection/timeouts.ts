/** Bounded waits. None of them stops the work itself, which goes on until its connection is closed. */
import { NoAnswer } from "./errors.js";

export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason);
    if (signal.aborted) onAbort();
    signal.addEventListener("abort", onAbort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", onAbort));
  });
}

/** Throws `NoAnswer` if the work takes longer than `ms`. */
export function answerWithin<T>(work: Promise<T>, ms: number, stage: NoAnswer["stage"] = "statement"): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new NoAnswer(stage, ms)), ms);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Whether the work succeeded within `ms`. Never throws. */
export function succeedsWithin(work: Promise<unknown>, ms: number): Promise<boolean> {
  return answerWithin(work, ms).then(
    () => true,
    () => false,
  );
}
