/** What the steps ask of a database engine. Documents cross this line as BSON bytes. */
import type { Raw } from "../bson/raw.js";
import type { Assessment } from "./assessment.js";
import type { Task } from "./identity.js";
import type { Change, Dataset, Placement, PlannedCollection } from "./plan.js";
import type { Failure } from "./problem.js";
import type { Namespace } from "./selection.js";
import type { Warning } from "./status.js";
import type { Writer } from "./writer.js";

export interface Rejection {
  document: Buffer;
  code: number;
  reason: string;
}

export interface Page {
  documents: Buffer[];
  /** Documents of this page that cannot be copied whatever the target says, by their place in it. */
  unfit: ReadonlyMap<number, Rejection>;
  /** Where to go on reading once the first `count` documents are dealt with. */
  positionAfter(count: number): string;
}

export interface ReadOptions {
  after?: string | undefined;
  /** Asked before each page. */
  pageBytes(): number;
  /** Allows, but does not oblige, the engine to leave out every field but `_id`. */
  idsOnly?: boolean;
}

/** Documents that can be read in order and looked up. Both ends offer this, so that they can be compared. */
export interface Contents {
  read(range: number, options: ReadOptions): AsyncIterable<Page>;
  /** The documents whose `_id` the server holds equal to one of these, in any order. */
  lookup(ids: readonly Raw[]): AsyncIterable<Buffer[]>;
  /** How many of the user's documents these are: a time-series bucket holds many. */
  count(documents: readonly Buffer[]): number;
}

export interface Source {
  /** Sizes a collection, as one range. */
  inspect(namespace: Namespace): Promise<{ dataset: Dataset; warnings: Warning[] }>;
  /** Sets the dataset's bounds, for about this many ranges. */
  cut(dataset: Dataset, ranges: number, chore: Chore): Promise<boolean>;
  contents(dataset: Dataset): Contents;
  /** All of a small dataset's documents, or some of a large one's. */
  sample(dataset: Dataset): Sample;
  /** The processor cores of one copy of the data, where the server tells. */
  cores(): Promise<number | undefined>;
}

export interface Sample {
  method: "scan" | "sample" | "first";
  pages: AsyncIterable<Buffer[]>;
}

export interface Placed {
  placement: Placement;
  warnings: Warning[];
  /** Reasons for which the job cannot run as it is. */
  refusals: Failure[];
}

export interface Budget {
  /** Collections with the same pool draw on the same request units. */
  pool: string;
  /** Absent where the target does not tell. */
  ruPerSecond?: number;
  maxDocumentBytes?: number;
}

/** Work that may outlast an activity. It keeps its progress in `state` and is called again while it returns false. */
export interface Chore {
  state: Record<string, unknown>;
  warnings: Warning[];
  /** Epoch milliseconds. */
  deadline: number;
}

export interface Target {
  readonly kind: Assessment["target"];
  /** The same for every connection to one server, as far as that can be told. */
  readonly identity: string;
  /** Decides what the job's mode means for a dataset, given what is there. Writes nothing. */
  place(dataset: Dataset): Promise<Placed>;
  /** What to alter for the time of the copy. Writes nothing, so that each change can be recorded before it is made. */
  changesFor(collection: PlannedCollection): Promise<Change[]>;
  apply(change: Change): Promise<Warning[]>;
  undo(change: Change, chore: Chore): Promise<boolean>;
  /** Creates or clears the collection, and builds its unique indexes. */
  prepare(placement: Placement, chore: Chore): Promise<boolean>;
  writer(placement: Placement): Promise<Writer>;
  /** What the collection can take right now; `undefined` where the target does not charge request units. */
  budget(placement: Placement): Promise<Budget | undefined>;
  /** How often the target has throttled a read since it was opened. Such reads wait and go on by themselves. */
  readonly throttledReads: number;
  /** Deletes documents that were read from the target, at a pace that it allows. Those that are gone already are no error. */
  remove(placement: Placement, documents: readonly Buffer[]): Promise<void>;
  /** Builds the indexes that would have slowed the copy. */
  index(placement: Placement, chore: Chore): Promise<boolean>;
  /** Turns on expiry, which would have deleted documents during the copy and the verification. */
  finish(placement: Placement, chore: Chore): Promise<boolean>;
  /** Names what a target that this job did not prepare lacks. */
  audit(placement: Placement): Promise<Warning[]>;
  /** Whether the collection is the one that `prepare` left `state` about, and still holds as many documents. */
  stillHolds(placement: Placement, state: Chore["state"], documents: number): Promise<boolean>;
  /** The whole collection, as range 0. */
  contents(placement: Placement): Contents;
}

/** The two ends of a job. */
export interface Ends {
  source: Source;
  target: Target;
  /** Finds what the job copies and refuses what cannot work. Writes nothing. */
  survey(): Promise<Survey>;
}

export interface Survey {
  namespaces: Namespace[];
  warnings: Warning[];
  /** What a collection's own placement rules out. Anything that rules out more is thrown. */
  refusals: Failure[];
}

export interface Intent {
  /** Only for a `copy` does the mode refuse or empty a collection that holds documents. */
  task: Task;
  /** Target collections that may hold documents, because an earlier run of this job put them there. */
  adopted: readonly string[];
}
