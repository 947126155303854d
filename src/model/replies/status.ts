/**
 * A job's status. Programs rely on these fields: add to them, rename none. A new
 * one must be optional, since reports that earlier releases stored are served as they are.
 */

import * as z from "zod";
import type * as problem from "../errors.js";
import type { Task } from "../identity.js";
import { VERIFY_LEVELS } from "../schema.js";
import { STEPS } from "../status.js";
import { IncrementalFields } from "./incremental.js";
import { NOT_READY_REASONS } from "./readiness.js";

export const count = z.int().min(0);
export const time = z.iso.datetime();
export const namespace = z.string().describe("The source's database.collection.");
export const targetName = z.string().describe("Its name on the target.");
export const collectionType = z.enum(["collection", "timeseries", "view"]);

const ranges = z.object({ total: count, done: count });

export const Failure = z.object({
  code: z.string().describe("Stable, for programs."),
  message: z.string().describe("The cause and the fix, for people."),
}) satisfies z.ZodType<problem.Failure>;

export const State = z
  .enum(["running", "syncing", "paused", "succeeded", "incomplete", "failed", "cancelled"])
  .describe('Only "succeeded" says that everything arrived. "incomplete" is finished, with rejects or differences.');

export const Warning = Failure.extend({
  namespace: namespace.optional(),
  shortfall: z
    .boolean()
    .optional()
    .describe('Something that should have arrived did not, so the job ends "incomplete".'),
  loss: z.string().optional().describe('Names what the target will lack, such as "index:shop.sessions.lastSeen_1".'),
  accepted: z.boolean().optional().describe('The job\'s "accept" names this loss.'),
});

export const Counts = z.object({
  total: count.describe("An estimate until the copy of the collection has ended."),
  copied: count,
  rejected: count,
  unchanged: count
    .optional()
    .describe("Of those copied, the ones that the target had already. Present if the job compares before it writes."),
});

export const Verification = z
  .object({ checked: count, missing: count.nullable(), extra: count.nullable(), different: count.nullable() })
  .describe("A count is null if nothing that was compared can give it.");

export const CollectionStatus = z.object({
  namespace,
  target: targetName,
  type: collectionType,
  state: z.enum(["pending", "running", "done", "skipped"]),
  documents: Counts,
  bytes: count,
  ranges: ranges.extend({
    filled: z
      .array(count.max(100))
      .optional()
      .describe("Whole percents in key order: one for each range or, above 200, for each group of adjacent ranges."),
  }),
  indexBuild: z
    .object({ percent: z.number().nullable().describe("null if the target does not report it.") })
    .nullable()
    .describe("While the target builds indexes."),
  verification: Verification,
});

export const PaceStatus = z
  .object({
    ruPerSecond: z.number().describe("Over the last few seconds; 0 when no lane is running."),
    limitRuPerSecond: z
      .number()
      .nullable()
      .optional()
      .describe("The maximum that the collections being written allow, with the job's boost and cap; null if unknown."),
    batchSize: z.number().describe("Documents in a recent batch, on average."),
    requestUnits: z.number().describe("Spent so far. Estimated if the target does not report its charges."),
    resent: count.describe("How often a document was written again because of throttling."),
    throttled: count.describe("Batches that the target throttled in part or whole."),
    throttledSeconds: z
      .number()
      .optional()
      .describe("Spent on those batches and the waits that the target asked for, summed over the lanes."),
  })
  .describe("How a whole job uses the target's request units.");

export const SyncStatus = z.object({
  lagSeconds: z
    .number()
    .nullable()
    .describe(
      "The age of the oldest change that may not be applied yet, so it grows while the job is stuck or stopped; null until first known.",
    ),
  windowSeconds: z
    .number()
    .nullable()
    .describe(
      "The oplog window: how far the job can lag before changes are lost to it; null if the source does not report it.",
    ),
  changes: count.describe("Changes applied so far."),
  verified: z.boolean().describe("Every range has been compared, so a cutover need not wait for that."),
  ready: z
    .boolean()
    .optional()
    .describe("A cutover now would be quick and clean. Never true if the lag figure is stale."),
  waitingFor: z
    .array(z.enum(NOT_READY_REASONS))
    .optional()
    .describe("Why it is not ready, and empty after the cutover. `reverse` holds up only a reverse job."),
  losses: z.array(z.string()).optional().describe("What the target lacks, accepted or not. Absent if nothing."),
  rejectsDigest: z
    .string()
    .optional()
    .describe("Changes whenever the list of rejects does, even if their number stays. Absent while there are none."),
});

export const NextStep = z.object({ topic: z.string(), advice: z.string() });

export const Reject = z.object({
  namespace,
  id: z.unknown().describe("The _id in canonical Extended JSON; null for a pipeline result that has none."),
  code: z.int().describe("The server's error code, or the nearest one where Cosmoferry rejected the document itself."),
  reason: z.string(),
});

export const Difference = z.object({
  namespace,
  id: z.unknown().describe("The _id in canonical Extended JSON."),
  kind: z.enum(["missing", "extra", "different"]),
});

export function listingOf<Item extends z.ZodType>(
  item: Item,
): z.ZodObject<{ items: z.ZodArray<Item>; next: z.ZodNullable<z.ZodString> }> {
  const next = z.string().nullable().describe("Pass it as ?next= for more; null on the last page.");
  return z.object({ items: z.array(item), next });
}

export const Rejects = listingOf(Reject);
export const Differences = listingOf(Difference);

const repairCount = (did: string): z.ZodInt =>
  count.describe(
    `What a repair or a refresh ${did} before it verified. After a crash, it can be lower than the truth.`,
  );

export const Status = z.object({
  id: z.string(),
  task: z
    .enum(["copy", "verify", "repair", "mirror"] satisfies Task[])
    .describe('A "repair" copies only what is missing or different, and a "mirror" also deletes what is extra.'),
  online: z.literal(true).optional().describe("Present in a job that applies its source's changes until cutover."),
  route: z
    .object({ source: z.string(), target: z.string() })
    .optional()
    .describe("Each end's connection, and what the job reads or writes there. For people."),
  job: z.record(z.string(), z.unknown()).optional().describe("The job as it is stored. Present with ?job=true."),
  state: State,
  step: z.enum(STEPS).describe("The furthest step that the run has reached."),
  request: z.enum(["pause", "cancel", "cutover"]).nullable().describe("Requested, and not yet acted on by every lane."),
  attempt: count.describe("1 for the first start, and one more for each resume."),
  startedAt: time,
  finishedAt: time.nullable(),
  steps: z
    .array(z.object({ name: z.enum(STEPS), startedAt: time, finishedAt: time.nullable() }))
    .optional()
    .describe("Each step that has begun, in order. Its times span any pause. Earlier releases kept none."),
  extraction: z
    .object({ rows: count, ranges })
    .optional()
    .describe("A load's progress in staging its source, which ends before the target is touched."),
  ...IncrementalFields.shape,
  documents: Counts,
  bytes: count.describe("Read from the source."),
  pace: PaceStatus.nullable().describe("null where the target has no request units."),
  captured: z
    .object({
      changes: count.describe("Changes read from the stream since the capture began."),
      pending: count.describe(
        "At most this many documents are still to be applied. It falls as repeated ids are merged.",
      ),
      lagSeconds: z
        .number()
        .describe("How far the capture is behind the source. Only this must stay within the oplog window."),
    })
    .optional()
    .describe(
      "Present while an online job keeps changed ids in Blob Storage: during the copy, and when it is far behind.",
    ),
  sync: SyncStatus.optional().describe("Present once an online job has begun to apply its source's changes."),
  reverse: z
    .string()
    .optional()
    .describe("The id of the job that the cutover started, to keep the old source current."),
  reverseOf: z.string().optional().describe("In such a reverse job, the id of the job that was cut over."),
  collections: z.array(CollectionStatus),
  warnings: z.array(Warning),
  verification: Verification.extend({
    level: z.enum(VERIFY_LEVELS),
    repaired: repairCount("wrote"),
    deleted: repairCount("deleted"),
    examples: z.array(Difference).describe("The first few."),
  }),
  retrying: Failure.nullable().describe("The retryable error after which the job is backing off."),
  waiting: z
    .object({
      for: z.string().describe("What the job waits for and, where known, the cause and the fix. For people."),
      since: time.describe("When the wait began. A retry without progress does not move it."),
    })
    .nullable()
    .optional()
    .describe("Present while some of the job's work has made no progress for 10 s, or is being retried."),
  error: Failure.extend({ refused: z.boolean().optional().describe("Nothing was written.") }).nullable(),
  earlierError: Failure.optional().describe("Why the job had failed, if it was paused or cancelled afterwards."),
  autoResume: z
    .object({
      at: time.nullable().describe("When the app will next resume the job; null if it is running, or will not be."),
      tries: count.describe("The resumes so far, since the job last made progress."),
      maxTries: count,
      refusal: Failure.optional().describe("Why the app could not resume the job, and has stopped trying."),
    })
    .optional()
    .describe("Present after a failure with a retryable cause, which a deployed app or serve resumes by itself."),
  limits: z
    .object({ maxRuPerSecond: z.number(), maxDocumentsPerSecond: z.number(), maxMBPerSecond: z.number() })
    .partial()
    .optional()
    .describe("The limits that hold now. Absent if there are none, and once the job has finished."),
  nextSteps: z.array(NextStep).describe("Empty until a copy has finished."),
});
