/** The steps that differ in a reverse job. It copies nothing, and leaves the old source's collections as they are. */
import { setTimeout as sleep } from "node:timers/promises";
import { Refusal } from "../../model/errors.js";
import type { Reversal } from "../../model/schema.js";
import { nameOf } from "../../model/selection.js";
import { isFinished } from "../../model/status.js";
import { findJob } from "../../state/jobs.js";
import { forEachCollection } from "../activity/collection-steps.js";
import { type ActivityContext, DONE } from "../activity/context.js";
import { type ActivityInput, type ActivityResult, isCurrent } from "../activity/messages.js";
import { isCaptured } from "../cdc/captured-collections.js";
import { claim } from "../plan/claims.js";
import { plan } from "../plan/plan.js";

const WAIT = { pollMs: 50, forMs: 3000, thenMs: 1000 };

const nothing = async (): Promise<ActivityResult> => DONE;

export const REVERSE_STEPS: Partial<
  Record<ActivityInput["step"], (activity: ActivityContext) => Promise<ActivityResult>>
> = { plan: takeOver, tune: nothing, prepare: nothing, index: nothing, finish };

/**
 * The job is started before the forward job's result is saved, so that no crash can leave a cutover without it. If that
 * result never comes, the forward job may write again, and this run must not begin.
 */
async function takeOver(activity: ActivityContext): Promise<ActivityResult> {
  const reverses = activity.record.job.reverses as Reversal;
  const hasBegun = (await activity.run.sync.state().load()) !== undefined;
  for (const deadline = Date.now() + WAIT.forMs; !hasBegun; await sleep(WAIT.pollMs)) {
    const forward = (await findJob(reverses.id))?.value;
    if (forward?.run === reverses.run && forward.attempt === reverses.attempt && isFinished(forward.state)) break;
    if (!forward || !isCurrent(forward, reverses)) {
      const message = `The job "${reverses.id}" stopped before its cutover was complete. Cut it over again with --reverse, which starts this job anew.`;
      throw new Refusal("wrong_state", message);
    }
    if (Date.now() >= deadline) return { next: "more", afterMs: WAIT.thenMs };
  }
  await claimNewTarget(activity);
  return plan(activity);
}

/** A repair of the forward job would undo the application's writes, and this job would carry that to the old source. */
async function claimNewTarget(activity: ActivityContext): Promise<void> {
  const [handover, { collections }] = [await activity.run.sync.reverse.handover().load(), await activity.plan()];
  if (!handover) return;
  const namespaces = collections.filter(isCaptured).map(({ source }) => nameOf(source));
  await claim(activity.record.id, handover, namespaces, async () => true).catch((error: unknown) => {
    // To this job, one that already writes there is like the application.
    if (!(error instanceof Refusal)) throw error;
  });
}

/** Turns on the TTL of what the application has created on the new target. */
async function finish(activity: ActivityContext): Promise<ActivityResult> {
  const { schema } = (await activity.endpoints()).target;
  return forEachCollection(activity, "finish", async ({ source, target }, context) => {
    const isUnchanged = source.inheritedIndexes !== undefined && target.definition.indexes.length === 0;
    return isUnchanged || !schema || schema.finish(target, context);
  });
}
