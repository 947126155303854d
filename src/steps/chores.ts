/** Takes a step through every collection, a few at a time, saving how far each has come. */
import pMap from "p-map";
import type { Chore } from "../job/engine.js";
import type { PlannedCollection } from "../job/plan.js";
import type { ChoreProgress, ChoreStep } from "../store/run.js";
import type { Outcome } from "./call.js";
import { DONE, MORE, type Slice, STOP } from "./slice.js";

const AT_ONCE = 4;
/** Long work comes back this often, so that a pause is noticed. */
const TURN_MS = 5000;

type Work = (collection: PlannedCollection, chore: Chore, index: number) => Promise<boolean>;

export async function forEachCollection(slice: Slice, step: ChoreStep, work: Work): Promise<Outcome> {
  const { collections } = await slice.plan();
  const slot = slice.run.chores(step);
  const chores = (await slot.load()) ?? { collections: {} };

  for (;;) {
    const open = [...collections.entries()].filter(
      ([index, { target }]) => target.action !== "skip" && !chores.collections[index]?.done,
    );
    if (open.length === 0) return DONE;

    const deadline = Math.min(slice.deadline, Date.now() + TURN_MS);
    const errors: unknown[] = [];
    const turn = async ([index, collection]: [number, PlannedCollection], place: number): Promise<void> => {
      if (errors.length > 0 || (place >= AT_ONCE && Date.now() >= deadline)) return;
      const progress: ChoreProgress = chores.collections[index] ?? { done: false, state: {}, warnings: [] };
      chores.collections[index] = progress;
      try {
        progress.done = await work(collection, { state: progress.state, warnings: progress.warnings, deadline }, index);
        slice.progressed ||= progress.done;
      } catch (error) {
        // Kept until the others have ended, so that nothing still writes to the target when this call returns.
        errors.push(error);
      }
    };
    await pMap(open, turn, { concurrency: AT_ONCE });
    await slot.save(chores);

    if (errors.length > 0) throw errors[0];
    if (open.every(([index]) => chores.collections[index]?.done)) return DONE;
    if (slice.isOver) return MORE;
    if (!(await slice.isWanted())) return STOP;
  }
}

/** The steps that only ask something of the target, for each collection. */
export function onTarget(step: "prepare" | "index" | "finish"): (slice: Slice) => Promise<Outcome> {
  return async (slice) => {
    const { target } = await slice.ends();
    return forEachCollection(slice, step, (collection, chore) => target[step](collection.target, chore));
  };
}
