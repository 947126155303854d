/** A job's runs, the results of removing jobs, and the app's health. Programs rely on these fields. */
import * as z from "zod";
import { Failure, Status, time } from "./status.js";

export const AttemptSummary = Status.pick({ attempt: true, state: true, step: true, error: true }).extend({
  startedAt: time,
  finishedAt: time.nullable().describe("null while it runs, after a pause, and if the host was lost."),
});

export const RunSummary = Status.pick({
  task: true,
  state: true,
  step: true,
  startedAt: true,
  finishedAt: true,
  documents: true,
  error: true,
}).extend({
  run: z.string().describe("Pass it as ?run= for this run's status, plan, rejects or differences."),
  attempts: z.array(AttemptSummary).describe("Oldest first. Those that an earlier release ended are absent."),
});

export const Removal = z.object({ id: z.string(), removed: z.literal(true) });

export const Pruning = z.object({
  dryRun: z.boolean(),
  removed: z.array(z.string()).describe("The ids of the jobs that were removed, or in a dry run would be."),
  kept: z.array(z.object({ id: z.string(), reason: Failure })).describe("Old enough, but still needed."),
});

export const Health = z.object({ status: z.literal("ok") });
