/** `--dry-run`: prints what a cutover or a rollback would do, lose and take. */
import type { CutoverDryRun } from "../model/dry-run.js";
import { describeReverse, whyNotReady, whyNotReversible } from "../model/replies/readiness.js";
import { counted } from "../model/replies/wording.js";
import { appFlag, runCommand } from "./app.js";
import { duration, table } from "./format.js";
import type { CommonOptions } from "./host.js";
import { printResult } from "./terminal.js";

type Action = "cutover" | "rollback";

export function dryRun(action: Action, id: string, options: CommonOptions & { reverse?: boolean }): Promise<never> {
  return runCommand(options, async (app) => {
    const result = await app.api.dryRun(id, action, options.reverse);
    printResult(options, result, () => describe(action, result, appFlag(app, options)));
  });
}

function describe(action: Action, result: CutoverDryRun, flag: string): string[] {
  const { id, steps, downtimeSeconds, losses, rejected, rejects, outcome, reverse } = result;
  const [reason, caveat] = [whyNotReady(result), whyNotReversible(result)];
  const time = (seconds: number | null): string => (seconds === null ? "unknown" : duration(seconds));
  return [
    `Dry run of the ${action} of ${id}. Nothing was changed.`,
    reason ? `Not ready for ${action}: ${reason}.` : `Ready for ${action}${caveat ? `, but ${caveat}` : ""}.`,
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
    ...(reverse ? [describeReverse(reverse), ...reverse.warnings.map(({ message }) => `Warning: ${message}`)] : []),
  ];
}
