/**
 * Starts scheduled runs, resumes failed jobs and sends notifications: when an id's alarm fires, and from a rare timer in
 * case one is lost.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { app, type InvocationContext, type Timer } from "@azure/functions";
import * as df from "durable-functions";
import pMap from "p-map";
import { instanceIdOf } from "../engine/activity/messages.js";
import { failureOf } from "../model/unexpected.js";
import { resumeIfDue, setNextAlarm } from "../service/checks.js";
import { notifyOfEnding } from "../service/notifications.js";
import { needsRun, runIfDue } from "../service/schedules/runs.js";
import { jobIds } from "../state/jobs.js";
import { finishRemoval } from "../state/removal.js";
import { scheduleIds } from "../state/schedules.js";
import { deliver } from "../telemetry/delivery.js";
import { type AlarmInput, CHECK_ACTIVITY, withAlarms } from "./alarms.js";
import { log, logIfUnexpected } from "./log.js";

const STARTER = "scheduleStarter";
const START_ACTIVITY = "startScheduledRun";
/** A durable timer can fire a second early, and the clocks of two workers can differ. */
const MAX_EARLY_MS = 5000;
/** Where the timer ticks often, it looks for lost alarms only this often. */
const ALARMS_RECHECKED_MS = 3_600_000;

app.timer("tickSchedules", {
  schedule: tickSchedule(),
  // Schedules that an earlier release stored have no alarm yet, and the embedded host loses its alarms when it stops.
  runOnStartup: true,
  // Each schedule stores when it is due, so the host need not track missed ticks.
  useMonitor: false,
  extraInputs: [df.input.durableClient()],
  handler: tick,
});

df.app.orchestration(STARTER, function* (context) {
  yield context.df.callActivity(START_ACTIVITY, context.df.getInput());
});

df.app.activity(START_ACTIVITY, {
  extraInputs: [df.input.durableClient()],
  handler: ({ id }: { id: string }, context: InvocationContext) =>
    runIfDue(id, withAlarms(context)).catch(errorLogger(context, id)),
});

df.app.activity(CHECK_ACTIVITY, { extraInputs: [df.input.durableClient()], handler: check });

async function check({ id, at }: AlarmInput, context: InvocationContext): Promise<void> {
  const { alarms, ...orchestrations } = withAlarms(context);
  if (!alarms) return;
  if (at >= Date.now()) await sleep(Math.min(at + 1 - Date.now(), MAX_EARLY_MS));
  // A schedule's next run replaces a failed one, which then needs no resume.
  const isStarting = await startIfDue(id, context).catch(errorLogger(context, id));
  const resumed =
    !isStarting && (await resumeIfDue(id, { ...orchestrations, alarms }).catch(errorLogger(context, id, "resume")));
  if (resumed) log(context, "info", { event: "resume", job: id });
  await notifyOfEnding(id, { ...orchestrations, alarms }).catch(errorLogger(context, id, "notify"));
  await deliver(id, orchestrations.publish).catch(errorLogger(context, id, "notify"));
  await setNextAlarm(id, { ...orchestrations, alarms }, at).catch((error: unknown) => {
    errorLogger(context, id, "alarm")(error);
    // The error goes into the alarm's history, so it must not quote anything.
    throw new Error(`The next alarm could not be set (${failureOf(error).code}).`);
  });
}

let alarmsCheckedAt = 0;

/** Ticks never overlap, so this reads only storage. */
async function tick(_timer: Timer, context: InvocationContext): Promise<void> {
  const scheduled = await scheduleIds();
  await pMap(scheduled, (id) => startIfDue(id, context).catch(errorLogger(context, id)), { concurrency: 8 });
  if (Date.now() - alarmsCheckedAt < ALARMS_RECHECKED_MS) return;
  const [ids, orchestrations] = [new Set([...scheduled, ...(await jobIds())]), withAlarms(context)];
  const recover = async (id: string): Promise<void> => {
    await finishRemoval(id).catch(errorLogger(context, id, "remove"));
    await notifyOfEnding(id, orchestrations).catch(errorLogger(context, id, "notify"));
    await setNextAlarm(id, orchestrations).catch(errorLogger(context, id, "alarm"));
  };
  await pMap(ids, recover, { concurrency: 8 });
  alarmsCheckedAt = Date.now();
}

/** Returns whether a run is due. Connecting to a job's servers can be slow, and is left to the starter. */
async function startIfDue(id: string, context: InvocationContext): Promise<boolean> {
  const orchestrations = withAlarms(context);
  if (!(await needsRun(id, orchestrations))) return false;
  // All starters of a schedule share one instance id, so each replaces the history of the last.
  const starter = { id, run: "start", attempt: 0 };
  if (await orchestrations.isLive(starter)) return true;
  const starting = df.getClient(context).startNew(STARTER, { instanceId: instanceIdOf(starter), input: { id } });
  await starting.catch(async (error: unknown) => {
    // A tick and an alarm may both have found the run due.
    if (!(await orchestrations.isLive(starter))) throw error;
  });
  return true;
}

function tickSchedule(): string {
  const seconds = Math.ceil(Number(process.env.COSMOFERRY_TICK_SECONDS));
  if (seconds >= 1 && seconds < 60) return `*/${seconds} * * * * *`;
  // Azure's timer can fire a moment early, which on the full minute would make a run wait for the next.
  return seconds === 60 ? "1 * * * * *" : "1 17 */6 * * *";
}

function errorLogger(context: InvocationContext, id: string, event = "schedule"): (error: unknown) => undefined {
  return (error) => {
    logIfUnexpected(context, id, error);
    log(context, "warn", { event, job: id, failure: failureOf(error) });
  };
}
