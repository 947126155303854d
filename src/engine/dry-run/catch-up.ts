/** Estimates how long a syncing job needs for the work that it has in hand, from two statuses a few seconds apart. */
import { setTimeout as sleep } from "node:timers/promises";
import type { CutoverStep } from "../../model/dry-run.js";
import { counted, number } from "../../model/replies/wording.js";
import type { Status } from "../../model/status.js";

/** Progress shows at checkpoints, which are 2 seconds apart. */
const OBSERVE_MS = 4500;

export interface Observation {
  before: Status;
  now: Status;
  seconds: number;
}

/** Returns at once if the job has nothing in hand, or is stopped. */
export async function observe(read: () => Promise<Status>, before: Status): Promise<Observation> {
  const isBusy = before.sync?.waitingFor?.some((wait) => wait === "lag" || wait === "verification");
  const isBuilding = before.collections.some(({ indexBuild }) => indexBuild);
  if (before.state !== "syncing" || !(isBusy || isBuilding)) return { before, now: before, seconds: 0 };
  const began = Date.now();
  await sleep(OBSERVE_MS);
  return { before, now: await read(), seconds: (Date.now() - began) / 1000 };
}

export function catchUpSteps(observation: Observation): CutoverStep[] {
  return [backlogStep(observation), ...verificationSteps(observation), ...buildSteps(observation)];
}

/** The time for `left`, at the rate at which `done` was done. */
function timeFor(left: number, done: number, { seconds }: Observation): number | null {
  return done > 0 && seconds > 0 ? (left * seconds) / done : null;
}

function backlogStep(observation: Observation): CutoverStep {
  const { before, now, seconds } = observation;
  const [lag, pending] = [now.sync?.lagSeconds ?? 0, now.captured?.pending ?? 0];
  const step = (description: string, time: number | null): CutoverStep => ({
    name: "backlog",
    description,
    seconds: time,
  });
  if (now.state !== "syncing") return step("Resume the job, and apply the changes made since it stopped.", null);
  if (!now.sync?.waitingFor?.includes("lag")) return step("Apply the last changes. The target has caught up.", lag);
  if (pending > 0) {
    const changes = now.sync.changes - (before.sync?.changes ?? 0);
    const applied = Math.max(changes, (before.captured?.pending ?? 0) - pending);
    return step(`Apply up to ${counted(pending, "captured document")}.`, timeFor(pending, applied, observation));
  }
  // How many seconds of the source's writes the job got through while it was observed.
  const covered = seconds + (before.sync?.lagSeconds ?? 0) - lag;
  // The lag is rounded, so a job that is stuck can seem to cover a little.
  const time = timeFor(lag, covered > 0.25 ? covered : 0, observation);
  return step(`Apply the changes of the last ${counted(Math.ceil(lag), "second")}.`, time);
}

function verificationSteps(observation: Observation): CutoverStep[] {
  const { before, now } = observation;
  if (!now.sync?.waitingFor?.includes("verification") || now.verification.level !== "full") return [];
  const left = Math.max(0, now.documents.total - now.verification.checked);
  const seconds = timeFor(left, now.verification.checked - before.verification.checked, observation);
  return [{ name: "verification", description: `Verify the remaining ${number(left)} documents.`, seconds }];
}

function buildSteps(observation: Observation): CutoverStep[] {
  return observation.now.collections.flatMap(({ target, indexBuild }, place): CutoverStep[] => {
    if (!indexBuild) return [];
    const [earlier, percent] = [observation.before.collections[place]?.indexBuild?.percent, indexBuild.percent];
    const seconds = percent === null ? null : timeFor(100 - percent, percent - (earlier ?? percent), observation);
    return [{ name: "indexes", description: `Wait for the index build on ${target}.`, seconds }];
  });
}
