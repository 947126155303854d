/**
 * An orchestrator hears that a supervisor has failed only when all its other children have ended, which can take days.
 * So each activity call looks at one other supervisor, once.
 */
import type { InvocationContext } from "@azure/functions";
import * as df from "durable-functions";
import { type ActivityInput, instanceIdOf, isWanted, roundIdOf } from "../engine/activity/messages.js";
import { updateJob } from "../state/jobs.js";
import { instanceOf } from "./durable-client.js";
import { LANE_SUPERVISOR } from "./names.js";
import { MAX_ROUNDS, type Supervision } from "./supervision.js";

/** The last rounds are left to run, so that a step which keeps losing supervisors still ends. */
const SPARE_ROUNDS = 2;
const BESIDE_CAPTURE: readonly ActivityInput["step"][] = ["plan", "prepare", "sweep", "copy", "index"];

export async function replaceLostSupervisors(context: InvocationContext, call: ActivityInput): Promise<void> {
  if (call.lane === 0 && BESIDE_CAPTURE.includes(call.step)) await restartCapture(context, call);
  if (call.step === "copy" || call.step === "verify") await endRoundIfLost(context, call);
}

/** Nothing waits for the capture step, so its new supervisor needs no parent. */
async function restartCapture(context: InvocationContext, { id, run, attempt }: ActivityInput): Promise<void> {
  const call: ActivityInput = { id, run, attempt, step: "capture", lane: 0, faults: 0 };
  const instanceId = `${instanceIdOf(call)}-capture-x0-0`;
  if (!isLost(await instanceOf(context, instanceId))) return;
  // Its lanes' instance ids end with this number, and must differ from those of the lost supervisor's.
  const input: Supervision = { call, restarts: Math.floor(Date.now() / 1000) % 1_000_000 };
  await df.getClient(context).startNew(LANE_SUPERVISOR, { instanceId, input });
}

/** Stops the step's lanes at their next checkpoint. The orchestrator then starts all of them again. */
async function endRoundIfLost(context: InvocationContext, call: ActivityInput): Promise<void> {
  if ((call.round ?? 0) >= MAX_ROUNDS - SPARE_ROUNDS) return;
  const round = roundIdOf(call);
  // Beside a `sync` that is running, a round cannot end before the cutover, so only the loss of `sync` counts.
  const sync = call.step === "verify" ? [`${roundIdOf({ ...call, step: "sync" })}-0`] : [];
  for (const instanceId of [...sync, `${round}-${call.lane + 1}`, `${round}-0`]) {
    const instance = await instanceOf(context, instanceId);
    if (isLost(instance))
      await updateJob(call.id, (record) => (isWanted(record, call) ? { endedRound: round } : undefined));
    if (instance) return;
  }
}

function isLost(instance: { name: string; runtimeStatus: string } | undefined): boolean {
  return instance?.name === LANE_SUPERVISOR && instance.runtimeStatus === "Failed";
}
