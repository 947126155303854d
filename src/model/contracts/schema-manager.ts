/** The capability of a sink that has collections and indexes. */
import type { Dataset, Definition, Placement, PlannedCollection, TrialWarning } from "../plan.js";
import type { Warning } from "../status.js";
import type { StepContext, StepState } from "./step.js";

/** Tries definitions in a scratch collection, which it removes, and returns what the target did not build as asked. */
export type Trial = () => Promise<TrialWarning[]>;

export interface SchemaManager {
  /** The trials that are worth their cost for this job. They share the scratch name, so they must run one at a time. */
  trials(placements: readonly Placement[], scratch: string): Trial[];
  /** Removes what an interrupted trial has left. `databases` are those of the placements. */
  removeScratch(databases: readonly string[], scratch: string): Promise<void>;

  /** The indexes that the collection has on the target now, in the form of a definition's. */
  existingIndexes(placement: Placement): Promise<string[]>;
  /** Tries the commands that `prepare` and the writer will need, without changing anything. Throws if one fails. */
  preflight(placement: Placement): Promise<void>;
  /** Creates or empties the collection, and builds its unique indexes. */
  prepare(placement: Placement, context: StepContext): Promise<boolean>;
  /** Builds the indexes that would have slowed the copy. */
  index(placement: Placement, context: StepContext): Promise<boolean>;
  /** Turns on TTL expiry, which would have deleted documents during the copy and the verification. */
  finish(placement: Placement, context: StepContext): Promise<boolean>;

  /** For a verification: reports a missing collection or missing indexes. */
  audit(placement: Placement): Promise<Warning[]>;
  /** Reports what has changed since this job wrote the collection. `lost` means that it was dropped or replaced. */
  auditCopy(placement: Placement, expected: Expectation): Promise<{ lost: boolean; warnings: Warning[] }>;
  /** Builds the indexes that should exist by now and do not, except those whose failure is among `reported`. */
  buildMissingIndexes(placement: Placement, reported: readonly Warning[], context: StepContext): Promise<boolean>;

  /** What the target should become, now that the source has other indexes or options. Writes nothing. */
  redefine(collection: PlannedCollection, source: Dataset): Promise<{ definition: Definition; warnings: Warning[] }>;
  /** Drops the indexes that the source no longer has, and returns the placement with the source's current ones. */
  realign(collection: PlannedCollection, source: Dataset): Promise<{ placement: Placement; warnings: Warning[] }>;
}

/** What a target collection should be like at the end of a job. */
export interface Expectation {
  /** The state that `prepare` left. */
  prepared: StepState;
  /** It holds at least this many. */
  documents: number;
}
