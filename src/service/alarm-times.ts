/** Sets alarms, and gives the times of those that are not due at a time of their own. */
import type { Alarms } from "../engine/activity/messages.js";
import { firstWaitMs } from "./auto-resume.js";

const MIN_POLL_MS = 200;
const POLLS_PER_BACKUP = 10;
/** A durable timer can last six days. */
const FAR_MS = 3 * 24 * 3_600_000;

const pollMs = (): number => Math.max(MIN_POLL_MS, Math.round(firstWaitMs()));

/** Every caller gets the same time, and an id has one alarm for each time, so alarms merge at their next check. */
function nextMultiple(stepMs: number, after: number): number {
  return (Math.floor(after / stepMs) + 1) * stepMs;
}

/** The next full minute. */
export function nextPollAfter(now: number): number {
  return nextMultiple(pollMs(), now);
}

/** A worker that dies while it replays an alarm ends that alarm, so a second one follows within ten minutes. */
export async function setAlarmWithBackup(alarms: Alarms, id: string, at: number, now = Date.now()): Promise<void> {
  const first = Math.min(at, nextMultiple(FAR_MS, now));
  await alarms.set(id, first);
  await alarms.set(id, nextMultiple(POLLS_PER_BACKUP * pollMs(), first));
}
