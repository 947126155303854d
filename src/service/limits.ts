/** Changes a job's limits. They are stored in its record, where running activities find them within seconds. */
import { Refusal } from "../model/errors.js";
import { LIMIT_FIELDS, type LimitChanges, limitsOf } from "../model/rate-limits.js";
import type { Job } from "../model/schema.js";
import { isFinished } from "../model/status.js";
import { findJob, type JobRecord, updateJob } from "../state/jobs.js";
import { findSchedule } from "../state/schedules.js";

export async function changeLimits(id: string, changes: LimitChanges): Promise<JobRecord> {
  const isScheduled = (await findSchedule(id)) !== undefined;
  const betweenRuns = (): Refusal =>
    new Refusal(
      "wrong_state",
      `The schedule "${id}" has no run in progress. To limit its later runs, put the limits in its job, and add the schedule again.`,
    );
  if (isScheduled && !(await findJob(id))) throw betweenRuns();
  return updateJob(id, ({ state, job, sentLimits = limitsOf(job) }) => {
    if (!isFinished(state)) return { job: withLimits(job, changes), sentLimits };
    if (isScheduled) throw betweenRuns();
    const message = `The job "${id}" ended as ${state}, so its limits cannot be changed. To run it anew with others, put them in the job and send it again.`;
    throw new Refusal("wrong_state", message);
  });
}

/**
 * For a job that is sent again before it has finished. A limit that was changed since keeps its value, unless the job
 * now names another than it did. So repeating a command does not undo a limit that was set to spare the source.
 */
export function withChangedLimits(sent: Job, { job, sentLimits }: JobRecord): Job {
  const kept = LIMIT_FIELDS.filter((field) => sentLimits !== undefined && sent[field] === sentLimits[field]);
  return withLimits(sent, Object.fromEntries(kept.map((field) => [field, job[field] ?? null])));
}

function withLimits(job: Job, changes: LimitChanges): Job {
  const changed = { ...job };
  for (const field of LIMIT_FIELDS) {
    const value = changes[field];
    if (value === null) delete changed[field];
    else if (value !== undefined) changed[field] = value;
  }
  return changed;
}
