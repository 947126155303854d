/**
 * Reads a lane's ranges from the source, writes them to the target and checkpoints them. The checkpoint moves only past
 * documents that are finished, so a crash repeats some work and never skips any.
 */
import type { PlannedCollection } from "../../model/plan.js";
import { readAhead } from "../../pipeline/read-ahead.js";
import type { Pass } from "../../state/checkpoint.js";
import type { ActivityContext } from "../activity/context.js";
import type { ActivityResult } from "../activity/messages.js";
import { watchWindowFromStart } from "../cdc/oplog-window.js";
import { copyWork } from "./copy-work.js";
import { forEachRange } from "./lane.js";
import { RangeTracker } from "./range-tracker.js";
import { type RangeWork, withKnownResults } from "./range-work.js";

export async function copyRange(activity: ActivityContext): Promise<ActivityResult> {
  const workFor = await copyWork(activity);
  await watchWindowFromStart(activity);
  return processRanges(activity, "copy", workFor);
}

/** Verification runs this too, with a strategy that compares documents instead of writing them. */
export async function processRanges<Result>(
  activity: ActivityContext,
  pass: Pass,
  workFor: (collection: PlannedCollection) => Promise<RangeWork<Result>>,
): Promise<ActivityResult> {
  const { source } = await activity.endpoints();
  return forEachRange(activity, pass, async ({ collection, progress }, { checkpointer, shares, read }) => {
    const work = await workFor(collection);
    const reader = source.contents(collection.source);
    const batchWriter = await shares.batchWriterFor(collection, work);
    const tracker = new RangeTracker(progress, checkpointer, work, reader);

    // Read from the checkpoint on, one page ahead of the writes.
    const pageBytes = (): number => batchWriter.pageBytes(work.strategy);
    const pages = readAhead(read({ after: progress.after, pageBytes, idsOnly: work.countsOnly }));

    // Write in batches, at the rate that the target allows.
    const updates = batchWriter.write(withKnownResults(pages, work), work.strategy, () => checkpointer.stopping);

    // Checkpoint what is finished, in the order in which it was read.
    for await (const { spans, complete, ahead } of updates) {
      for (const span of spans) await tracker.advance(span);
      if (ahead) progress.ahead = ahead;
      if (complete) tracker.markDone();
      else await checkpointer.saveIfDue();
    }
  });
}
