/** The `serve` command: serves the HTTP API and resumes interrupted jobs, until it gets a signal. */
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf, Problem } from "../model/errors.js";
import { INTERRUPTED } from "../model/replies/wording.js";
import { isActive, type Status } from "../model/status.js";
import { Api } from "./api.js";
import { ExitCode, exit } from "./exit.js";
import { loadSettings } from "./files.js";
import { type CommonOptions, startHost } from "./host.js";
import { onExitSignal, restoreBoosts } from "./shutdown.js";
import { printMessage } from "./terminal.js";

const RESUME_RETRY_MS = 15_000;

export async function serve({ state, port, json }: CommonOptions & { port: number }): Promise<never> {
  loadSettings();
  // Here ticks are free. They start a run as soon as the last has ended, and after the machine has been asleep.
  process.env.COSMOFERRY_TICK_SECONDS ??= "1";
  const host = await startHost(state, { role: "serve", port });
  let isStopping = false;
  const stopped = new Promise<void>((resolve) =>
    onExitSignal((code) => {
      if (isStopping) process.exit(code);
      isStopping = true;
      // Do not wait for `stopped` to be awaited: start-up may still be blocked on a server.
      void restoreBoosts();
      resolve();
    }),
  );
  const api = new Api(host.url);
  // Resume before printing the address, so that no client sees these jobs as interrupted.
  await Promise.all((await api.list()).filter(wasInterrupted).map((status) => resume(api, status)));
  console.log(
    json
      ? JSON.stringify({ url: host.url })
      : `Listening on ${host.url}/api/migrations\nThe dashboard: ${host.url}/api/dashboard`,
  );

  await stopped;
  await host.stop();
  printMessage("Stopped. Unfinished jobs and schedules carry on when the same command is run again.");
  return exit(ExitCode.succeeded);
}

/** Orchestrations do not survive the embedded host, so a job that is active at start-up was interrupted. */
function wasInterrupted({ state, error }: Status): boolean {
  return isActive(state) || error?.code === INTERRUPTED.code;
}

async function resume(api: Api, { id, request }: Status): Promise<void> {
  try {
    await api.control(id, request ?? "resume");
    if (request === null) printMessage(`Resuming job ${id}.`);
  } catch (error) {
    printMessage(`Job ${id} cannot go on yet: ${messageOf(error)}`);
    if (error instanceof Problem && error.code === "unreachable") void resumeLater(api, id);
  }
}

/** After a reboot, the databases may come up later than this process. */
async function resumeLater(api: Api, id: string): Promise<void> {
  await sleep(RESUME_RETRY_MS);
  const status = await api.status(id).catch(() => undefined);
  if (status && wasInterrupted(status)) await resume(api, status);
}
