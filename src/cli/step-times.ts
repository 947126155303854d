/** How long each step of a job took, and how long it was throttled. */
import { isActive, type Status } from "../model/status.js";
import { duration } from "./format.js";

export function describeStepTimes({ steps = [], state, pace }: Status): string[] {
  const times = steps.map(({ name, startedAt, finishedAt }) => {
    if (finishedAt === null && !isActive(state)) return `${name} (stopped)`;
    const seconds = ((finishedAt ? Date.parse(finishedAt) : Date.now()) - Date.parse(startedAt)) / 1000;
    return `${name} ${duration(Math.max(0, seconds))}${finishedAt ? "" : " so far"}`;
  });
  return [
    ...(times.length > 0 ? [`Steps: ${times.join(", ")}.`] : []),
    ...(pace?.throttledSeconds ? [`Throttled for ${duration(pace.throttledSeconds)}, summed over the lanes.`] : []),
  ];
}
