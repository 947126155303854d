/** Lets the verify pass show that the target has no extras, where the census could count it only by reading it again. */
import type { Intervals, TargetContents } from "../../model/contracts/contents.js";
import type { Operation } from "../../model/contracts/writer.js";
import type { Tally } from "../../state/checkpoint.js";
import type { ActivityContext } from "../activity/context.js";

export interface MatchedInterval {
  checksum: number;
}

/** Tries each batch as one interval, and otherwise leaves it to `compare`. */
export function byIntervals<Result>(
  intervals: Intervals | undefined,
  compare: Operation<Result>,
): Operation<Result | MatchedInterval> {
  if (!intervals) return compare;
  return {
    ...compare,
    async run(documents) {
      const checksum = await intervals.match(documents);
      if (checksum === undefined) return compare.run(documents);
      // It is the last document's result, so it is counted only once the checkpoint has passed the whole batch.
      return { outcomes: new Map([[documents.length - 1, { result: { checksum } }]]), throttled: 0 };
    },
  };
}

/** The target's count, if the verified intervals cover all of it or the server can count it within seconds. */
export async function countWithoutScan(
  activity: ActivityContext,
  copy: TargetContents,
  verified: Tally | undefined,
): Promise<number | undefined> {
  // While a job was stopped, others may have written to the intervals that it had verified.
  const isFresh = activity.call.attempt === 1;
  if (isFresh && verified?.intervals !== undefined && verified.missing + verified.different === 0) {
    if (verified.intervals === (await copy.intervals?.whole())) return verified.read;
  }
  return copy.exactCount?.();
}
