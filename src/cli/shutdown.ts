/** Handles exit signals and restores boosted throughput, which would otherwise be billed after the process exits. */
import { constants } from "node:os";
import type * as App from "../functions/shutdown.js";
import { withTimeout } from "../model/durations.js";
import { announceOnce } from "./progress.js";
import { printMessage } from "./terminal.js";

/** `docker stop` waits ten seconds before it kills. */
const RESTORE_TIMEOUT_MS = 8000;
const EXIT_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK", "SIGUSR2", "SIGXCPU"] as const;

let app: typeof App | undefined;
let restoring: Promise<void> = Promise.resolve();

/** Call this in a process that runs the app. It announces changes to a target, and at exit warns of boosts left. */
export async function trackBoosts(): Promise<void> {
  if (app) return;
  const loaded = await import("../functions/shutdown.js");
  app = loaded;
  loaded.beforeTargetChange(announceOnce);
  process.once("exit", () => printMessage(...loaded.unrestoredBoosts().map((sentence) => `Warning: ${sentence}`)));
}

/** `code` is the exit code that a shell gives for the signal. */
export function onExitSignal(listener: (code: number, signal: NodeJS.Signals) => void): void {
  for (const signal of EXIT_SIGNALS) {
    if (signal in constants.signals) process.on(signal, () => listener(128 + constants.signals[signal], signal));
  }
}

/** Resolves when the checks in this process have removed their scratch collections. */
export async function stopChecks(): Promise<void> {
  await app?.stopChecks();
}

/** Before an exit it also ends checks. Gives up after `RESTORE_TIMEOUT_MS`. Calls run one after another. */
export async function restoreBoosts({ ending = true } = {}): Promise<void> {
  const work = restoring.then(async () => {
    await Promise.all([app?.restoreBoosts(printMessage, { ending }), ending && stopChecks()]);
  });
  restoring = withTimeout(RESTORE_TIMEOUT_MS, work);
  await restoring;
}
