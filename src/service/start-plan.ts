/** Completes a job's assessment with what sending it would do, given the runs and schedules that the app has. */
import type { Orchestrations } from "../engine/activity/messages.js";
import type { Assessment } from "../model/assessment.js";
import { cronScheduleOf, nextTime } from "../model/cron.js";
import { type Failure, Refusal } from "../model/errors.js";
import { idFor } from "../model/identity.js";
import type { AdviceRequest } from "../model/input/assessment-request.js";
import type { Job } from "../model/schema.js";
import { hasReached, type Warning } from "../model/status.js";
import { findJob, type JobRecord } from "../state/jobs.js";
import { Run } from "../state/run.js";
import { findSchedule, type ScheduleRecord } from "../state/schedules.js";
import { idInUse, isOccupied } from "./liveness.js";
import { obstacleToRestart, type StartAction, type StartOptions, startActionOf } from "./restart.js";
import { refuseTakeover } from "./schedules/manage.js";
import { scheduleWarnings } from "./schedules/warnings.js";
import { preview } from "./submit.js";

export async function planStart(
  sent: Job,
  advice: AdviceRequest,
  options: StartOptions,
  orchestrations: Orchestrations,
): Promise<Assessment> {
  const id = idFor(sent, "copy");
  const isScheduled = sent.schedule !== undefined;
  // A scheduled job runs with its id filled in, and finds the keys of its earlier loads by that.
  const job = isScheduled ? { ...sent, id } : sent;
  const assessed = await preview(job, advice);
  const [earlier, schedule] = [(await findJob(id))?.value, (await findSchedule(id))?.value];

  const usual = await startActionOf(job, earlier, orchestrations);
  const continues = usual === "resume" || usual === "join";
  const obstacle = earlier && continues ? await obstacleToRestart(earlier, orchestrations) : undefined;
  const action = continues && options.restart ? "new" : usual;
  const takeover = takeoverRefusal(job, schedule);
  const refused = [
    options.restart && obstacle,
    !(options.replaceSchedule && isScheduled) && takeover,
    earlier && usual === "new" && (await isOccupied(earlier, orchestrations)) && idInUse(earlier),
  ].flatMap((one): Failure[] => (one ? [{ code: one.code, message: one.message }] : []));

  const assessment = await asStarted(assessed, action, earlier);
  const refusals = [...refused, ...assessment.refusals];
  return {
    ...assessment,
    runnable: refusals.length === 0,
    refusals,
    warnings: [
      ...(earlier ? runWarnings(action, earlier) : []),
      ...(await scheduleWarnings(job, id, schedule, assessment)),
      ...assessment.warnings,
    ],
    start: { id, action, canRestart: continues && !obstacle },
    ...(isScheduled && {
      schedule: {
        ...cronScheduleOf(job),
        nextRunAt: schedule?.state === "paused" ? null : nextTime(cronScheduleOf(job), new Date()),
        existing: schedule ? { state: schedule.state, sameJob: !takeover } : null,
      },
    }),
  };
}

/** The assessment is of a first run. A later one empties nothing, and is not refused for what the job itself wrote. */
async function asStarted(
  assessment: Assessment,
  action: StartAction,
  earlier: JobRecord | undefined,
): Promise<Assessment> {
  if (action === "new" || !earlier || (action !== "refresh" && !hasReached(earlier.step, "copy"))) return assessment;
  const emptied = action === "refresh" || earlier.task === "mirror" ? "refresh" : "keep";
  // In mode "ignore", a run goes on with the collections that it has begun, although they now hold documents.
  const planned = action === "refresh" ? [] : ((await new Run(earlier).plan())?.assessment.collections ?? []);
  const begun = new Set(planned.filter((one) => one.action !== "skip").map(({ namespace }) => namespace));
  const collections = assessment.collections.map((one): typeof one => {
    if (one.action === "skip" && begun.has(one.namespace)) return { ...one, action: "keep" };
    if (one.action === "clear") return { ...one, action: emptied };
    return one.action === "recreate" && action !== "refresh" ? { ...one, action: "keep" } : one;
  });
  return {
    ...assessment,
    collections,
    warnings: assessment.warnings.filter(
      ({ code }) => code !== "skipped" || collections.some((one) => one.action === "skip"),
    ),
    refusals: assessment.refusals.filter(({ code }) => code !== "target_not_empty"),
  };
}

function runWarnings(action: StartAction, { id, startedAt, state, step }: JobRecord): Warning[] {
  if (action === "join") {
    return [{ code: "run_continued", message: `The job "${id}" is already running. Sending it again starts nothing.` }];
  }
  if (action !== "resume") return [];
  const emptying = hasReached(step, "copy")
    ? " It empties nothing again, and what it has copied is not read again."
    : "";
  const message = `The job "${id}" has a run from ${startedAt} that ${state === "paused" || state === "cancelled" ? `was ${state}` : "failed"}, and sending it resumes that run.${emptying} The sizes and estimates are those of a whole run.`;
  return [{ code: "run_continued", message }];
}

function takeoverRefusal(job: Job, schedule: ScheduleRecord | undefined): Refusal | undefined {
  try {
    refuseTakeover(job, schedule);
    return undefined;
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
}
