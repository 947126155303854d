/** Names what a job finds, while it writes, that the target lacks. Planning has `Findings.lose`. */
import type { Placement } from "../../../model/plan.js";
import { nameOf } from "../../../model/selection.js";

export type Placed = Pick<Placement, "database" | "collection" | "sourceName">;

export function lossOf(placed: Placed, kind: "index" | "option", name: string): string {
  return `${kind}:${placed.sourceName ?? nameOf(placed)}.${name}`;
}

/** Every subset of `items`, smallest first: the order in which to give things up. */
export function subsetsOf<T>(items: readonly T[]): T[][] {
  const subsets: T[][] = [[]];
  for (const item of items) subsets.push(...subsets.map((subset) => [...subset, item]));
  return subsets.sort((a, b) => a.length - b.length);
}
