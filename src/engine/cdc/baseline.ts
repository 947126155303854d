/** Records a baseline of the target when an online job stops, so that a resume can detect foreign writes. */

import { setTimeout as sleep } from "node:timers/promises";
import { withTimeout } from "../../model/durations.js";
import { hasReached } from "../../model/status.js";
import { isExpected } from "../../model/unexpected.js";
import { Conflict } from "../../state/blobs.js";
import type { JobRecord } from "../../state/jobs.js";
import type { RecheckPage, SyncState } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { openProbe } from "../activity/endpoints.js";
import { isCaptured } from "./captured-collections.js";
import { LATE_WRITE_MS } from "./timing.js";

const MAX_WAIT_MS = 8000;
const READ_MS = 4000;
/** A target that does not answer must not keep a job from stopping. */
const TIMEOUT_MS = 10_000;

/** An attempt that only pauses or cancels a stopped job writes no document, so the earlier baseline stays valid. */
export function lastWorkingAttempt({ workingAttempt }: JobRecord): number {
  return workingAttempt ?? 1;
}

/** The time by which every write that the sync step has sent has landed. */
export function writesLandBy({ heldUntil, copyEndsAt }: SyncState, rechecks: readonly RecheckPage[]): number {
  const leased = heldUntil > 0 ? heldUntil + LATE_WRITE_MS : 0;
  return rechecks.reduce((latest, { dueAt }) => Math.max(latest, dueAt), Math.max(leased, copyEndsAt));
}

/** Without a baseline a resume compares source and target, so an expected error here does not fail the job. */
export async function recordBaseline(activity: ActivityContext): Promise<void> {
  const { online, reverses } = activity.record.job;
  if (!online || reverses || activity.call.ending?.complete) return;
  try {
    await takeBaseline(activity);
  } catch (error) {
    if (!isExpected(error) && !(error instanceof Conflict)) throw error;
  }
}

async function takeBaseline({ record, run }: ActivityContext): Promise<void> {
  const blob = run.sync.baseline(lastWorkingAttempt(record));
  const [plan, existing, state] = await Promise.all([run.currentPlan(), blob.load(), run.sync.state().load()]);
  if (!plan || existing) return;
  const copyMs = hasReached(record.step, "sweep") ? LATE_WRITE_MS : 0;
  const waitMs = state ? writesLandBy(state, await run.sync.recheckPages()) - Date.now() : copyMs;
  // A timer may fire a millisecond early.
  if (waitMs > 0) await sleep(Math.min(waitMs + 10, MAX_WAIT_MS));

  const stateSavedAt = (await run.sync.state().load())?.savedAt;
  const takenAt = Date.now();
  const placements = plan.collections.filter(isCaptured).map(({ target }) => target);
  const probing = openProbe(record.job).then((probe) => probe.baseline(placements, takenAt + READ_MS));
  const baseline = await withTimeout(TIMEOUT_MS, probing);
  if (baseline) await blob.save({ ...baseline, attempt: record.attempt, takenAt, stateSavedAt });
}
