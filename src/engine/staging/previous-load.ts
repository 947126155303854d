/** Makes a run the current load of its target, inheriting what it needs from the previous load. */

import { idOf, type Raw } from "../../bson/raw.js";
import { isPartial } from "../../model/incremental.js";
import { collectionAt, type Plan } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import { sum } from "../../model/sum.js";
import { Stage } from "../../state/stage.js";
import type { ActivityContext } from "../activity/context.js";
import { loadOf } from "../activity/endpoints.js";
import { originOf } from "../plan/job-identity.js";
import { addToManifest, inherit } from "./lineage.js";
import { fitsAny, templatesFrom } from "./templates.js";

/**
 * Call this before the first write. A sink that cannot list its contents needs the previous ids to tell the job's keys
 * from other keys. A scheduled load needs them to avoid reading the target.
 */
export async function inheritFromPreviousLoad(activity: ActivityContext, plan: Plan): Promise<void> {
  const { job, previousRun } = activity.record;
  const policy = policyOf(activity.record);
  const { target } = await activity.endpoints();
  const placement = collectionAt(plan, 0).target;
  if (placement.action === "skip" || (target.listsContents && job.schedule === undefined)) return;

  const [stage, load] = [new Stage(activity.record), loadOf(job)];
  const earlier = await Stage.ofLoad(load);
  if (isPartial(activity.record)) {
    if (earlier && !target.listsContents) await addToManifest(earlier, stage);
    return;
  }
  if (stage.is(earlier)) return;
  const blob = stage.lineage();
  if (!(await blob.load())) {
    const previousRows = sum((await earlier?.snapshot().load())?.segments ?? [], ({ rows }) => rows);
    const trusted =
      !!placement.compareFirst &&
      earlier?.run === previousRun &&
      previousRun !== undefined &&
      (await target.stillHolds(placement, {}, previousRows));
    const copy = target.contents(placement);
    const origin = originOf(job);
    const templates = origin && (await templatesFrom(earlier, origin)).taken;
    const matchesTemplate = templates && fitsAny(templates);
    const selectDeparted = async (departed: Buffer[]): Promise<Buffer[]> => {
      const ids = matchesTemplate
        ? departed.filter((id) => matchesTemplate(String((idOf(id) as Raw).decode())))
        : departed;
      if (policy.tracksAllDeparted) return ids;
      if (target.listsContents) return [];
      // This mode leaves departed keys in place. Remember those that the target still has, for a later overwrite.
      const matches = await copy.compare(ids);
      return ids.filter((_, index) => matches[index] !== "missing");
    };
    if (trusted || !target.listsContents) {
      await blob.save({ ...(await inherit(stage, earlier, { selectDeparted, trusted })), templates });
    }
  }
  if (!policy.writes) return;
  await stage.markAsLatestLoad(load);
  await earlier?.release();
}
