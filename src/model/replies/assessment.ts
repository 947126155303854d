/** A job's assessment. Programs rely on these fields: rename none. */
import * as z from "zod";
import type { Placement } from "../plan.js";
import { collectionType, count, Failure, namespace, targetName, Warning } from "./status.js";

export const Estimate = z.object({
  ruPerSecond: z.number(),
  seconds: z.number(),
  usd: z.number().describe("At US list prices in one region, with every started hour billed in full."),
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
});
