/** The reply of `POST /api/assessments`. Programs rely on these fields: rename none. */
import * as z from "zod";
import { DOCUMENTDB_TIERS, Prices } from "../prices.js";
import { TARGET_KINDS } from "../target-kinds.js";
import { CollectionAssessment, JudgedQuery, Misfits, WorkloadSeen } from "./assessment.js";
import { count, Failure, namespace, time, Warning } from "./status.js";

const targetKind = z.enum(TARGET_KINDS).describe('"ru" is Cosmos DB with provisioned throughput.');

export const TargetAssessment = z.object({
  target: targetKind,
  name: z.string(),
  size: z.string().describe("What to buy, in words."),
  ruPerSecond: z.number().nullable().describe("Provisioned in all; under autoscale, the maximum."),
  cluster: z.object({ tier: z.enum(DOCUMENTDB_TIERS), shards: count, diskGib: count }).nullable(),
  monthlyUsd: z
    .number()
    .nullable()
    .describe("null where no price is confirmed, or where it depends on unmeasured use."),
  monthly: z
    .object({ computeUsd: z.number().nullable(), storageUsd: z.number().nullable(), basis: z.string() })
    .describe("The parts of monthlyUsd, and what it rests on."),
  copy: z.object({ seconds: z.number(), usd: z.number().nullable() }).describe("The job's own time and cost."),
  breaks: z.object({
    failing: count.describe("Query shapes that fail with only the source's indexes."),
    failingWithJob: count.describe("Those that still fail after the job, so that the application must change."),
    fanningOut: count,
    unknown: count,
    definitions: count.describe("Indexes, options and views that are lost, or lose a constraint."),
    collectionsWithRejects: count,
  }),
  refusals: z.array(Failure).describe("Why this target cannot take the data or the load as they are."),
  warnings: z.array(Warning).describe("What the job's plan would warn of."),
  queries: z.array(JudgedQuery).describe("Worst first."),
  collections: z.array(
    z.object({
      namespace,
      shardKey: z.string().nullable(),
      shardKeyReason: z.string(),
      ruPerSecond: z.number().nullable(),
      addedIndexes: z.array(z.string()).describe("Each as JSON text, which keeps the order of its key."),
      tooLarge: Misfits,
      withoutShardKey: Misfits,
    }),
  ),
  job: z.record(z.string(), z.unknown()).describe("A job for this target, ready once its target.connection is set up."),
});

export const SourceAssessment = z.object({
  assessedAt: time,
  recommendation: z.object({ target: targetKind, reason: z.string() }),
  source: z.object({
    connection: z.string(),
    database: z.string().nullable(),
    product: z.string(),
    cores: z.number().nullable(),
    documents: count,
    bytes: count,
  }),
  workload: WorkloadSeen,
  collections: z.array(
    CollectionAssessment.pick({
      namespace: true,
      type: true,
      documents: true,
      bytes: true,
      examined: true,
      shardKeyCandidates: true,
    }).extend({ operationsPerSecond: z.number().nullable() }),
  ),
  targets: z.array(TargetAssessment),
  prices: Prices,
  assumptions: z.array(z.string()),
  warnings: z.array(Warning).describe("What could not be assessed, and the role that it needs."),
});
