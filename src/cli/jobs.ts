/** The commands that start, inspect and control jobs. */
import { setTimeout as sleep } from "node:timers/promises";
import { Refusal } from "../model/errors.js";
import { fingerprintOf, idFor, jobFor, type Task } from "../model/identity.js";
import { describeAutoResume } from "../model/replies/auto-resume.js";
import { readAllPages } from "../model/replies/findings.js";
import { withReadiness } from "../model/replies/readiness.js";
import { counted, INTERRUPTED, number } from "../model/replies/wording.js";
import type { Job } from "../model/schema.js";
import { isActive, isFinished, type Reject, type Status } from "../model/status.js";
import { type App, appFlag, runCommand, withApp } from "./app.js";
import { ExitCode, exit } from "./exit.js";
import { followJob, summaryOf } from "./follow.js";
import { table, timestamp } from "./format.js";
import type { CommonOptions } from "./host.js";
import { describeSync, describeWait } from "./progress.js";
import { describeSchedule } from "./schedule-text.js";
import { describeStepTimes } from "./step-times.js";
import { limitLines } from "./summary.js";
import { printMessage, printResult } from "./terminal.js";
import { UnreportedResult } from "./unreported.js";
import { refuseUrisInSchedule } from "./uris.js";

export type FollowOptions = CommonOptions & { follow?: boolean };
type Force = { force?: boolean };

/** `copy`, `run` and `verify`. */
export function runJob(
  task: Task,
  sent: Job,
  options: CommonOptions & { retry?: boolean; force?: boolean },
): Promise<never> {
  const job = jobFor(task, sent);
  const isScheduled = task === "copy" && !options.retry && job.schedule !== undefined;
  if (isScheduled) refuseUrisInSchedule();
  return followJob(options, {
    job,
    async begin(app) {
      const { api, kind } = app;
      // A default id depends on the connections' URIs, which only another process's app may know.
      const id = (): string => (kind === "remote" || (kind === "serve" && job.id) ? requireId(job) : idFor(job, task));
      // A scheduled job needs no marker: it is meant to run again, and its history keeps the last result.
      const unreported =
        kind === "own" && !isScheduled
          ? new UnreportedResult(options.state, id(), fingerprintOf(job, options.retry ? "repair" : task))
          : undefined;
      const earlier = unreported?.isMarked ? await api.status(id()).catch(() => undefined) : undefined;
      let status: Status;
      if (earlier && isFinished(earlier.state)) status = earlier;
      else status = await (options.retry ? api.control(id(), "retry") : api.start(task, job, options.force));
      unreported?.mark();
      if (isScheduled) printMessage(...describeSchedule(await api.schedule(status.id), app, options));
      printMessage(startMessage(status));
      return status;
    },
  });
}

export function listJobs(options: CommonOptions): Promise<never> {
  return runCommand(options, async (app) => {
    const statuses = (await app.api.list()).map((status) => markIfInterrupted(status, app));
    const rows = statuses.map(({ id, task, state, documents, startedAt, autoResume }) => [
      ...[id, task, autoResume?.at ? `${state}, will resume` : state],
      ...[documents.copied, documents.total, documents.rejected].map(number),
      timestamp(startedAt),
    ]);
    const head = ["ID", "TASK", "STATE", "COPIED", "TOTAL", "REJECTED", "STARTED"];
    printResult(options, statuses, () => (rows.length > 0 ? table([head, ...rows]) : ["There are no jobs."]));
  });
}

export function showStatus(id: string, options: FollowOptions): Promise<never> {
  const readStatus = async (app: App): Promise<Status> => markIfInterrupted(await app.api.status(id), app);
  if (options.follow) return followJob(options, { watchOnly: true, begin: readStatus });
  return runCommand(options, async (app) => printStatus(await readStatus(app), app, options));
}

export function listRejects(id: string, options: CommonOptions): Promise<never> {
  return runCommand(options, async ({ api }) => {
    const items = await readAllPages((next) => api.rejects(id, next));
    printResult(options, { items, next: null }, () =>
      items.length > 0 ? items.map(rejectLine) : ["There are no rejects."],
    );
  });
}

/** Waits until every lane has stopped and the target's throughput and indexes are restored. */
export async function stop(action: "pause" | "cancel", id: string, options: CommonOptions): Promise<never> {
  const { state } = await withApp(options, {}, async (app) => {
    let status = await app.api.control(id, action);
    const { startedAt } = status;
    // A schedule may start its next run as soon as this one is cancelled.
    while (isActive(status.state) && status.startedAt === startedAt) {
      await sleep(250);
      status = await app.api.status(id);
    }
    if (status.startedAt !== startedAt) printMessage(`That run has ended, and another has started under the id ${id}.`);
    else if (isFinished(status.state)) printMessage(`Job ${id} finished before it could be stopped.`);
    await printStatus(status, app, options);
    return status;
  });
  return exit(state === "failed" ? ExitCode.failed : ExitCode.succeeded);
}

export function resumeJob(action: "resume" | "retry", id: string, options: FollowOptions & Force): Promise<never> {
  return startWork(options, ({ api }) => api.control(id, action, options.force));
}

/** Waits until the job ends or the cutover is called off. */
export function cutOver(id: string, options: CommonOptions & Force & { reverse?: boolean }): Promise<never> {
  const begin = ({ api }: App): Promise<Status> =>
    options.reverse ? api.cutOverAndReverse(id, options.force) : api.control(id, "cutover", options.force);
  return followJob(options, { begin, isCutover: true });
}

/** Waits until the reverse job ends or the rollback is called off. */
export function rollBack(id: string, options: CommonOptions & Force): Promise<never> {
  return followJob(options, { begin: ({ api }) => api.control(id, "rollback", options.force), isCutover: true });
}

/** Starts work and follows it, since a local host may exit with this command. With --url, only --follow does so. */
export function startWork(options: FollowOptions, start: (app: App) => Promise<Status>): Promise<never> {
  const begin = async (app: App): Promise<Status> => {
    const status = await start(app);
    if (isActive(status.state)) printMessage(startMessage(status));
    return status;
  };
  if (options.url === undefined || options.follow) return followJob(options, { begin });
  return runCommand(options, async (app) => {
    const status = await begin(app);
    printResult(options, status, () => [
      `To follow it: cosmoferry status ${status.id} --follow ${appFlag(app, options)}`,
    ]);
  });
}

function startMessage({ id, state, attempt, documents, reverseOf }: Status): string {
  if (reverseOf) return `Resuming job ${id}.`;
  if (isFinished(state)) return `Job ${id} had finished when the last command was stopped.`;
  return attempt > 1 ? `Resuming job ${id} after ${counted(documents.copied, "document")}.` : `Starting job ${id}.`;
}

function requireId({ id }: Job): string {
  if (id !== undefined) return id;
  const message =
    'With --url, --retry needs the job\'s id. Find it with "cosmoferry list", then run "cosmoferry retry ID".';
  throw new Refusal("invalid_request", message);
}

async function printStatus(status: Status, app: App, options: CommonOptions): Promise<void> {
  const lines = isActive(status.state) ? describeActive(status) : await summaryOf(status, app, options);
  printResult(options, status, () => [
    `Job ${status.id} (${status.task}): ${status.state}`,
    ...lines,
    ...describeStepTimes(status),
  ]);
}

function describeActive(status: Status): string[] {
  const { step, request, documents, collections, warnings, sync } = status;
  const counts = ({ copied, total, rejected }: Status["documents"]): string =>
    `${number(copied)} of ${counted(total, "document")}${rejected > 0 ? `, ${number(rejected)} rejected` : ""}`;
  return [
    status.reverseOf
      ? `It keeps the old source of job ${status.reverseOf} current, with ${counted(documents.rejected, "reject")}.`
      : `At the step "${step}": ${counts(documents)}.`,
    ...(sync && step === "sync" ? [`The target is ${describeSync(sync)}.`] : []),
    ...table(collections.map((one) => [`  ${one.namespace}`, one.state, counts(one.documents)])),
    ...limitLines(status),
    ...[describeAutoResume(status, timestamp) ?? []].flat(),
    ...(request ? [`A ${request} is under way.`] : []),
    ...describeWait(status),
    ...warnings.map(({ message }) => `Warning: ${message}`),
  ];
}

/**
 * The app reports an attempt as running for some seconds before its orchestration exists. In a host that this
 * command has just started, no orchestration will appear, so the job was interrupted.
 */
function markIfInterrupted(status: Status, { kind }: App): Status {
  return kind === "own" && isActive(status.state)
    ? withReadiness({ ...status, state: "failed", error: INTERRUPTED })
    : status;
}

function rejectLine({ namespace, id, code, reason }: Reject): string {
  return `${namespace} _id ${JSON.stringify(id)}: ${reason} (code ${code})`;
}
