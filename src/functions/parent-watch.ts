/**
 * Durable Functions lets sub-orchestrations and activities run on after their parent has failed or was terminated. So
 * activities check on it, and put its end in the job's record. That stops every lane at its next checkpoint.
 */
import type { InvocationContext } from "@azure/functions";
import { failAttempt } from "../engine/activity/context.js";
import { type ActivityInput, type Attempt, instanceIdOf, stepsIdOf } from "../engine/activity/messages.js";
import type { Failure } from "../model/errors.js";
import { INTERRUPTED } from "../model/replies/wording.js";
import { runtimeStatusOf } from "./durable-client.js";
import { replaceLostSupervisors } from "./lost-supervisors.js";

const CHECK_MS = 2000;
/** The checks of a long job are this share of its time apart, up to the maximum. */
const CHECK_SHARE = 0.02;
const MAX_CHECK_MS = 15_000;
const MAX_WATCHED = 1000;

const TERMINATED: Failure = {
  code: "terminated",
  message: "The job's orchestration was terminated in Durable Functions. Resume the job to go on, or cancel it.",
};

/** When this process first saw each attempt, and when it checks it next. All its activities share one check. */
const watched = new Map<string, { since: number; dueAt: number }>();

export async function whileWatchingParent<T>(
  context: InvocationContext,
  call: ActivityInput,
  work: () => Promise<T>,
): Promise<T> {
  // If the extension or Blob Storage does not answer, the next check tries again.
  const check = (): void => void checkIfDue(context, call).catch(() => undefined);
  const timer = setInterval(check, CHECK_MS / 4).unref();
  check();
  const once = setTimeout(() => void replaceLostSupervisors(context, call).catch(() => undefined), CHECK_MS).unref();
  try {
    return await work();
  } finally {
    clearInterval(timer);
    clearTimeout(once);
  }
}

async function checkIfDue(context: InvocationContext, attempt: Attempt): Promise<void> {
  const id = instanceIdOf(attempt);
  const [last, now] = [watched.get(id), Date.now()];
  if (last && now < last.dueAt) return;
  if (watched.size >= MAX_WATCHED) watched.clear();
  const since = last?.since ?? now;
  watched.set(id, { since, dueAt: now + Math.min(Math.max(CHECK_MS, CHECK_SHARE * (now - since)), MAX_CHECK_MS) });
  // A short job ends before its first check.
  if (!last) return;

  const statuses = await Promise.all([id, stepsIdOf(attempt)].map((one) => runtimeStatusOf(context, one)));
  if (statuses.includes("Terminated")) await failAttempt(attempt, TERMINATED);
  else if (statuses.includes("Failed")) await failAttempt(attempt, INTERRUPTED);
}
