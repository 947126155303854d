/** What a cutover would do, lose and take. Programs rely on these fields: rename none. */
import * as z from "zod";
import { NOT_READY_REASONS } from "./readiness.js";
import { count, Reject, Warning } from "./status.js";

export const CutoverStep = z.object({
  name: z.enum(["backlog", "verification", "quiet", "count", "comparison", "indexes", "boost", "reverse"]),
  description: z.string().describe("What the step does, and what its time rests on. For people."),
  seconds: z.number().nullable().describe("null if no rate could be measured."),
});

export const CutoverDryRun = z.object({
  id: z.string(),
  dryRun: z.literal(true),
  ready: z.boolean(),
  waitingFor: z.array(z.enum(NOT_READY_REASONS)),
  outcome: z.enum(["succeeded", "incomplete"]).describe("How the job would end, by what is known now."),
  steps: z.array(CutoverStep).describe("In order."),
  downtimeSeconds: z
    .number()
    .nullable()
    .describe("From the request to the end of the job: the sum of the steps, or null if one has no estimate."),
  losses: z.array(Warning).describe("The warnings that name a loss or a shortfall."),
  rejected: count,
  rejects: z.array(Reject).describe("The first few."),
  reverse: z
    .object({
      id: z.string(),
      lastComparisonSeconds: z.number().describe("How long a rollback would compare both ends. Not in this downtime."),
      warnings: z.array(Warning),
    })
    .optional()
    .describe("The reverse job that would start. Present with ?reverse=true."),
});
