/** The `runs` command. */
import { number } from "../model/replies/wording.js";
import type { AttemptSummary, RunSummary } from "../model/runs.js";
import { runCommand } from "./app.js";
import { table, timestamp } from "./format.js";
import type { CommonOptions } from "./host.js";
import { printResult } from "./terminal.js";

export function listRuns(id: string, options: CommonOptions): Promise<never> {
  return runCommand(options, async ({ api }) => {
    const runs = await api.runs(id);
    const head = ["RUN", "ATTEMPT", "STATE", "STEP", "STARTED", "ENDED", "COPIED", "CAUSE"];
    printResult(options, runs, () => table([head, ...runs.flatMap(rowsOf)]));
  });
}

/** Newest first. The count belongs to the whole run, so only its last attempt has it. */
function rowsOf({ run, documents, attempts }: RunSummary): string[][] {
  const row = ({ attempt, state, step, startedAt, finishedAt, error }: AttemptSummary, index: number): string[] => [
    ...[run, String(attempt), state, step, timestamp(startedAt), timestamp(finishedAt ?? "")],
    index === 0 ? number(documents.copied) : "",
    error?.message ?? "",
  ];
  return attempts.toReversed().map(row);
}
