/** The plan step: assesses the job, refuses what cannot work, splits it into ranges and assigns them to lanes. */

import * as z from "zod";
import type { ExaminedCollection } from "../../assessment/assess.js";
import { defineState } from "../../model/contracts/step.js";
import { withFoundBoosts } from "../../model/contracts/throughput.js";
import { Problem, Refusal, refuseIfAny } from "../../model/errors.js";
import { refuseAbove } from "../../model/limits.js";
import { notAccepted } from "../../model/losses.js";
import { type Plan, rangeCount } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import { isStaged } from "../../model/route.js";
import { sum } from "../../model/sum.js";
import type { CollectionProgress } from "../../state/run.js";
import { runTimeSlices } from "../activity/collection-steps.js";
import { type ActivityContext, MORE } from "../activity/context.js";
import type { ActivityResult } from "../activity/messages.js";
import { startPosition } from "../cdc/capture.js";
import { finalizeSnapshot } from "../staging/finalize-snapshot.js";
import { inheritFromPreviousLoad } from "../staging/previous-load.js";
import { assignRanges } from "./assignment.js";
import { claim, claimOnMachine, namespacesWritten } from "./claims.js";
import { checkEmptySource, deletesUnreadDocuments, readsNothing } from "./emptying.js";
import { assessExamined, examine } from "./examine.js";
import { scanSource } from "./scan.js";
import { runTrials } from "./trial.js";

const namespaceSchema = z.object({ database: z.string(), collection: z.string() });

/** `ExaminedCollection` holds a whole planned collection, so only its top-level structure is validated. */
const examinedSchema = z.object({
  source: namespaceSchema.extend({ bounds: z.array(z.string()) }),
  target: namespaceSchema.extend({ action: z.string() }),
  ranges: z.number(),
  profile: z.object({}),
  warnings: z.array(z.unknown()),
  refusals: z.array(z.unknown()),
});

const planState = defineState({
  examined: z.custom<ExaminedCollection>((value) => examinedSchema.safeParse(value).success),
  /** The source has been split, and the bounds are in `examined`. */
  isCut: z.boolean(),
});

export async function plan(activity: ActivityContext): Promise<ActivityResult> {
  const savedPlan = await activity.run.plan();
  if (savedPlan) return claimTarget(activity, savedPlan);
  try {
    return await makePlan(activity);
  } catch (error) {
    // If a duplicate of this activity has saved a plan meanwhile, the refusal may be due to the job's own writes.
    if (error instanceof Refusal && (await activity.run.plan())) return MORE;
    throw error;
  }
}

async function makePlan(activity: ActivityContext): Promise<ActivityResult> {
  const { job } = activity.record;
  const policy = policyOf(activity.record);
  if (isStaged(job)) await finalizeSnapshot(activity);
  const scanned = await scanSource(activity);
  if (scanned.next !== "done") return scanned;
  const endpoints = await activity.endpoints();
  const blob = activity.run.draft();
  const draft = (await blob.load()) ?? {
    start: endpoints.source.changes && (await startPosition(activity, endpoints.source.changes)),
    survey: await endpoints.survey(),
    collections: {},
  };
  refuseIfAny(draft.survey.refusals);
  // Only Cosmos DB has limits and charges that depend on the documents' contents.
  const samples = endpoints.target.kind === "cosmos-ru" && !policy.compareFirst;

  const result = await runTimeSlices(activity, {
    items: draft.survey.namespaces,
    stepProgress: draft,
    save: async (finished) => (finished ? undefined : blob.save(draft)),
    async work(namespace, context) {
      const state = planState(context.state);
      state.examined ??= await examine(endpoints, job, policy, namespace, samples);
      const { examined } = state;
      const { source, ranges } = examined;
      state.isCut ||= ranges === 0 || (await endpoints.source.cut(source, ranges, context));
      if (!state.isCut) return false;
      if (!deletesUnreadDocuments(policy, examined)) return true;
      const empty = await readsNothing(endpoints.source, source, context);
      if (empty) await checkEmptySource(job, endpoints.target, examined);
      return empty !== undefined;
    },
  });
  if (result.next !== "done") return result;

  const examined = Object.values(draft.collections).map(finishedCollection);
  const assessment = await assessExamined(endpoints, job, draft.survey, examined);
  refuseIfAny(withFoundBoosts(assessment.refusals, assessment.warnings));
  const totalRanges = sum(examined, ({ ranges }) => ranges);
  refuseAbove("ranges", totalRanges);
  const { start } = draft;
  const collections = examined.map(({ source, target }) => ({ source: { ...source, since: start }, target }));
  const trials = await runTrials(activity, collections);
  if (!Array.isArray(trials)) {
    // The remaining trials must be of the same collections.
    await blob.save(draft);
    return trials;
  }
  assessment.warnings.push(...trials.map(({ warning }) => warning));
  // No plan is saved, so the same job is planned and tried again once the cause has been removed.
  const refusal = policy.writes && notAccepted(job, assessment.warnings);
  if (refusal) refuseIfAny([refusal]);
  const lanes = assignRanges(job, collections);
  const planned = { collections, lanes, assessment, start, ...(trials.length > 0 && { trials }) };
  await activity.run.savePlan(planned);
  return claimTarget(activity, planned);
}

/** A collection of a finished draft, with the ranges and warnings that splitting it produced. */
function finishedCollection({ state, warnings }: CollectionProgress): ExaminedCollection {
  const { examined } = planState(state);
  if (!examined) {
    throw new Problem("storage_error", "The job's saved plan lacks a collection. Cancel the job and send it again.");
  }
  return { ...examined, ranges: rangeCount(examined), warnings: [...examined.warnings, ...warnings] };
}

/**
 * Claims the collections and takes over from the previous load. The request that started this attempt claimed them too,
 * but before other jobs could see it running.
 */
async function claimTarget(activity: ActivityContext, savedPlan: Plan): Promise<ActivityResult> {
  const { id, job } = activity.record;
  if (policyOf(activity.record).writes) {
    const [{ target }, namespaces] = [await activity.endpoints(), namespacesWritten(savedPlan)];
    await claim(id, target, namespaces, async () => true);
    await claimOnMachine(id, target, namespaces);
  }
  if (isStaged(job)) await inheritFromPreviousLoad(activity, savedPlan);
  return { next: "done", lanes: savedPlan.lanes.length };
}
