/** A job's assessment. Programs rely on these fields: rename none. */
import * as z from "zod";
import type { Placement } from "../plan.js";
import { workloadSchema } from "../workload.js";
import { collectionType, count, Failure, namespace, targetName, Warning } from "./status.js";

export const Estimate = z.object({
  ruPerSecond: z.number(),
  seconds: z.number(),
  usd: z.number().describe("By default at US list prices in one region, with every started hour billed in full."),
});

export const Estimates = z.object({
  requestUnits: z.number().describe("Copy and verification together."),
  today: Estimate,
  boosted: Estimate.nullable().describe("With the job's boostRuPerSecond."),
  recommended: Estimate.nullable().describe("null on a serverless account."),
});

export const Misfits = z
  .object({ count, ids: z.array(z.unknown()).describe("The first few, each in canonical Extended JSON.") })
  .describe("Documents with this problem, among those examined.");

export const KeyStatistics = z.object({
  path: z.string(),
  distinct: count.describe('Distinct values among "of" documents.'),
  of: count,
  topShare: z.number().describe("The share of those documents that hold the commonest value."),
  hot: z.boolean(),
  // Plans that earlier releases stored lack the rest.
  sampled: z.boolean().optional().describe("These figures are from a sample, and not from every document."),
  ascending: z.boolean().optional().describe("Its values rise with _id, and so with time."),
  fractional: z.boolean().optional().describe("It holds fractions, as an amount does."),
  pilesWrites: z.boolean().optional().describe("New documents share its latest value, and so one partition."),
  largestValueBytes: count.nullable().optional().describe("The commonest value's size; null if a sample cannot tell."),
  onOnePartition: z
    .number()
    .nullable()
    .optional()
    .describe("The share of the queries seen that stay on one partition; null if none were seen."),
  writesWithoutKey: count.nullable().optional().describe("The updates and deletes seen whose filter lacks it."),
  breaksUnique: z.array(z.string()).optional().describe("The unique indexes that do not hold it."),
  breaksTransactions: count
    .optional()
    .describe("The operations seen in transactions, which any key breaks on Cosmos DB."),
  reasons: z.array(z.string()).optional().describe("What speaks for and against it, in sentences."),
});

export const CollectionAssessment = z.object({
  namespace,
  target: targetName,
  type: collectionType,
  action: z
    .enum(["create", "keep", "clear", "refresh", "recreate", "skip"] satisfies Placement["action"][])
    .describe(`What happens to the target's collection. A "refresh" deletes only what the source no longer has.`),
  documents: count,
  bytes: count,
  ranges: count,
  shardKey: z.string().nullable(),
  throughput: z
    .object({
      owner: z.enum(["collection", "database", "serverless"]),
      ruPerSecond: z.number().nullable(),
      autoscale: z.boolean(),
    })
    .nullable(),
  examined: z
    .object({ method: z.enum(["scan", "sample", "first", "none"]), documents: count })
    .describe("All of the documents, a random sample, the first ones, or none."),
  ruPerDocument: z.number().nullable(),
  estimates: Estimates.nullable(),
  tooLarge: Misfits,
  withoutShardKey: Misfits,
  shardKeyCandidates: z.array(KeyStatistics).describe("Best first."),
});

const verdict = z.enum(["works", "fans_out", "fails", "unknown"]);

export const JudgedQuery = z.object({
  namespace,
  operation: z.string(),
  shape: z.record(z.string(), z.unknown()).describe('The filter, sort and stages, with "?" for each value.'),
  count: z.number(),
  verdict,
  reason: z.string(),
  fix: z.string().nullable(),
  source: z.string().nullable().describe("The page of the service's documentation that the verdict rests on."),
  index: z.string().nullable().describe("The index that the fix adds, as JSON text."),
  withJob: verdict.optional().describe("In an assessment of a source: the verdict after the job that it proposes."),
});

export const WorkloadSeen = z.object({
  summary: z.string().describe("How much of the application's work was seen, in sentences."),
  shapes: count,
  operations: z.number(),
  seconds: z.number().describe("From the first operation seen to the last."),
  share: z.number().nullable().describe("About how much of the traffic was seen; null without the server's counters."),
  unreadableLines: z.number(),
  readings: workloadSchema.shape.readings,
});

export const Assessment = z.object({
  target: z.enum(["mongodb", "cosmos-ru", "cosmos-vcore", "redis"]),
  runnable: z.boolean().describe("False if there are refusals."),
  refusals: z.array(Failure),
  documents: count,
  bytes: count,
  estimates: Estimates.nullable().describe("For the whole job; null where the target has no request units."),
  secondsAtLimits: z
    .number()
    .optional()
    .describe(
      "The least time that the job takes under its maxDocumentsPerSecond and maxMBPerSecond, if it has either.",
    ),
  steadyState: z
    .object({ cores: z.number(), ruPerSecond: z.number() })
    .nullable()
    .describe("What the application may need afterwards, going by the source's cores; null where they cannot be read."),
  collections: z.array(CollectionAssessment),
  warnings: z.array(Warning),
  start: z
    .object({
      id: z.string(),
      action: z
        .enum(["new", "resume", "join", "refresh"])
        .describe("A new run, the rest of a stopped one, the one in progress, or a schedule's next one."),
      canRestart: z.boolean().describe("?restart=true would start a new run in place of the stopped one."),
    })
    .optional()
    .describe("What sending the job would do. Absent from the plan that a run began with, as is schedule."),
  schedule: z
    .object({
      cron: z.string(),
      timeZone: z.string(),
      nextRunAt: z.iso.datetime().nullable().describe("After the run that starts at once; null if it is paused."),
      existing: z
        .object({ state: z.enum(["active", "paused"]), sameJob: z.boolean() })
        .nullable()
        .describe("The schedule that has this id. One of another job needs ?replaceSchedule=true."),
    })
    .optional(),
  workload: WorkloadSeen.optional().describe("Present if the request gave queries or named the profiler."),
  queries: z.array(JudgedQuery).optional().describe("Those queries on this target after this job, worst first."),
});
