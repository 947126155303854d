/** Incremental loads: what one run passes to the next, and when a run must read every row. */

import type { Mark } from "./contracts/feed.js";
import type { StepState } from "./contracts/step.js";
import { cronScheduleOf, nextTime } from "./cron.js";
import type { Job } from "./schema.js";
import type { Warning } from "./status.js";

export const DEFAULT_OVERLAP_SECONDS = 300;

/** What the last full run that succeeded left on the target. */
export interface FullRun {
  startedAt: string;
  documents: number;
  /** The state in which the sink recorded the collection's identity. */
  prepared: StepState;
}

/** Where a load stands after a run that succeeded. */
export interface Standing {
  mark: Mark;
  full: FullRun;
}

/** A copy of a job with `source.incremental`. */
export interface IncrementalRun {
  /** Absent if the target cannot be trusted to hold what the earlier runs wrote. */
  before?: Standing | undefined;
  /** The watermark that this run reads from. Absent in a full run. */
  since?: string | undefined;
  /** Why this run is a full one. */
  reason?: string | undefined;
  /** Taken before any row is read. It counts only once the run has succeeded. */
  reached?: Mark | undefined;
}

/** Whether the run reads only the rows from its watermark on. */
export function isPartial({ incremental }: { incremental?: IncrementalRun | undefined }): boolean {
  return incremental?.since !== undefined;
}

/** Why a full run is due by the clock, if it is. */
export function fullRunDue(job: Job, { startedAt }: FullRun, now = new Date()): string | undefined {
  const [cron, { ttlSeconds }] = [job.source.incremental?.fullEvery, job.target];
  const schedule = job.schedule === undefined ? undefined : cronScheduleOf(job);
  const due = cron && nextTime({ cron, timeZone: schedule?.timeZone ?? "UTC" }, new Date(startedAt));
  if (due && new Date(due) <= now) return "source.incremental.fullEvery is due";
  // Only a full run renews the keys of unchanged rows, and the next chance to do so may be a whole period away.
  const nextChance = new Date((schedule && nextTime(schedule, now)) ?? now).getTime();
  const expiring = ttlSeconds !== undefined && nextChance - Date.parse(startedAt) >= (ttlSeconds * 1000) / 2;
  return expiring ? "the keys of unchanged rows would expire" : undefined;
}

/** What a plan says about the job's later runs. */
export function incrementalWarnings({ source: { incremental }, target, mode }: Job): Warning[] {
  const warnings: Warning[] = [];
  if (incremental && (incremental.fullEvery === undefined || mode !== "overwrite")) {
    const fixes = [
      ...(mode === "overwrite" ? [] : ['mode to "overwrite"']),
      ...(incremental.fullEvery === undefined ? ['source.incremental.fullEvery, such as "0 3 * * *"'] : []),
    ];
    const message = `Deletes are not found: a row that is deleted, leaves the query or changes its id or key stays on the target as it was. To have a regular full run delete it, set ${fixes.join(", and ")}.`;
    warnings.push({ code: "deletes_not_found", message });
  }
  if (incremental && target.ttlSeconds !== undefined) {
    const message = `An incremental run renews only the keys that it writes. So that the others do not expire, a run reads every row if half of target.ttlSeconds (${target.ttlSeconds}) would pass before the next one.`;
    warnings.push({ code: "ttl_needs_full_runs", message });
  }
  return warnings;
}
