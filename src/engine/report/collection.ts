/** One collection's part of a job's status. */
import { isPartial } from "../../model/incremental.js";
import { type PlannedCollection, rangeCount } from "../../model/plan.js";
import { policyOf, type RunPolicy } from "../../model/policy.js";
import type { Job } from "../../model/schema.js";
import { nameOf } from "../../model/selection.js";
import { type CollectionStatus, hasReached, type Verification } from "../../model/status.js";
import { sum } from "../../model/sum.js";
import type { JobRecord } from "../../state/jobs.js";
import type { CollectionProgress } from "../../state/run.js";
import { censusOf } from "../verify/step-state.js";
import { indexBuildOf } from "./index-build.js";
import type { CollectionTally } from "./tallies.js";

const MAX_CELLS = 200;

/** Each step's progress on one collection. */
interface Steps {
  copy: CollectionTally;
  verify: CollectionTally;
  index: CollectionProgress | undefined;
  census: CollectionProgress | undefined;
}

export function collectionStatus(record: JobRecord, collection: PlannedCollection, steps: Steps): CollectionStatus {
  const { source, target } = collection;
  const policy = policyOf(record);
  const tally = policy.writes ? steps.copy : steps.verify;
  const ranges = { total: rangeCount(collection), done: tally.rangesDone, filled: filledRanges(collection, tally) };
  const ended = ranges.done === ranges.total;
  let state: CollectionStatus["state"] = tally.read > 0 ? "running" : "pending";
  if (ended && hasReached(record.step, "copy")) state = "done";
  if (target.action === "skip") state = "skipped";
  return {
    namespace: nameOf(source),
    target: nameOf(target),
    type: source.definition.type,
    state,
    documents: {
      total: ended ? tally.read : Math.max(tally.read, source.documents),
      copied: policy.writes ? tally.read - tally.rejected + sum(tally.ranges, (range) => range?.ahead ?? 0) : 0,
      rejected: tally.rejected,
      ...(!policy.compareFirst && target.compareFirst && { unchanged: tally.read - tally.rejected - tally.different }),
    },
    bytes: tally.bytes,
    ranges,
    indexBuild: steps.index?.done === false ? indexBuildOf(steps.index) : null,
    verification: {
      ...verificationOf(record.job, policy, steps.verify, steps.census),
      // An incremental run looks only at the rows that it has read.
      ...(isPartial(record) && { extra: null }),
    },
  };
}

/** Percent done for each cell of the progress bar. Range sizes are estimates, so an unfinished range stops at 99. */
function filledRanges(collection: PlannedCollection, { ranges }: CollectionTally): number[] {
  const count = rangeCount(collection);
  const mean = Math.max(collection.source.documents / count, 1);
  const percents = Array.from({ length: count }, (_, range) =>
    ranges[range]?.done ? 100 : Math.min((100 * (ranges[range]?.read ?? 0)) / mean, 99),
  );
  const cells = Math.min(count, MAX_CELLS);
  return Array.from({ length: cells }, (_, cell) => {
    const inCell = percents.slice(Math.floor((cell * count) / cells), Math.floor(((cell + 1) * count) / cells));
    return Math.floor(sum(inCell) / inCell.length);
  });
}

function verificationOf(
  { verify }: Job,
  { extras }: RunPolicy,
  tally: CollectionTally,
  census: CollectionProgress | undefined,
): Verification {
  const { held = 0, extra = 0 } = censusOf(census);
  if (verify === "none") return { checked: 0, missing: null, extra: null, different: null };
  if (verify === "full") {
    // Documents deleted from the target after their range was verified lower its count, though their ids are unknown.
    const gone = census?.done && tally.different === 0 ? tally.read - (held - extra) : 0;
    return { checked: tally.read, missing: Math.max(tally.missing, gone), extra, different: tally.different };
  }
  const surplus = census?.done ? held - tally.read : 0;
  return {
    checked: tally.read,
    missing: Math.max(0, -surplus),
    extra: extras === "ignore" ? 0 : Math.max(0, surplus),
    different: null,
  };
}
