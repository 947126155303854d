/** Where a job writes. A sink implements the required members, and only the capabilities that its server has. */
import type { Assessment } from "../assessment.js";
import type { Failure } from "../errors.js";
import type { Dataset, Placement } from "../plan.js";
import type { Namespace } from "../selection.js";
import type { Warning } from "../status.js";
import type { TargetContents } from "./contents.js";
import type { RowConverter } from "./feed.js";
import type { Metering } from "./metering.js";
import type { SchemaManager } from "./schema-manager.js";
import type { StepState } from "./step.js";
import type { Tuning } from "./tuning.js";
import type { Writer } from "./writer.js";

export interface Sink {
  readonly kind: Assessment["target"];
  /** Identifies the server. As far as possible, it is the same for every connection to it. */
  readonly identity: string;
  /** Whether it can list a job's documents apart from all others, as in a collection. If not, it needs a `KeyManifest`. */
  readonly listsContents: boolean;

  /** Where a source collection's documents go. */
  namespaceFor(source: Namespace): Namespace;
  /** Throws a `Refusal` for names that cannot work here, and warns of job settings that have no effect. */
  checkNamespaces(sources: readonly Namespace[]): Warning[];
  /** For a collection as a dump records it: the definition and layout that a source on a server would give. */
  describe?(
    dumped: Namespace & Pick<Dataset, "definition">,
  ): Pick<Dataset, "definition" | "layout"> & { warnings: Warning[] };
  /** Applies the run's policy to a dataset, given what the target holds. Writes nothing. */
  place(dataset: Dataset): Promise<PlacementResult>;
  /**
   * Returns a function that encodes a row as the document to store, with `_id` first. The bytes are valid until its
   * next call. Throws a `Refusal` if the columns cannot make such a document.
   */
  rowEncoder<Row>(reading: RowConverter<Row>): (row: Row) => Buffer;

  writer(placement: Placement): Promise<Writer>;
  /** Deletes documents that were read from the target, at a rate that it allows. Ignores those that are already gone. */
  remove(placement: Placement, documents: readonly Buffer[]): Promise<void>;

  contents(placement: Placement): TargetContents;
  /** The server's estimate of the document count, which needs no scan. */
  size(placement: Placement): Promise<number>;
  /** Whether the collection is still the one that `schema.prepare` recorded in `state`, with at least `documents`. */
  stillHolds(placement: Placement, state: StepState, documents: number): Promise<boolean>;

  /** Present if there are collections and indexes to create. */
  readonly schema?: SchemaManager;
  /** Present if the target can be altered to speed up a copy. */
  readonly tuning?: Tuning;
  /** Present if the server may charge request units or throttle. */
  readonly metering?: Metering;
}

export interface PlacementResult {
  placement: Placement;
  warnings: Warning[];
  /** Reasons why the job cannot run as it is. */
  refusals: Failure[];
}
