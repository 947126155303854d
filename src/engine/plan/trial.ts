/** Tries a job's options and indexes in a scratch collection, to learn before the copy what the target cannot build. */
import { hash } from "node:crypto";
import * as z from "zod";
import { fields, Raw } from "../../bson/raw.js";
import type { Sink } from "../../model/contracts/sink.js";
import { defineState } from "../../model/contracts/step.js";
import { FAILED_TRIAL } from "../../model/losses.js";
import type { Placement, PlannedCollection, TrialWarning } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import type { StepProgress } from "../../state/run.js";
import { runTimeSlices } from "../activity/collection-steps.js";
import type { ActivityContext } from "../activity/context.js";
import { openTarget } from "../activity/endpoints.js";
import type { ActivityResult } from "../activity/messages.js";
import { note } from "../activity/notes.js";

const warning = z.looseObject({ code: z.string(), message: z.string() });
const trialState = defineState({
  /** Where the scratch collections go. Saved before the first is created. */
  databases: z.array(z.string()),
  /** How many of the trials have ended. */
  ended: z.number(),
  found: z.array(z.object({ place: z.number(), until: z.enum(["prepare", "index", "finish"]), warning })),
});

/** It depends only on the job's id, so a later run removes what a killed one has left. */
function scratchName(id: string): string {
  return `cosmoferry_trial_${hash("sha256", id).slice(0, 12)}`;
}

/** Returns what the trials found or, if they have not ended, the activity's result. */
export async function runTrials(
  activity: ActivityContext,
  collections: readonly PlannedCollection[],
): Promise<TrialWarning[] | ActivityResult> {
  const { schema } = (await activity.endpoints()).target;
  if (!schema || !policyOf(activity.record).writes) return [];
  const placements = collections.map(({ target }) => target);
  const trials = schema.trials(placements, scratchName(activity.record.id));
  if (trials.length === 0) return [];

  const blob = activity.run.stepProgress("trial");
  const state = { databases: [...new Set(placements.map(({ database }) => database))] };
  const stepProgress: StepProgress = (await blob.load()) ?? {
    collections: { 0: { done: false, state, warnings: [] } },
  };
  const result = await runTimeSlices(activity, {
    // The trials share one name, so they run one at a time.
    items: [trials],
    stepProgress,
    exclusive: true,
    save: () => blob.save(stepProgress),
    async work(_, context) {
      const saved = trialState(context.state);
      for (const trial of trials.slice(saved.ended ?? 0)) {
        saved.found = [...(saved.found ?? []), ...(await trial())];
        saved.ended = (saved.ended ?? 0) + 1;
        if (Date.now() >= context.deadline) break;
      }
      return saved.ended === trials.length;
    },
  });
  return result.next === "done" ? (trialState(stepProgress.collections[0]?.state ?? {}).found ?? []) : result;
}

/** Tries the TTL indexes that a collection gets while the job syncs, since they are built only at the cutover. */
export async function tryNewTtlIndexes(
  id: string,
  { schema }: Sink,
  placement: Placement,
  before?: Placement,
): Promise<void> {
  const indexes = placement.definition.indexes.filter(
    (index) =>
      !before?.definition.indexes.includes(index) &&
      fields(Raw.fromText(index).bytes).some(([name]) => name === "expireAfterSeconds"),
  );
  if (!schema || indexes.length === 0) return;
  for (const trial of schema.trials(
    [{ ...placement, definition: { ...placement.definition, indexes } }],
    scratchName(id),
  )) {
    const found = (await trial()).filter(({ until }) => until === "finish");
    await note(
      id,
      found.map(({ warning }) => (warning.loss ? { ...warning, code: FAILED_TRIAL } : warning)),
    );
  }
}

/** For the end of an attempt that stopped during a trial. */
export async function removeTrialScratch({ record, run }: ActivityContext): Promise<void> {
  const progress = record.step === "plan" ? (await run.stepProgress("trial").load())?.collections[0] : undefined;
  if (!progress || progress.done) return;
  const name = scratchName(record.id);
  try {
    await (await openTarget(record)).schema?.removeScratch(trialState(progress.state).databases ?? [], name);
  } catch {
    const message = `The job stopped during a trial, and could not remove its scratch collection. Resume the job, or drop the collection or database "${name}" on the target. Cosmos DB bills it until then.`;
    await note(record.id, [{ code: "scratch_left", message }]);
  }
}
