/** Follows a job: polls its status, shows its progress, handles Ctrl-C and prints the result. */

import type { Job } from "../model/schema.js";
import { hasReached, isActive, type Status } from "../model/status.js";
import type { Api } from "./api.js";
import { type App, appFlag, withApp } from "./app.js";
import { exit, exitCodeOf } from "./exit.js";
import { type CommonOptions, sleepUnlessEnded } from "./host.js";
import { announceOnce, openDisplay } from "./progress.js";
import { describeWayBack, keepReverseRunning, rollbackHint } from "./reverse.js";
import { onExitSignal, restoreBoosts } from "./shutdown.js";
import { recordFailure } from "./stacks.js";
import { cutoverHint, forecast, RERUN_HINT, summarise } from "./summary.js";
import { printMessage, printResult } from "./terminal.js";
import { clearUnreported } from "./unreported.js";

/** On Azure each poll is a billed invocation. An `own` host ends the wait early when the job ends. */
const POLL_INTERVAL_MS: Record<App["kind"], [min: number, max: number]> = {
  remote: [250, 3000],
  serve: [40, 1000],
  command: [40, 1000],
  own: [500, 1000],
};

/** The application is down during a cutover, which normally takes a few seconds, so its end is polled for often. */
const CUTOVER_POLL = { everyMs: 100, forMs: 10_000 };

interface FollowRequest {
  job?: Job;
  /** The command only watches the job, and does not start it. */
  watchOnly?: boolean;
  /** The command requested a cutover. If that is called off, the command exits and the job keeps syncing. */
  isCutover?: boolean;
  begin(app: App): Promise<Status>;
}

/** Follows the job that `begin` returns, prints its result, and exits with the matching code. */
export async function followJob(
  options: CommonOptions,
  { job, watchOnly, isCutover, begin }: FollowRequest,
): Promise<never> {
  let followed: { app: App; id: string } | undefined;
  let signalExitCode: number | undefined;
  let isStopping = false;
  onExitSignal((code, signal) => {
    if (isStopping) process.exit(code);
    // The first signal pauses the job. Exiting at once is also safe, but repeats the last seconds of work.
    if (followed?.app.kind === "own" && !watchOnly && signalExitCode === undefined) {
      signalExitCode = code;
      // Any other signal may be followed by a kill before the job has paused, so restore throughput now.
      if (signal !== "SIGINT") void restoreBoosts();
      return;
    }
    isStopping = true;
    if (followed && followed.app.kind !== "own") {
      const { app, id } = followed;
      printMessage(
        `Job ${id} goes on without this command. To stop it: cosmoferry pause ${id} ${appFlag(app, options)}`,
      );
    } else
      printMessage(
        options.url === undefined ? `Stopped. ${RERUN_HINT}` : "Stopped. A job that the app has taken goes on.",
      );
    void restoreBoosts().then(() => process.exit(code));
  });

  const last = await withApp(options, { job, startsWork: !watchOnly, joinsRunningJob: isCutover }, async (app) => {
    const first = await begin(app);
    followed = { app, id: first.id };
    const isInterrupted = (): boolean => signalExitCode !== undefined;
    const status = await pollUntilDone(app, first, options, isInterrupted, isCutover);
    const summary = isActive(status.state)
      ? status.warnings
          .filter(({ code }) => code === "source_still_written" || code === "cannot_reverse")
          .map(({ message }) => `${status.reverseOf ? "Not rolled back" : "Not cut over"}: ${message}`)
      : await summaryOf(status, app, options, job !== undefined);
    if (options.json) printMessage(...summary);
    printResult(options, status, () => summary);
    if (options.url === undefined && !watchOnly) clearUnreported(options.state, status.id);
    // The reverse job runs in this process's host, so the command stays until that job has ended too.
    const reverse = app.kind === "own" && !watchOnly ? await keepReverseRunning(app.api, status) : undefined;
    if (!reverse) return status;
    const ended = await pollUntilDone(app, reverse, options, isInterrupted);
    printMessage(...(await summaryOf(ended, app, options)));
    return ended;
  });
  return exit(signalExitCode !== undefined && last.state === "paused" ? signalExitCode : exitCodeOf(last));
}

/** `repeatable` means that running the same command again would resume the job. */
export async function summaryOf(
  status: Status,
  app: App,
  options: CommonOptions,
  repeatable = false,
): Promise<string[]> {
  recordFailure(status.error);
  const rejects = status.documents.rejected > 0 ? (await app.api.rejects(status.id)).items : [];
  const resumeHint = repeatable ? RERUN_HINT : `To go on: cosmoferry resume ${status.id} ${appFlag(app, options)}`;
  const flag = appFlag(app, options);
  return [...summarise(status, rejects, { resumeHint, flag }), ...(await describeWayBack(status, app, flag))];
}

async function pollUntilDone(
  app: App,
  first: Status,
  options: CommonOptions,
  isInterrupted: () => boolean,
  isCutover = false,
): Promise<Status> {
  const { api, kind } = app;
  const display = await openDisplay();
  const [min, max] = POLL_INTERVAL_MS[kind];
  let status = first;
  let cutoverHintShown = false;
  let foreignWritesShown = false;
  let stepStartedAt = Date.now();
  let forecastShown = hasReached(status.step, "prepare");
  try {
    while (isActive(status.state) && !(isCutover && status.step === "sync" && status.request === null)) {
      if (status.state === "syncing" && !isCutover && !cutoverHintShown) {
        cutoverHintShown = true;
        display.announce((status.reverseOf ? rollbackHint : cutoverHint)(status, appFlag(app, options)));
      }
      for (const { code, message } of status.warnings) {
        if (code === "boost_active" || code === "index_dropped") announceOnce(message);
        // Its count keeps growing, so it is printed once.
        if (code === "old_source_written" && !foreignWritesShown) display.announce([`Warning: ${message}`]);
        foreignWritesShown ||= code === "old_source_written";
      }
      const secondsLeft = display.show(status) ?? Number.POSITIVE_INFINITY;
      // Each poll slows the copy a little, so poll often only when the step may be about to end.
      const elapsedMs = Date.now() - stepStartedAt;
      const longest = isCutover && elapsedMs < CUTOVER_POLL.forMs ? CUTOVER_POLL.everyMs : max;
      await sleepUnlessEnded(Math.max(min, Math.min(elapsedMs / 4, secondsLeft * 300, longest)));
      // The pause fails if the job has just ended, which the next poll shows.
      if (isInterrupted() && status.request !== "pause" && status.request !== "cancel")
        await api.control(status.id, "pause").catch(() => undefined);
      const { step, startedAt } = status;
      status = await api.status(status.id);
      if (status.startedAt !== startedAt) display.announce([await describeReplacedRun(api, status.id, startedAt)]);
      if (status.step !== step) stepStartedAt = Date.now();
      if (!forecastShown && hasReached(status.step, "prepare") && isActive(status.state)) {
        forecastShown = true;
        // The run may have been replaced by a schedule's next one, which has no plan yet.
        display.announce(await api.plan(status.id).then(forecast, () => []));
      }
    }
    return status;
  } finally {
    display.close();
  }
}

/** Reports the result of a run that ended between two polls and was replaced by its schedule's next run. */
async function describeReplacedRun(api: Api, id: string, startedAt: string): Promise<string> {
  const run = (await api.schedule(id).catch(() => undefined))?.runs.find((one) => one.startedAt === startedAt);
  const ending = run ? `ended as ${run.state}${run.error ? ` (${run.error.message})` : ""}` : "was replaced";
  return `The run that was followed ${ending}. Following the one that has started since.`;
}
