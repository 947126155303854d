/** Ends staging with the checks that need every row, before anything is written to the target. */

import { Problem } from "../../model/errors.js";
import { isPartial } from "../../model/incremental.js";
import { refuseAbove } from "../../model/limits.js";
import { withNewLosses } from "../../model/losses.js";
import { RejectBudget } from "../../model/reject-budget.js";
import { sum } from "../../model/sum.js";
import { type Segment, Stage, stagedRanges } from "../../state/stage.js";
import type { ActivityContext } from "../activity/context.js";
import { loadOf } from "../activity/endpoints.js";
import { originOf } from "../plan/job-identity.js";
import { markDuplicates } from "./duplicates.js";
import { distinctRestrictions } from "./restrictions.js";

/** Joins the lanes' segments into the snapshot, unless its rejects exceed the reject budget. */
export async function finalizeSnapshot({ record }: ActivityContext): Promise<void> {
  const stage = new Stage(record);
  const blob = stage.snapshot();
  if (await blob.load()) return;
  const extraction = await stage.extraction().load();
  const checkpoints = extraction ? await stage.checkpoints(extraction) : [];
  const staged = stagedRanges(checkpoints);
  const ranges = extraction?.ranges?.map((_, number) => staged.get(number));
  if (!extraction || !ranges?.every((range) => range !== undefined)) {
    throw new Problem("storage_error", "Some of the job's rows are gone from Blob Storage. Send the job again.");
  }

  const extracted = ranges.flat();
  const [rows, unfit] = [sum(extracted, (segment) => segment.rows), sum(extracted, (segment) => segment.unfit)];
  refuseAbove("rows", rows + unfit);
  const example = await firstRejectReason(stage, extracted);
  const budget = new RejectBudget(record.job);
  budget.checkSomeStaged(rows, unfit, example);
  const segments = await markDuplicates(stage, extracted, (duplicates) =>
    budget.checkStaged(unfit, duplicates, example),
  );
  const { namespace, startedAt } = extraction;
  const warnings = withNewLosses(
    extraction.warnings,
    checkpoints.flatMap((checkpoint) => checkpoint?.warnings ?? []),
  );
  const restrictions = distinctRestrictions(checkpoints.flatMap((checkpoint) => checkpoint?.restrictions ?? []));
  const [load, origin] = [loadOf(record.job), originOf(record.job)];
  await blob.save({
    namespace,
    startedAt,
    warnings,
    segments,
    load,
    restrictions,
    origin,
    isPartial: isPartial(record),
  });
}

async function firstRejectReason(stage: Stage, segments: readonly Segment[]): Promise<string | undefined> {
  const segment = segments.find(({ unfit }) => unfit > 0);
  return segment && (await stage.getList("unfit", segment.name))[0]?.reason;
}
