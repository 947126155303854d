/** Validates a job's cron schedule, and computes when it is next due. */
import { Cron } from "croner";
import { messageOf, Refusal } from "./errors.js";
import { nearest } from "./nearest.js";
import type { Job } from "./schema.js";

export interface CronSchedule {
  cron: string;
  timeZone: string;
}

export function cronScheduleOf({ schedule }: Job): CronSchedule {
  if (schedule === undefined) {
    throw new Refusal("invalid_job", 'schedule is required. For every hour, add "schedule": "0 * * * *" to the job.');
  }
  const { cron, timeZone = "UTC" } = typeof schedule === "string" ? { cron: schedule } : schedule;
  return { cron, timeZone };
}

/** The first due time after `after`, or `null` if there is none. */
export function nextTime({ cron, timeZone }: CronSchedule, after: Date): string | null {
  const times = new Cron(cron, {
    timezone: timeZone,
    mode: "5-or-6-parts",
    // Six fields are Azure's dialect, in which a date must match both day and weekday. In cron, either will do.
    domAndDow: cron.split(/\s+/).length === 6,
    // Allows "0/15", which is common in Azure's dialect.
    sloppyRanges: true,
    // So that "30 2,14 * * *" is neither skipped nor doubled when the clocks change.
    fixedTimeRule: "no-wildcard",
  });
  return times.nextRun(after)?.toISOString() ?? null;
}

/** Refuses a job whose schedule cannot work, and lists every error in it. */
export function checkSchedule(job: Job): void {
  const fullEvery = job.source.incremental?.fullEvery;
  const fullFault = fullEvery && cronFault(fullEvery, "source.incremental.fullEvery");
  if (fullFault) throw new Refusal("invalid_job", fullFault);
  if (job.schedule === undefined) return;
  const { cron, timeZone } = cronScheduleOf(job);
  const faults = [cronFault(cron), zoneFault(timeZone), modeFault(job)].filter((fault) => fault !== undefined);
  if (faults.length > 0) throw new Refusal("invalid_job", faults.join(" "));
}

function cronFault(cron: string, field = "schedule"): string | undefined {
  const notCron = (why: string): string =>
    `${field} ${JSON.stringify(cron)} is not cron (${why}). Write minute, hour, day, month and weekday, as in ` +
    '"0 3 * * *" for 03:00 every day, or six fields with the second first.';
  // croner would take it for a date, and fire once.
  if (cron.includes(":")) return notCron("it holds a colon");
  if (!cron.startsWith("@") && ![5, 6].includes(cron.split(/\s+/).length)) return notCron("it needs 5 or 6 fields");
  try {
    if (nextTime({ cron, timeZone: "UTC" }, new Date()) !== null) return undefined;
    return `${field} ${JSON.stringify(cron)} never fires. Name a day that the month has, or L for its last day.`;
  } catch (error) {
    return notCron(messageOf(error).replace(/^Cron\w+: |\.$/g, ""));
  }
}

function zoneFault(timeZone: string): string | undefined {
  try {
    new Intl.DateTimeFormat("en", { timeZone });
    return undefined;
  } catch {
    const meant = nearest(timeZone, Intl.supportedValuesOf("timeZone"));
    return `schedule.timeZone ${JSON.stringify(timeZone)} is unknown. Use an IANA name such as "${meant}", or leave it out for UTC.`;
  }
}

function modeFault({ mode }: Job): string | undefined {
  if (mode !== "create") return undefined;
  return (
    'A schedule cannot have mode "create", the default: its second run would be refused by what the first wrote. ' +
    'Set mode to "overwrite" to mirror the source, or to "append" to keep what else the target holds.'
  );
}
