/** Implements `Alarms` with durable timers. An alarm is an orchestration that waits, and then has its id checked. */
import type { InvocationContext } from "@azure/functions";
import * as df from "durable-functions";
import { type Alarms, instanceIdOf, type Orchestrations, stepsIdOf } from "../engine/activity/messages.js";
import { orchestrationsOf, runtimeStatusOf } from "./durable-client.js";
import { logEvent } from "./log.js";

const ALARM = "alarm";
export const CHECK_ACTIVITY = "checkJob";
const RETRY_MS = 60_000;
/** A day of retries. After that the timer `tickSchedules` sets a new alarm. */
const MAX_RETRIES = 1440;
const ENDED = ["Completed", "Failed", "Terminated"];

export interface AlarmInput {
  id: string;
  /** Epoch milliseconds. */
  at: number;
  /** How often the check has failed. */
  faults?: number;
}

// The check sets the next alarm, so one that fails, as when Blob Storage is down, has to be repeated.
df.app.orchestration(ALARM, function* (context) {
  const { id, at = 0, faults = 0 } = context.df.getInput<AlarmInput>();
  const now = context.df.currentUtcDateTime.getTime();
  const fireAt = faults > 0 ? now + RETRY_MS : at;
  if (fireAt > now) yield context.df.createTimer(new Date(fireAt));
  try {
    yield context.df.callActivity(CHECK_ACTIVITY, { id, at });
  } catch {
    if (faults < MAX_RETRIES) context.df.continueAsNew({ id, at, faults: faults + 1 });
  }
});

/** `Orchestrations`, with alarms unless the host ends with its command. */
export function withAlarms(context: InvocationContext): Orchestrations {
  const client = df.getClient(context);
  const orchestrations: Orchestrations = {
    ...orchestrationsOf(context),
    publish: (event) => logEvent(context, event),
    async purge(attempt) {
      for (const id of [instanceIdOf(attempt), stepsIdOf(attempt)]) {
        if (ENDED.includes((await runtimeStatusOf(context, id)) ?? "")) await client.purgeInstanceHistory(id);
      }
    },
  };
  if (process.env.COSMOFERRY_NO_TIMERS === "true") return orchestrations;
  const alarms: Alarms = {
    async set(id, at) {
      const alarm = { id, run: ALARM, attempt: at };
      if (await orchestrations.isLive(alarm)) return;
      const input: AlarmInput = { id, at };
      await client.startNew(ALARM, { instanceId: instanceIdOf(alarm), input }).catch(async (error: unknown) => {
        // Another request may have set the same alarm.
        if (!(await orchestrations.isLive(alarm))) throw error;
      });
    },
    async wasTerminated(attempt) {
      const ids = [instanceIdOf(attempt), stepsIdOf(attempt)];
      return (await Promise.all(ids.map((id) => runtimeStatusOf(context, id)))).includes("Terminated");
    },
  };
  return { ...orchestrations, alarms };
}
