/** The prepare step: creates collections and unique indexes, and empties collections only once the rest has worked. */
import * as z from "zod";
import { defineState } from "../../model/contracts/step.js";
import { Problem } from "../../model/errors.js";
import { notAccepted } from "../../model/losses.js";
import type { Placement, PlannedCollection } from "../../model/plan.js";
import { forEachCollection, runTimeSlices } from "../activity/collection-steps.js";
import type { ActivityContext } from "../activity/context.js";
import type { ActivityResult } from "../activity/messages.js";
import { progressOf } from "../report/progress.js";
import { isSourceReplaced } from "../verify/census.js";

/** The sink sets `ready` once it has created or emptied the collection. */
const prepareState = defineState({ ready: z.boolean() });

export async function prepare(activity: ActivityContext): Promise<ActivityResult> {
  const [{ source, target }, { collections }] = [await activity.endpoints(), await activity.plan()];
  const blob = activity.run.stepProgress("prepare");
  const stepProgress = (await blob.load()) ?? { collections: {} };
  const pass = (destructive: boolean): Promise<ActivityResult> =>
    runTimeSlices<PlannedCollection>(activity, {
      items: collections,
      stepProgress,
      only: (collection) => isDestructive(collection.target) === destructive,
      exclusive: destructive,
      save: () => blob.save(stepProgress),
      async work(collection, context) {
        if (collection.target.action === "skip") return true;
        const willDelete = destructive && !prepareState(context.state).ready;
        // Do not empty the target if the source collection is gone, since nothing could refill it.
        if (willDelete && (await isSourceReplaced(source, collection, context))) return true;
        // A sink with no schema is recorded as prepared too, since a resume checks only such collections for lost data.
        return target.schema?.prepare(collection.target, context) ?? true;
      },
    });

  const created = await pass(false);
  if (created.next !== "done") return created;
  await stopIfLossNotAccepted(activity);
  if (!collections.some((collection) => isDestructive(collection.target))) return created;
  const preflight = await forEachCollection(activity, "preflight", async (collection) => {
    await target.schema?.preflight(collection.target);
    return true;
  });
  return preflight.next === "done" ? pass(true) : preflight;
}

/** For a loss that no trial showed. Nothing has been emptied or copied yet, unless an earlier attempt went further. */
async function stopIfLossNotAccepted({ record }: ActivityContext): Promise<void> {
  if (!record.job.strict || record.step !== "prepare") return;
  const failure = notAccepted(record.job, (await progressOf(record)).status.warnings);
  if (failure) throw new Problem(failure.code, failure.message);
}

function isDestructive({ action }: Placement): boolean {
  return action === "clear" || action === "recreate";
}
