/** Document counts: lanes keep them per range, and a status reports them per collection. */
import type { Plan } from "../../model/plan.js";
import type { Checkpoint, RangeProgress, Tally } from "../../state/checkpoint.js";

export interface CollectionTally extends Tally {
  rangesDone: number;
  /** By range index, with the parts of each added up. Ranges that have not started may be absent. */
  ranges: (RangeProgress | undefined)[];
}

export function emptyTally(): Tally {
  return { read: 0, bytes: 0, rejected: 0, missing: 0, different: 0 };
}

export function addTo(total: Tally, part: Partial<Tally>): void {
  for (const name of Object.keys(emptyTally()) as Exclude<keyof Tally, "intervals">[]) total[name] += part[name] ?? 0;
  if (part.intervals !== undefined) total.intervals = (total.intervals ?? 0) + part.intervals;
}

/** Adds up the queues' checkpoints, for each of the plan's collections. */
export function tallyByCollection(plan: Plan, checkpoints: readonly (Checkpoint | undefined)[]): CollectionTally[] {
  const tallies = plan.collections.map((): CollectionTally => ({ ...emptyTally(), rangesDone: 0, ranges: [] }));
  plan.lanes.forEach((refs, queue) => {
    checkpoints[queue]?.ranges.forEach((progress, position) => {
      const ref = progress.part?.ref ?? refs[position];
      const tally = ref && tallies[ref[0]];
      if (!tally) return;
      addTo(tally, progress);
      const others = tally.ranges[ref[1]];
      tally.ranges[ref[1]] = others ? joined(others, progress) : progress;
    });
  });
  for (const tally of tallies) tally.rangesDone = tally.ranges.filter((range) => range?.done).length;
  return tallies;
}

function joined(a: RangeProgress, b: RangeProgress): RangeProgress {
  const both = { ...emptyTally(), done: a.done && b.done, ahead: (a.ahead ?? 0) + (b.ahead ?? 0) };
  for (const part of [a, b]) addTo(both, part);
  return both;
}
