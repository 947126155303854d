/**
 * Checks the rejects of all the copy's lanes against the reject budget. A lane checks at fixed counts of rejects, at its
 * end and at the start of each call, so the outcome does not depend on its speed.
 */
import type { Plan } from "../../model/plan.js";
import { RejectBudget } from "../../model/reject-budget.js";
import { nameOf } from "../../model/selection.js";
import { hasReached, type Reject } from "../../model/status.js";
import { sum } from "../../model/sum.js";
import type { Checkpoint, Tally } from "../../state/checkpoint.js";
import type { ActivityContext } from "../activity/context.js";
import { tallyByCollection } from "../report/tallies.js";

export function rejectsIn(tallies: readonly Tally[]): number {
  return sum(tallies, ({ rejected }) => rejected);
}

/** Call it once `rejects` are in the lane's saved checkpoint. */
export async function checkNewRejects(activity: ActivityContext, rejects: readonly Reject[]): Promise<void> {
  const [first] = rejects;
  if (!first) return;
  const budget = new RejectBudget(activity.record.job);
  const plan = await activity.plan();
  const tallies = await loadTallies(activity, plan);
  const firstByNamespace = new Map(rejects.toReversed().map((reject) => [reject.namespace, reject]));
  plan.collections.forEach(({ source }, index) => {
    const [tally, example] = [tallies[index], firstByNamespace.get(nameOf(source))];
    if (tally && example) budget.checkSomeCopied(tally, source.unfit ?? 0, example);
  });
  const total = rejectsIn(tallies);
  if (!budget.allows(total)) throw budget.exceededError(total, first.reason);
}

/** For the start of a call: the lane's last call may have ended between a checkpoint and its check, or failed it. */
export async function checkEarlierRejects(
  activity: ActivityContext,
  checkpoints: readonly (Checkpoint | undefined)[],
): Promise<void> {
  const findings = checkpoints.find((checkpoint) => rejectsIn(checkpoint?.ranges ?? []) > 0)?.findings;
  // Once changes are being applied, a reject may have been fixed since, and CDC keeps the count.
  if (!findings || hasReached(activity.record.step, "sync")) return;
  const budget = new RejectBudget(activity.record.job);
  const total = rejectsIn(await loadTallies(activity, await activity.plan()));
  if (budget.allows(total)) return;
  const { items } = await activity.run.deadLetters.list<Reject>([findings.head], undefined);
  throw budget.exceededError(total, items[0]?.reason);
}

async function loadTallies(activity: ActivityContext, plan: Plan): Promise<Tally[]> {
  return tallyByCollection(plan, await activity.run.checkpoints("copy", plan));
}
