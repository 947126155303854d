/** The checkpoint of a queue of ranges: what the lane that holds it stores between activity calls. */

import type { Pace } from "../model/pace.js";
import type { RangeRef } from "../model/plan.js";
import type { Difference } from "../model/status.js";

/** The two steps that go through every document. */
export type Pass = "copy" | "verify";

export interface Tally {
  /** Documents that are finished, whatever their outcome. */
  read: number;
  bytes: number;
  rejected: number;
  missing: number;
  /** In the copy pass, the documents that were compared first and then written. */
  different: number;
  /** In the verify pass, the sum of the checksums of the target's `Intervals` that matched. */
  intervals?: number;
}

/** The keys of a planned range from one bound up to another. An absent bound is an open end. */
export interface Part {
  ref: RangeRef;
  from?: string | undefined;
  to?: string | undefined;
}

/** Ranges that went to another queue before they were started. They are `done`, with no counts, in the one they left. */
export interface Handover {
  to: number;
  parts: Part[];
}

export interface RangeProgress extends Tally {
  /** What this covers, unless it is a whole range in the place that the plan gave it. */
  part?: Part;
  done: boolean;
  /** The position to resume from. */
  after?: string;
  /** Documents beyond `after` that had been written when the lane failed. */
  ahead?: number;
}

/** The rejects or differences that are listed in the dead letters. */
export interface Findings {
  /** The newest page of the dead letters. */
  head: string | null;
  /** How many are listed. */
  named: number;
  examples: Difference[];
}

/** One queue's progress. Position and counts change in one write, so work that is repeated is not counted twice. */
export interface Checkpoint {
  /** The queue's ranges in the plan, and then those added since. Planned ones may be absent until they are started. */
  ranges: RangeProgress[];
  findings: Findings;
  pace?: Pace;
  handovers?: Handover[];
  /** The handovers that are in `ranges`, each as its queue and its index there. */
  received?: string[];
  /** Every range of the queue is done. A handover can add more. */
  done?: boolean;
}

export function notStarted(): RangeProgress {
  return { read: 0, bytes: 0, rejected: 0, missing: 0, different: 0, done: false };
}

/** A release that knows only format 1 would take a range that was split or handed over for finished. */
export function formatOf({ ranges, handovers }: Checkpoint): number {
  return handovers || ranges.some(({ part }) => part) ? 2 : 1;
}

/**
 * Adds to a queue's checkpoint the ranges that the others have handed to it. A handover is one write, to the checkpoint
 * that the ranges leave, so no crash can lose or repeat them. It goes only to a queue that had been finished.
 */
export function receiveHandovers(
  checkpoint: Checkpoint,
  queue: number,
  all: readonly (Checkpoint | undefined)[],
): void {
  for (const [from, giver] of all.entries()) {
    for (const [index, { to, parts }] of giver?.handovers?.entries() ?? []) {
      const name = `${from}.${index}`;
      if (to !== queue || checkpoint.received?.includes(name)) continue;
      checkpoint.received = [...(checkpoint.received ?? []), name];
      checkpoint.ranges.push(...parts.map((part) => ({ ...notStarted(), part })));
      checkpoint.done = false;
    }
  }
}
