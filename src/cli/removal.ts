/** The `remove` and `prune` commands. */
import { counted } from "../model/replies/wording.js";
import { runCommand } from "./app.js";
import type { CommonOptions } from "./host.js";
import { printResult } from "./terminal.js";
import { clearUnreported } from "./unreported.js";

export function removeJob(id: string, options: CommonOptions & { force?: boolean }): Promise<never> {
  return runCommand(options, async ({ api }) => {
    const removal = await api.remove(id, options.force);
    if (options.url === undefined) clearUnreported(options.state, id);
    printResult(options, removal, () => [`Removed the state of job ${id}. Its source and target are as they were.`]);
  });
}

export function pruneJobs(options: CommonOptions & { olderThan: string; dryRun?: boolean }): Promise<never> {
  return runCommand(options, async ({ api }) => {
    const pruning = await api.prune(options.olderThan, options.dryRun);
    const { removed, kept, dryRun } = pruning;
    if (options.url === undefined && !dryRun) for (const id of removed) clearUnreported(options.state, id);
    printResult(options, pruning, () => [
      `${dryRun ? "Would remove" : "Removed"} the state of ${counted(removed.length, "job")}${removed.length > 0 ? ":" : "."}`,
      ...removed.map((id) => `  ${id}`),
      ...kept.map(({ reason }) => reason.message),
    ]);
  });
}
