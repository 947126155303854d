/** What an activity reports beside its work: the changes of state that it saves, and its job's notifications. */
import type { InvocationContext } from "@azure/functions";
import type { ActivityContext } from "../engine/activity/context.js";
import { type ActivityResult, instanceIdOf } from "../engine/activity/messages.js";
import { stateOf } from "../engine/report/sync.js";
import { stateChange } from "../service/ended-attempts.js";
import { notifyIfReady, notifyOfEnding } from "../service/notifications.js";
import { jobUpdates } from "../state/jobs.js";
import { withAlarms } from "./alarms.js";
import { logEvent } from "./log.js";

type Work = (activity: ActivityContext) => Promise<ActivityResult>;

const READY_CHECK_MS = 2000;

/** The activities in this process, with their jobs' ids. The Functions logger exists only within an invocation. */
const running = new Map<InvocationContext, string>();
/** When each attempt is next checked for readiness. Its sync activities can be shorter than the interval. */
const readyCheckAt = new Map<string, number>();

jobUpdates.on("saved", (before, after) => {
  if (stateOf(before).state === stateOf(after).state) return;
  const [context] = [...running].findLast(([, id]) => id === after.id) ?? [];
  if (context) logEvent(context, stateChange(before, after));
});

export async function loggingStates<T>(context: InvocationContext, id: string, work: () => Promise<T>): Promise<T> {
  running.set(context, id);
  try {
    return await work();
  } finally {
    running.delete(context);
  }
}

/** A notification that cannot be queued never fails the job. A later check queues it. */
export function withNotifications(work: Work, context: InvocationContext): Work {
  return async (activity) => {
    const { call, record } = activity;
    if (!record.job.notify) return work(activity);
    if (call.step === "sync") return whileAwaitingReadiness(activity, context, work);
    const result = await work(activity);
    if (call.step !== "settle") return result;
    readyCheckAt.delete(instanceIdOf(call));
    await notifyOfEnding(call.id, withAlarms(context)).catch(() => undefined);
    return result;
  };
}

async function whileAwaitingReadiness(
  activity: ActivityContext,
  context: InvocationContext,
  work: Work,
): Promise<ActivityResult> {
  const key = instanceIdOf(activity.call);
  const check = async (): Promise<void> => {
    if (Date.now() < (readyCheckAt.get(key) ?? 0)) return;
    readyCheckAt.set(key, Number.POSITIVE_INFINITY);
    const isDone = await notifyIfReady(activity.call, withAlarms(context)).catch(() => false);
    if (!isDone) readyCheckAt.set(key, Date.now() + READY_CHECK_MS);
  };
  const timer = setInterval(check, READY_CHECK_MS / 4).unref();
  void check();
  try {
    return await work(activity);
  } finally {
    clearInterval(timer);
  }
}
