/** `cutover --dry-run`: prints what a cutover would do, lose and take. */
import type { CutoverDryRun } from "../model/dry-run.js";
import { whyNotReady } from "../model/replies/readiness.js";
import { counted } from "../model/replies/wording.js";
import { appFlag, runCommand } from "./app.js";
import { duration, table } from "./format.js";
import type { CommonOptions } from "./host.js";
import { printResult } from "./terminal.js";

export function dryRunCutover(id: string, options: CommonOptions): Promise<never> {
  return runCommand(options, async (app) => {
    const dryRun = await app.api.dryRunCutover(id);
    printResult(options, dryRun, () => describe(dryRun, appFlag(app, options)));
  });
}

function describe(dryRun: CutoverDryRun, flag: string): string[] {
  const { id, steps, downtimeSeconds, losses, rejected, rejects, outcome } = dryRun;
  const reason = whyNotReady(dryRun);
  const time = (seconds: number | null): string => (seconds === null ? "unknown" : duration(seconds));
  return [
    `Dry run of the cutover of ${id}. Nothing was changed.`,
    reason ? `Not ready for cutover: ${reason}.` : "Ready for cutover.",
    "",
    ...table(steps.map(({ description, seconds }) => [`  ${time(seconds)}`, description])),
    downtimeSeconds === null
      ? "Expected downtime: unknown, since a step shows no progress to measure. Ask again while the job runs."
      : `Expected downtime: about ${time(downtimeSeconds)}, plus your time to stop and switch the application.`,
    "",
    losses.length > 0 ? "Losses:" : "Losses: none.",
    ...losses.map(
      ({ code, loss = code, accepted, message }) => `  ${loss}${accepted ? " (accepted)" : ""}: ${message}`,
    ),
    rejected > 0 ? `Rejected: ${counted(rejected, "document")}.` : "Rejected: none.",
    ...rejects.map((reject) => `  ${reject.namespace} _id ${JSON.stringify(reject.id)}: ${reject.reason}`),
    ...(rejected > rejects.length ? [`  For all of them: cosmoferry rejects ${id} ${flag}`] : []),
    `The job would end as "${outcome}".`,
  ];
}
