/** The plan of a run: made once, before the first write, and never changed. BSON in it is in `Raw`'s text form. */
import type { Namespace } from "./selection.js";
import type { Warning } from "./status.js";

export interface Plan {
  collections: PlannedCollection[];
  /** For each lane, its ranges in the order in which it takes them. */
  lanes: RangeRef[][];
  warnings: Warning[];
}

export type RangeRef = [collection: number, range: number];

export interface PlannedCollection {
  source: Dataset;
  target: Placement;
}

/** How documents are stored, which decides how they are read in order. */
export type Layout =
  /** By the `_id` index. */
  | "indexed"
  /** In `_id` order, with no separate index. */
  | "clustered"
  /** A time series, as the buckets that the server packs its measurements into. */
  | "buckets"
  /** A capped collection, in insertion order. */
  | "natural"
  /** The results of a pipeline that must run once, over everything. */
  | "pipeline";

export interface Definition {
  type: "collection" | "timeseries" | "view";
  options: string;
  indexes: string[];
}

/** Something in the source to copy. */
export interface Dataset extends Namespace {
  /** What the target should become. */
  definition: Definition;
  layout: Layout;
  documents: number;
  /** Whether `documents` is the source's own count of exactly what will be read, and not a guess. */
  counted: boolean;
  bytes: number;
  /** The `_id` values between ranges. The first and last range are open-ended, so n bounds make n + 1 ranges. */
  bounds: string[];
}

/** Where a dataset goes, and what happens there first. */
export interface Placement extends Namespace {
  action: "create" | "keep" | "clear" | "recreate" | "skip";
  /** What is created, or added to what is there. */
  definition: Definition;
  layout: Layout;
  /** The target's validator is the source's, so documents from before its time may pass it by. */
  inheritsValidator: boolean;
}

export function rangeCount({ source, target }: PlannedCollection): number {
  return target.action === "skip" || source.definition.type === "view" ? 0 : source.bounds.length + 1;
}

export function collectionAt(plan: Plan, index: number): PlannedCollection {
  const collection = plan.collections[index];
  if (!collection) throw new RangeError(`The plan has no collection ${index}`);
  return collection;
}
