/**
 * Durable Functions lets sub-orchestrations and activities run on after their parent has failed or was terminated. So
 * activities check on it, and put its end in the job's record. That stops every lane at its next checkpoint.
 */
import type { InvocationContext } from "@azure/functions";
import { failAttempt } from "../engine/activity/context.js";
import { type Attempt, instanceIdOf, stepsIdOf } from "../engine/activity/messages.js";
import type { Failure } from "../model/errors.js";
import { INTERRUPTED } from "../model/replies/wording.js";
import { runtimeStatusOf } from "./durable-client.js";

const CHECK_MS = 2000;
const MAX_WATCHED = 1000;

const TERMINATED: Failure = {
  code: "terminated",
  message: "The job's orchestration was terminated in Durable Functions. Resume the job to go on, or cancel it.",
};

/** When each attempt is next checked. All its activities in this process share one check. */
const dueAt = new Map<string, number>();

export async function whileWatchingParent<T>(
  context: InvocationContext,
  attempt: Attempt,
  work: () => Promise<T>,
): Promise<T> {
  // If the extension or Blob Storage does not answer, the next check tries again.
  const check = (): void => void checkIfDue(context, attempt).catch(() => undefined);
  const timer = setInterval(check, CHECK_MS / 4).unref();
  check();
  try {
    return await work();
  } finally {
    clearInterval(timer);
  }
}

async function checkIfDue(context: InvocationContext, attempt: Attempt): Promise<void> {
  const id = instanceIdOf(attempt);
  const due = dueAt.get(id);
  if (due !== undefined && Date.now() < due) return;
  if (dueAt.size >= MAX_WATCHED) dueAt.clear();
  dueAt.set(id, Date.now() + CHECK_MS);
  // A short job ends before its first check.
  if (due === undefined) return;

  const statuses = await Promise.all([id, stepsIdOf(attempt)].map((one) => runtimeStatusOf(context, one)));
  if (statuses.includes("Terminated")) await failAttempt(attempt, TERMINATED);
  else if (statuses.includes("Failed")) await failAttempt(attempt, INTERRUPTED);
}
