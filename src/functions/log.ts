/** Structured logging: one JSON object per line, with the job's id if there is one. */
import type { InvocationContext } from "@azure/functions";
import type { ActivityInput, ActivityResult } from "../engine/activity/messages.js";
import type { AppEvent } from "../model/events.js";
import { INTERNAL_ERROR, isExpected, redactedStack } from "../model/unexpected.js";

/** host.json keeps every level but `debug`. */
type Level = "debug" | "info" | "warn" | "error";

const EVENT_LEVELS: Record<string, Level> = {
  failed: "error",
  incomplete: "warn",
  "notification failed": "warn",
  "notification dropped": "error",
};

interface Entry {
  event: string;
  job?: string;
  [field: string]: unknown;
}

export function log(context: InvocationContext, level: Level, entry: Entry): void {
  context[level](JSON.stringify(entry));
}

export function logEvent(context: InvocationContext, event: AppEvent): void {
  const outcome = "state" in event ? event.state : "result" in event ? `notification ${event.result}` : "";
  log(context, EVENT_LEVELS[outcome] ?? "info", { ...event, at: new Date().toISOString() });
}

/** Logs the stack of an unexpected error, which goes nowhere else. An expected error names its own cause and fix. */
export function logIfUnexpected(context: InvocationContext, job: string | undefined, error: unknown): void {
  if (!isExpected(error)) log(context, "error", { event: INTERNAL_ERROR, job, stack: redactedStack(error) });
}

/** Logs the result of one activity call. A failure's message has already been redacted. */
export function logActivityResult(
  context: InvocationContext,
  call: ActivityInput,
  outcome: ActivityResult,
  ms: number,
): void {
  const { id, run, attempt, step, lane } = call;
  log(context, levelOf(outcome), { event: "activity", job: id, run, attempt, step, lane, ms, ...outcome });
}

/** A lane returns "more" thousands of times in a large job, so that is logged at the debug level. */
function levelOf(outcome: ActivityResult): Level {
  if (outcome.next === "stop" && outcome.failure) return "error";
  if (outcome.next === "retry") return "warn";
  return outcome.next === "done" || outcome.next === "stop" ? "info" : "debug";
}
