/** The `pace` of a job's status: the request units that its lanes spend together. */
import type { PaceStatus } from "../../model/contracts/writer.js";
import type { PlannedCollection } from "../../model/plan.js";
import type { Job } from "../../model/schema.js";
import { sum } from "../../model/sum.js";
import type { Checkpoint } from "../../state/checkpoint.js";
import { poolOf } from "../plan/assignment.js";

/** A lane whose checkpoint is older than this is taken not to be running. */
const STALE_MS = 10_000;

/** Takes the checkpoints of either pass or both. Null where no request units are charged. */
export function paceOf(
  { maxRuPerSecond = Number.POSITIVE_INFINITY }: Job,
  collections: readonly PlannedCollection[],
  checkpoints: readonly (Pick<Checkpoint, "pace" | "done"> | undefined)[],
  now = Date.now(),
): PaceStatus | null {
  const lanes = checkpoints.flatMap((one) => (one?.pace?.pool ? [{ ...one.pace, done: one.done }] : []));
  if (lanes.length === 0) return null;
  const running = lanes.filter(({ done, speed }) => !done && speed && now - speed.at < STALE_MS);
  const latest = running.length > 0 ? running : lanes;
  const sized = latest.filter(({ batchSize }) => batchSize > 0);
  const provisions = new Map(collections.map(({ target }) => [poolOf(target), target.provision]));
  const provisioned = sum([...new Set(latest.map(({ pool }) => pool?.name ?? ""))], (pool) => {
    const provision = provisions.get(pool);
    return provision?.boost ?? provision?.throughput?.ruPerSecond ?? Number.POSITIVE_INFINITY;
  });
  const limit = Math.min(provisioned, maxRuPerSecond);
  return {
    ruPerSecond: Math.round(sum(running, ({ speed }) => speed?.ruPerSecond ?? 0)),
    limitRuPerSecond: Number.isFinite(limit) ? limit : null,
    batchSize: Math.round(sum(sized, ({ batchSize }) => batchSize) / Math.max(sized.length, 1)),
    requestUnits: Math.round(sum(lanes, ({ requestUnits }) => requestUnits)),
    resent: sum(lanes, ({ resent }) => resent),
    throttled: sum(lanes, ({ throttled }) => throttled),
    // An earlier release counted the batches, but not their time.
    ...(lanes.every(({ throttled, throttling }) => throttling || throttled === 0) && {
      throttledSeconds: Math.ceil(sum(lanes, ({ throttling }) => throttling?.ms ?? 0)) / 1000,
    }),
  };
}
