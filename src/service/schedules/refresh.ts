/** A refresh: a later run of a scheduled job, which writes only what has changed. */

import type { Orchestrations } from "../../engine/activity/messages.js";
import { fingerprintOf, idFor, jobFor, type Task } from "../../model/identity.js";
import { isStaged } from "../../model/route.js";
import type { Job } from "../../model/schema.js";
import { retryOnConflict } from "../../state/contention.js";
import { findJob, type JobRecord } from "../../state/jobs.js";
import { startNewRun } from "../attempts.js";
import { isOccupied } from "../liveness.js";

/**
 * Never resumes an earlier run, whose rows are out of date by now. Returns `undefined` while one is running or paused.
 */
export function startRefresh(sent: Job, orchestrations: Orchestrations): Promise<JobRecord | undefined> {
  const id = idFor(sent, "copy");
  const task = refreshTask(sent);
  const job = jobFor(task, sent);
  const fingerprint = fingerprintOf(job, task);
  return retryOnConflict(async () => {
    const stored = await findJob(id);
    const earlier = stored?.value;
    if (await isOccupied(earlier, orchestrations)) return undefined;
    const previousRun = earlier?.state === "succeeded" && earlier.fingerprint === fingerprint ? earlier.run : undefined;
    return startNewRun({ id, job, task, fingerprint, adopted: [], previousRun }, stored, orchestrations);
  });
}

/** Between two MongoDB servers it is a repair. A load compares as it copies. */
function refreshTask(job: Job): Task {
  if (isStaged(job) || job.mode === "ignore") return "copy";
  return job.mode === "overwrite" ? "mirror" : "repair";
}
