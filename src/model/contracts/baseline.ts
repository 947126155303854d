/** Detects whether something else has written to the target of a stopped online job. */
import type { Placement } from "../plan.js";
import type { Namespace } from "../selection.js";

/** The target's state at one moment. Which fields are present depends on the kind of server. */
export interface Baseline {
  /** A position in the target's own change stream. */
  position?: string | undefined;
  /** By target namespace. A collection is absent if the deadline passed before it was read. */
  collections: [string, CollectionBaseline][];
}

export interface CollectionBaseline {
  /** A hash of all documents, if the collection is small. */
  digest?: string | undefined;
  documents?: number | undefined;
  /** A standalone server's count of write operations, which resets when its process restarts. */
  writes?: { process: string; count: number } | undefined;
}

/** By target namespace: the evidence of a write, or `null` if there was no write. Absent if that is unknown. */
export type WriteEvidence = Map<string, string | null>;

/** Read-only. Deadlines are in epoch milliseconds. */
export interface TargetProbe {
  baseline(placements: readonly Placement[], deadline: number): Promise<Baseline>;
  /** A baseline for a past time, which only a change stream can provide. */
  baselineAt(time: number): Promise<Baseline>;
  writesSince(baseline: Baseline, placements: readonly Placement[], deadline: number): Promise<WriteEvidence>;
  /** Whether the server deletes documents there by itself: the collection is capped, or has a TTL. */
  deletesByItself(placement: Placement): Promise<boolean>;
  /** Throws a `Refusal` if the user lacks a right that applying changes to the collection needs. */
  checkWritable(namespace: Namespace): Promise<void>;
}
