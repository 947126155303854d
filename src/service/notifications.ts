/**
 * Decides what a job's webhook is told. That follows from the job's record, so whoever reads it next queues what a
 * crash left out, and it is queued before the record is replaced. Alarms send it, or else the command's own process.
 */
import { setTimeout as sleep } from "node:timers/promises";
import pMap from "p-map";
import { type Attempt, isWanted, type Orchestrations } from "../engine/activity/messages.js";
import type { Publish } from "../model/events.js";
import type { Job } from "../model/schema.js";
import type { Status } from "../model/status.js";
import { NOTIFY_EVENTS, type NotifyEvent } from "../model/webhook.js";
import { findJob, type JobRecord } from "../state/jobs.js";
import { outboxIds, readOutbox, updateOutbox } from "../state/outbox.js";
import { deliver, deliveryWarning, enqueue, isDue, nextTryIn } from "../telemetry/delivery.js";
import { sentenceFor, trimmed } from "../telemetry/message.js";
import { autoResumeOf } from "./auto-resume.js";
import { statusOf, withRealState } from "./queries.js";

/** Before it exits, a command tries again after each of these waits, unless it has already waited `MAX_EXIT_MS`. */
const EXIT_WAITS_MS = [500, 1000, 2000];
const MAX_EXIT_MS = 15_000;

/** In a host without alarms: the ids that it has worked on, and the timer of each one's next try. */
const retries = new Map<string, NodeJS.Timeout | undefined>();

const keyOf = ({ run, attempt }: Attempt, event: NotifyEvent): string => `${run}-${attempt}-${event}`;

function wants({ notify }: Job, event: string): event is NotifyEvent {
  return notify !== undefined && (notify.on ?? NOTIFY_EVENTS).some((wanted) => wanted === event);
}

/** Whether the job asks for the event, and it has not been queued for this attempt. */
export async function isAwaited(record: JobRecord, event: string): Promise<boolean> {
  return wants(record.job, event) && !(await readOutbox(record.id))?.queued.includes(keyOf(record, event));
}

/** Creates the job's outbox, by which a later command finds the job if this process is killed. */
export async function openOutbox({ id, job }: JobRecord, orchestrations: Orchestrations): Promise<void> {
  if (!job.notify) return;
  if (!(await readOutbox(id))) await updateOutbox(id, () => ({}));
  if (!orchestrations.alarms) await dispatch(id, orchestrations);
}

/** Queues how the record's attempt ended, if it has. Returns whether that was new. */
export async function queueEnding(record: JobRecord, publish?: Publish, isReplaced = false): Promise<boolean> {
  const { id, job, state } = record;
  if (!wants(job, state) || !(await isAwaited(record, state))) return false;
  // A job whose state is damaged has all the more reason to say that it failed.
  const own = await statusOf(record).catch(() => bareStatus(record));
  const autoResume = isReplaced ? undefined : autoResumeOf(record, own);
  await queue(id, job, keyOf(record, state), state, { ...own, ...(autoResume && { autoResume }) }, publish);
  return true;
}

/** Queues the end of the job's attempt, also if its orchestration was lost, and has it sent. */
export async function notifyOfEnding(id: string, orchestrations: Orchestrations): Promise<void> {
  const record = (await findJob(id))?.value;
  if (!record?.job.notify) return;
  const isNew = await queueEnding(await withRealState(record, orchestrations), orchestrations.publish);
  if (isNew) await dispatch(id, orchestrations);
}

/** Returns false while the attempt is running, and has yet to become ready. */
export async function notifyIfReady(attempt: Attempt, orchestrations: Orchestrations): Promise<boolean> {
  const record = (await findJob(attempt.id))?.value;
  if (!record || !isWanted(record, attempt) || record.cutover !== undefined) return false;
  if (!(await isAwaited(record, "ready"))) return true;
  const status = await statusOf(record);
  if (!status.sync?.ready) return false;
  await queue(record.id, record.job, keyOf(record, "ready"), "ready", status, orchestrations.publish);
  await dispatch(record.id, orchestrations);
  return true;
}

/** For a schedule's run that could not start, which has no record. */
export async function notifyOfRefusal(
  id: string,
  job: Job,
  error: Status["error"],
  orchestrations: Orchestrations,
): Promise<void> {
  const now = new Date().toISOString();
  const ending = { state: "failed", step: "plan", error } as const;
  orchestrations.publish?.({ event: "state", job: id, from: null, ...ending, error: error ?? undefined });
  if (!wants(job, "failed")) return;
  const status = bareStatus({ id, job, task: "copy", attempt: 0, startedAt: now, finishedAt: now, ...ending });
  await queue(id, job, now, "failed", status, orchestrations.publish);
  await dispatch(id, orchestrations);
}

/** Has what is due sent soon, without waiting for the webhook. */
export async function dispatch(id: string, { alarms, publish }: Orchestrations): Promise<void> {
  // If this alarm cannot be set, the id's next check sends it.
  if (alarms) return alarms.set(id, Date.now()).catch(() => undefined);
  const send = async (): Promise<void> => {
    await deliver(id, publish);
    const at = nextTryIn(await readOutbox(id));
    clearTimeout(retries.get(id));
    if (at !== undefined && retries.has(id)) retries.set(id, setTimeout(start, Math.max(at - Date.now(), 500)).unref());
  };
  const start = (): void => void send().catch(() => undefined);
  if (!retries.has(id)) retries.set(id, undefined);
  start();
}

/** For a host without alarms that is about to stop. Returns a warning for each id whose notifications remain. */
export async function deliverBeforeExit(): Promise<string[]> {
  const own = new Set(retries.keys());
  for (const timer of retries.values()) clearTimeout(timer);
  retries.clear();
  const deadline = Date.now() + MAX_EXIT_MS;
  const flush = async (id: string): Promise<string[]> => {
    const record = (await findJob(id))?.value;
    if (record) await queueEnding(record);
    // Only this process holds the state, so a try that has not failed was cut off by a kill.
    await deliver(id, undefined, (one) => own.has(id) || one.failures === 0 || isDue(one));
    for (const wait of own.has(id) ? EXIT_WAITS_MS : []) {
      if (Date.now() > deadline || !(await readOutbox(id))?.pending.length) break;
      await sleep(wait);
      await deliver(id, undefined, () => true);
    }
    const outbox = await readOutbox(id);
    const warning = outbox?.pending.length ? deliveryWarning(outbox) : undefined;
    return warning ? [`Job ${id}: ${warning.message} The next command on this state does that, as does "serve".`] : [];
  };
  return (await pMap(await outboxIds(), flush, { concurrency: 8 })).flat();
}

async function queue(
  id: string,
  { notify }: Job,
  key: string,
  event: NotifyEvent,
  status: Status,
  publish: Publish | undefined,
): Promise<void> {
  if (!notify) return;
  const text = sentenceFor(event, status);
  await enqueue(id, { key, connection: notify.connection, event, text, status: trimmed(status) }, publish);
}

type Known = "id" | "job" | "task" | "state" | "step" | "attempt" | "startedAt" | "finishedAt" | "error";

function bareStatus({
  id,
  job,
  task,
  state,
  step,
  attempt,
  startedAt,
  finishedAt,
  error,
}: Pick<JobRecord, Known>): Status {
  const unchecked = { checked: 0, missing: null, extra: null, different: null, repaired: 0, deleted: 0, examples: [] };
  return {
    ...{ id, task, state, step, request: null, attempt, startedAt, finishedAt, error, retrying: null },
    ...{ documents: { total: 0, copied: 0, rejected: 0 }, bytes: 0, pace: null },
    ...{ collections: [], warnings: [], nextSteps: [], verification: { level: job.verify, ...unchecked } },
  };
}
