/** The times of alarms that are not due at a time of their own. */
import { firstWaitMs } from "./auto-resume.js";

const MIN_POLL_MS = 200;
/** A durable timer can last six days. */
const FAR_MS = 3 * 24 * 3_600_000;

/**
 * The next whole minute or, for `far`, a time within three days. Every caller gets the same time, and an id has one
 * alarm for each time, so alarms that were set for different reasons merge at their next check.
 */
export function nextPollAfter(now: number, distance: "near" | "far" = "near"): number {
  const step = distance === "far" ? FAR_MS : Math.max(MIN_POLL_MS, Math.round(firstWaitMs()));
  return (Math.floor(now / step) + 1) * step;
}
