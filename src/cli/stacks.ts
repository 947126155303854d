/** Collects the stack traces of unexpected errors. `--verbose` prints them; otherwise a hint names that flag. */

import type { Log } from "../local/host/worker.js";
import { isEventLine } from "../model/events.js";
import { INTERNAL_ERROR, redactUnexpected } from "../model/unexpected.js";
import { printMessage } from "./terminal.js";

/** Read from the arguments, because an error can come before they are parsed. */
const isVerbose = process.argv.includes("--verbose");
const ADD_VERBOSE = "Add --verbose to the command to see the error's stack.";
const SEE_APP_LOG =
  'The error\'s stack went to the log of the app that met it. A command that runs the job, or "serve", shows it with --verbose.';
const FRAMES = /\n\s+at /;

/** Printed at exit, so that progress bars do not overwrite them. A set, since many lanes may hit the same error. */
const stacks = new Set<string>();
let sawInternalError = false;

export function recordStack(stack: string): void {
  stacks.add(stack);
}

/** Records a failure that the app reported. Its stack may be in another process's log. */
export function recordFailure(failure: { code: string } | null): void {
  if (failure?.code === INTERNAL_ERROR) sawInternalError = true;
}

export function printRecordedStacks(hasFailed: boolean): void {
  if (stacks.size === 0) {
    if (sawInternalError) printMessage(SEE_APP_LOG);
  } else if (isVerbose) printMessage(...[...stacks].flatMap((stack) => stack.split("\n")));
  else if (hasFailed) printMessage(ADD_VERBOSE);
}

/** The embedded host's logger for every command except `serve`. */
export const recordLoggedStacks: Log = ({ level, message }) => {
  const stack = level === "error" ? stackIn(message) : undefined;
  if (stack) recordStack(stack);
};

/** The embedded host's logger for `serve`. */
export const printLog: Log = ({ level, functionName, message }) => {
  if (isEventLine(message)) return printMessage(message);
  if (level !== "warning" && level !== "error") return;
  const [first, ...rest] = stackIn(message)?.split("\n") ?? [];
  if (first === undefined) printMessage(`${level}: ${functionName}: ${message}`);
  else printMessage(`${level}: ${functionName}: ${first}`, ...(isVerbose ? rest : [ADD_VERBOSE]));
};

/** The app logs a stack as a field of a JSON line. The host logs the bare stack of what a function threw. */
function stackIn(message: string): string | undefined {
  if (FRAMES.test(message)) return redactUnexpected(message);
  try {
    const { event, stack } = JSON.parse(message) as { event?: unknown; stack?: unknown };
    return event === INTERNAL_ERROR && typeof stack === "string" ? stack : undefined;
  } catch {
    return undefined;
  }
}
