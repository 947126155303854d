/** What the command line and the dashboard say about a job that the app resumes by itself. */
import type { Status } from "../status.js";

/** Whole sentences. `formatTime` takes an ISO 8601 time. */
export function describeAutoResume(
  { state, autoResume }: Pick<Status, "state" | "autoResume">,
  formatTime: (time: string) => string,
): string | undefined {
  if (!autoResume) return undefined;
  const { at, tries, maxTries, refusal } = autoResume;
  if (state !== "failed") return "The app resumed this job by itself after a failure.";
  if (at) {
    return `The app will resume it by itself at ${formatTime(at)} (try ${tries + 1} of ${maxTries}). Pause or cancel the job to prevent that.`;
  }
  if (refusal) return `The app will not resume it by itself: ${refusal.message}`;
  const why = tries >= maxTries ? `${tries} tries made no progress` : "the failure is over a day old";
  return `The app will not resume it by itself any more, because ${why}.`;
}
