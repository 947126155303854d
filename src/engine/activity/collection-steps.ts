/** Runs a step over every collection, a few at a time and in time slices, saving the progress of each. */
import pMap from "p-map";
import type { StepContext } from "../../model/contracts/step.js";
import type { Placement, PlannedCollection } from "../../model/plan.js";
import { Lease, waitIfLeased } from "../../state/lease.js";
import type { CollectionProgress, CollectionStep, StepProgress } from "../../state/run.js";
import { type ActivityContext, DONE, MORE, STOP } from "./context.js";
import type { ActivityResult } from "./messages.js";

const COLLECTION_CONCURRENCY = 4;
/** Long work returns this often, so that its progress shows and a pause is noticed. */
const TIME_SLICE_MS = 3000;
/** How far past its deadline a time slice's last command may still take effect. */
const OVERRUN_MS = 4000;

/** Returns whether the item is done. */
type Work<T> = (item: T, context: StepContext, index: number) => Promise<boolean>;

interface SlicedStep<T> {
  items: readonly T[];
  stepProgress: StepProgress;
  work: Work<T>;
  /** Leaves the other items for another run over the same `stepProgress`. */
  only?(item: T): boolean;
  save(finished: boolean): Promise<void>;
  /** Takes a lease, for work that does harm after the step has ended, such as emptying a collection during the copy. */
  exclusive?: boolean;
}

export async function runTimeSlices<T>(activity: ActivityContext, step: SlicedStep<T>): Promise<ActivityResult> {
  const { items, stepProgress, work, only = () => true, save, exclusive } = step;
  const unfinished = (): [number, T][] =>
    [...items.entries()].filter(([index, item]) => !stepProgress.collections[index]?.done && only(item));
  let open = unfinished();
  const lease = new Lease(TIME_SLICE_MS + OVERRUN_MS, (heldUntil) => {
    if (heldUntil > 0) stepProgress.heldUntil = heldUntil;
    else delete stepProgress.heldUntil;
    return save(open.length === 0);
  });
  while (open.length > 0) {
    if (await waitIfLeased(stepProgress)) return MORE;
    const deadline = Math.min(activity.deadline, Date.now() + TIME_SLICE_MS);
    // Of two duplicate activities only the lease holder works, and the step cannot end before it has stopped.
    if (exclusive) await lease.acquire();
    const errors: unknown[] = [];
    const runItem = async ([index, item]: [number, T], started: number): Promise<void> => {
      if (errors.length > 0 || (started >= COLLECTION_CONCURRENCY && Date.now() >= deadline)) return;
      const progress: CollectionProgress = stepProgress.collections[index] ?? { done: false, state: {}, warnings: [] };
      stepProgress.collections[index] = progress;
      const before = JSON.stringify(progress.state);
      try {
        progress.done = await work(item, { state: progress.state, warnings: progress.warnings, deadline }, index);
        if (progress.done || JSON.stringify(progress.state) !== before) activity.progressed = true;
      } catch (error) {
        // Thrown only after the others have ended, so that nothing still writes to the target when this call returns.
        errors.push(error);
      }
    };
    await pMap(open, runItem, { concurrency: COLLECTION_CONCURRENCY });
    open = unfinished();
    if (errors.length === 0) activity.monitor.waits.progress();
    // Either way the progress is saved. A command that failed may still be running on the server, so the lease stays.
    await (exclusive && errors.length > 0 ? lease.extend(OVERRUN_MS) : lease.release());

    if (errors.length > 0) throw errors[0];
    if (open.length > 0 && activity.isOver) return MORE;
    if (open.length > 0 && !(await activity.isWanted())) return STOP;
  }
  return DONE;
}

export async function forEachCollection(
  activity: ActivityContext,
  step: CollectionStep,
  work: Work<PlannedCollection>,
  isExclusive: (placement: Placement) => boolean = () => false,
): Promise<ActivityResult> {
  const { collections } = await activity.plan();
  const blob = activity.run.stepProgress(step);
  const stepProgress = (await blob.load()) ?? { collections: {} };
  return runTimeSlices(activity, {
    items: collections,
    exclusive: collections.some(({ target }) => isExclusive(target)),
    stepProgress,
    work: async (collection, context, index) => collection.target.action === "skip" || work(collection, context, index),
    save: () => blob.save(stepProgress),
  });
}
