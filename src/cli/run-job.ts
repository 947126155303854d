/** `copy`, `run` and `verify`: start the host, send the job, follow it to its end and report. */
import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { fingerprintOf, idFor, jobFor, type Task } from "../job/identity.js";
import type { Job } from "../job/schema.js";
import { isFinished, type Status } from "../job/status.js";
import { Api } from "./api.js";
import { exit, exitCodeOf } from "./exit.js";
import { type CommonOptions, startHost } from "./host.js";
import { type Display, openDisplay } from "./progress.js";
import { forecast, GO_ON, summarise } from "./summary.js";
import { counted, printable, tell } from "./terminal.js";
import { Unreported } from "./unreported.js";

export async function runJob(
  task: Task,
  makeJob: () => Job,
  options: CommonOptions & { retry?: boolean },
): Promise<never> {
  let following = false;
  let interrupted: number | undefined;
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    process.on(signal, () => {
      const code = 128 + constants.signals[signal];
      // Stopping at once is always safe. A pause only saves the last seconds of work.
      if (!following || interrupted !== undefined) {
        tell(`Stopped. ${GO_ON}`);
        process.exit(code);
      }
      interrupted = code;
    });
  }

  const job = jobFor(task, makeJob());
  const id = idFor(job, task);
  const unreported = new Unreported(options.state, id, fingerprintOf(job, options.retry ? "repair" : task));
  const host = await startHost(options.state);
  const api = new Api(host.url);
  let status: Status;
  try {
    const earlier = unreported.isMarked ? await api.status(id).catch(() => undefined) : undefined;
    if (earlier && isFinished(earlier.state)) status = earlier;
    else status = await (options.retry ? api.control(id, "retry") : api.start(task, job));
    unreported.mark();
    tell(opening(status));

    following = true;
    status = await follow(api, status, await openDisplay(), () => interrupted !== undefined);
    const rejects = status.documents.rejected > 0 ? (await api.rejects(id)).items : [];
    const summary = summarise(status, rejects, options.state);
    if (options.json) tell(...summary);
    console.log(options.json ? JSON.stringify(status, null, 2) : summary.map(printable).join("\n"));
  } finally {
    await host.stop();
  }
  unreported.clear();
  return exit(interrupted !== undefined && status.state === "paused" ? interrupted : exitCodeOf(status));
}

function opening({ id, state, attempt, documents }: Status): string {
  if (isFinished(state)) return `Job ${id} had finished when the last command was stopped.`;
  return attempt > 1 ? `Resuming job ${id} after ${counted(documents.copied, "document")}.` : `Starting job ${id}.`;
}

async function follow(api: Api, first: Status, display: Display, isInterrupted: () => boolean): Promise<Status> {
  let status = first;
  let stepBegan = Date.now();
  let foretold = status.step !== "plan";
  try {
    while (status.state === "running") {
      const secondsLeft = display.show(status) ?? Number.POSITIVE_INFINITY;
      // Each look costs the copy a little, so look often only where the end may be near.
      await sleep(Math.max(40, Math.min((Date.now() - stepBegan) / 4, secondsLeft * 300, 1000)));
      // The job may end just before it can be paused, which the next look shows.
      if (isInterrupted() && status.request === null) await api.control(status.id, "pause").catch(() => undefined);
      const { step } = status;
      status = await api.status(status.id);
      if (status.step !== step) stepBegan = Date.now();
      if (!foretold && status.step !== "plan" && status.state === "running") {
        foretold = true;
        display.say(forecast(await api.plan(status.id)));
      }
    }
    return status;
  } finally {
    display.close();
  }
}
