/**
 * Change data capture (CDC), for online jobs. A change event supplies only an id, and the job rereads that document. So
 * the stream need not handle order, filters or size, and applying a change twice is harmless.
 */
import type { Raw } from "../../bson/raw.js";
import { Problem } from "../errors.js";
import type { Dataset, Definition } from "../plan.js";
import type { Namespace } from "../selection.js";
import type { Warning } from "../status.js";

export interface ChangeCapture {
  /** Whether the stream reports every change. If not, source and target are compared at cutover. */
  readonly isComplete: boolean;
  /** Whether the stream reports new collections and indexes. If not, the job polls for them. */
  readonly reportsDefinitions: boolean;
  /** The current position. A read `since` it sees every earlier write, and a stream from it reports every later one. */
  now(): Promise<string>;
  /** Opens a stream at a position. It waits up to `waitMs` for a change before it returns an empty batch. */
  follow(position: string, waitMs: number): ChangeStream;
  /** The current documents with these ids, in any order. Those that the dataset's query excludes are absent. */
  lookup(dataset: Dataset, ids: readonly Raw[]): AsyncIterable<Buffer[]>;
  /** The oplog window, and how far behind a position is. `undefined` if the source does not report it. */
  window(position: string): Promise<OplogWindow | undefined>;
  /** The collections that the job would select now, limited to `among` if that is given. */
  definitions(among?: readonly Namespace[]): Promise<CollectionDefinition[]>;
  /** Throws a `Refusal` unless these collections can be followed. */
  check(selected: readonly Namespace[]): Promise<Warning[]>;
  /** `undefined` if a collection with this definition has no TTL. */
  expiryOf(definition: Definition): Expiry | undefined;
}

/** Whether a TTL has deleted a document, or is about to. */
export type Expiry = (document: Buffer) => boolean;

/** The part of CDC that needs only the source. */
export type ChangeFeed = Pick<ChangeCapture, "isComplete" | "now" | "follow" | "window" | "definitions">;

export interface CollectionDefinition extends Pick<Dataset, "database" | "collection" | "definition" | "layout"> {
  /** Why an online job cannot capture its changes, as a sentence. */
  obstacle?: string;
}

export interface OplogWindow {
  seconds: number;
  behindSeconds: number;
}

export interface ChangeStream {
  /** `collections` are the job's known collections, for a source that needs a stream for each. */
  next(limit: number, collections: readonly Namespace[]): Promise<Changes>;
  close(): Promise<void>;
}

/** A batch of change events, for the collections in the job's scope only. */
export interface Changes {
  documents: { namespace: Namespace; id: Raw; kind: "insert" | "update" | "delete" }[];
  /** Collections that were created, or whose indexes or options changed. */
  redefined: Namespace[];
  /** Drops and renames. With `arrives`, a collection took this name with its documents. Otherwise it lost the name. */
  schemaChanges: { namespace: Namespace; what: string; arrives: boolean }[];
  /** The position to resume from, just after this batch. */
  position: string;
  /** Every change before this time is in this batch or an earlier one. Epoch milliseconds, on this machine's clock. */
  completeAt: number;
  /** The time of the first event, on the same clock. Absent if there is none, or the source does not report it. */
  oldestAt?: number | undefined;
  /** The time between the last event and the source's latest write. */
  lagSeconds: number;
  /** The batch reached the limit, so more events are probably waiting. */
  full: boolean;
  /** Every write from before the call has now been reported. */
  drained: boolean;
}

/** The stream can no longer bring the target up to date. A resume starts a new run, which compares every document. */
export class BrokenStream extends Problem {
  static readonly CODES: readonly string[] = ["history_lost", "source_restructured"];

  constructor(code: "history_lost" | "source_restructured", cause: string) {
    super(code, `${cause} Resume the job: it will compare both ends, repair what differs and follow the source again.`);
  }
}
