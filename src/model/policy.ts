/** What a run may do to its target. Steps and connectors ask the policy instead of testing the task or the mode. */

import type { Task } from "./identity.js";
import { type IncrementalRun, isPartial } from "./incremental.js";
import { isStaged } from "./route.js";
import type { Job } from "./schema.js";

/** Derived from the job's record whenever it is needed, and never stored. */
export interface RunPolicy {
  /** False for a verification, which leaves the target untouched. */
  readonly writes: boolean;
  /** The target is expected to hold the documents already, so each is compared and only differences are written. */
  readonly compareFirst: boolean;
  /** What happens to a target collection that holds documents which no earlier run of this job wrote. */
  readonly ifNotEmpty: "refuse" | "skip" | "keep" | "replace";
  /** What happens when the target has a different document with the same `_id`. */
  readonly onConflict: "reject" | "upsert";
  /** What happens to documents that the source does not have, in a target collection that is kept. */
  readonly extras: "ignore" | "report" | "delete";
  /** Collections are replaced in place: the sweep deletes what the source no longer has, and nothing is emptied. */
  readonly refreshes: boolean;
  /** An online job is starting again, and repairs the collections that it wrote before instead of copying them. */
  readonly repairsAdopted: boolean;
  /** Under any task, a load keeps every id that has left the source, so that a sweep can delete it. */
  readonly tracksAllDeparted: boolean;
}

/** The fields of a job's record that decide the policy. */
export interface RunIntent {
  job: Job;
  task: Task;
  repairs?: boolean | undefined;
  incremental?: IncrementalRun | undefined;
}

const IF_NOT_EMPTY = { create: "refuse", ignore: "skip", append: "keep", overwrite: "replace" } as const;

export function policyOf({ job, task, repairs = false, incremental }: RunIntent): RunPolicy {
  // A run that reads only changed rows cannot tell what is extra, so it must delete nothing.
  if (isPartial({ incremental })) return policyOf({ job: { ...job, mode: "append" }, task });
  const [copies, writes, appends] = [task === "copy", task !== "verify", job.mode === "append"];
  // Only a copy refuses or replaces a collection. A repair still leaves alone what mode "ignore" skips.
  const followsMode = !job.reverses && (copies || (writes && job.mode === "ignore"));
  const ifNotEmpty = followsMode ? IF_NOT_EMPTY[job.mode] : "keep";
  const extrasUnlessAppending = task === "mirror" ? "delete" : "report";
  return {
    writes,
    compareFirst: !copies,
    ifNotEmpty,
    onConflict: copies && !appends ? "reject" : "upsert",
    extras: appends ? "ignore" : extrasUnlessAppending,
    refreshes: repairs ? !appends : ifNotEmpty === "replace" && isStaged(job),
    repairsAdopted: repairs,
    tracksAllDeparted: job.mode === "overwrite",
  };
}
