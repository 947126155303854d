/** A plan's warnings about the job's own schedule, and about other schedules that write where it does. */
import { isDeepStrictEqual } from "node:util";
import pMap from "p-map";
import type { Assessment } from "../../model/assessment.js";
import { connectionNamed, connectionNames, endpointOf } from "../../model/connections.js";
import { type CronSchedule, cronScheduleOf, nextTime } from "../../model/cron.js";
import { number } from "../../model/replies/wording.js";
import type { Job } from "../../model/schema.js";
import type { Warning } from "../../model/status.js";
import { templateOf } from "../../model/template.js";
import { findJob } from "../../state/jobs.js";
import { Run } from "../../state/run.js";
import { findSchedule, type ScheduleRecord, scheduleIds } from "../../state/schedules.js";

/** Enough runs to find the weekend in a schedule for every hour of the working week. */
const RUNS_EXAMINED = 200;

export async function scheduleWarnings(
  job: Job,
  id: string,
  existing: ScheduleRecord | undefined,
  assessment: Assessment,
): Promise<Warning[]> {
  const overlapOf = async (other: string): Promise<Warning[]> => {
    const schedule = other === id ? undefined : (await findSchedule(other))?.value;
    const shared = schedule && (await sharedTarget(job, assessment, schedule));
    if (!shared) return [];
    const message = `The ${schedule.state} schedule "${other}" also writes ${shared}, so each can undo what the other wrote. If this job replaces it, remove that schedule.`;
    return [{ code: "schedule_overlaps", message }];
  };
  const overlaps = await pMap(await scheduleIds(), overlapOf, { concurrency: 8 });
  return [...(job.schedule === undefined ? [] : ownWarnings(job, existing)), ...overlaps.flat()];
}

function* ownWarnings(job: Job, existing: ScheduleRecord | undefined): Generator<Warning> {
  if (existing) {
    const { cron, timeZone } = cronScheduleOf(existing.job);
    const paused = existing.state === "paused" ? " It is paused, and stays so until you resume it." : "";
    const message = `The schedule "${existing.id}" exists already, at "${cron}" in ${timeZone}. No second one is added.${paused}`;
    yield { code: "schedule_exists", message };
  }
  if (job.mode === "ignore") {
    const message =
      'In mode "ignore", a run skips a target that holds data, so later runs never refresh it. For that, use mode "overwrite" or mode "append".';
    yield { code: "never_refreshed", message };
  }
  const { ttlSeconds } = job.target;
  const gap = ttlSeconds ? longestGap(cronScheduleOf(job)) : 0;
  if (ttlSeconds && ttlSeconds <= gap) {
    const message = `Keys expire after ${number(ttlSeconds)} s, but runs are up to ${number(gap)} s apart, so keys will be missing between them. Raise target.ttlSeconds, or run more often.`;
    yield { code: "keys_expire_early", message };
  }
}

/** In seconds. */
function longestGap(schedule: CronSchedule): number {
  let [longest, last] = [0, Date.now()];
  for (let run = 0; run < RUNS_EXAMINED; run++) {
    const next = nextTime(schedule, new Date(last));
    if (next === null) break;
    longest = Math.max(longest, Date.parse(next) - last);
    last = Date.parse(next);
  }
  return Math.round(longest / 1000);
}

/** Names what both write. A schedule's collections are those of its latest plan, or else the one that it names. */
async function sharedTarget(job: Job, { collections }: Assessment, other: ScheduleRecord): Promise<string | undefined> {
  const { connection, key, database, collection } = other.job.target;
  if (!connectionNames().includes(connection.toUpperCase())) return undefined;
  if (endpointOf(connectionNamed(connection)) !== endpointOf(connectionNamed(job.target.connection))) return undefined;
  if (key !== undefined && job.target.key !== undefined) {
    const [theirs, ours] = [key, job.target.key].map((text) => templateOf(text, "target.key").literals);
    return isDeepStrictEqual(theirs, ours) ? `the keys "${key}"` : undefined;
  }
  const latest = (await findJob(other.id))?.value;
  const planned = (latest && (await new Run(latest).plan()))?.assessment.collections.map(({ target }) => target);
  const { source } = other.job;
  const written = planned ?? [`${database ?? source.database}.${collection ?? source.collection}`];
  return collections.find(({ target, action }) => action !== "skip" && written.includes(target))?.target;
}
