/** `runs/<id>/<run>/sync/`: the CDC state of an online job. The field names here are stored, and never change. */

import { randomUUID } from "node:crypto";
import type { Baseline } from "../model/contracts/baseline.js";
import type { StepContext } from "../model/contracts/step.js";
import type { Pace } from "../model/pace.js";
import type { PlannedCollection } from "../model/plan.js";
import type { Reject } from "../model/status.js";
import * as blobs from "./blobs.js";
import { CaptureStore, type RunCursor } from "./captured.js";
import { ReverseStore } from "./reverse.js";
import { StateBlob } from "./state-blob.js";
import { STORED_FOLDER } from "./stored-names.js";

export interface SyncState {
  /** The change stream's resume token. Every change before it has been applied. */
  position: string;
  changes: number;
  /** Documents that were verified after a change or a recheck. */
  rechecked: number;
  /** What has been read from the source, as the job's limits count it. */
  read?: { documents: number; bytes: number };
  /** The size of the next batch of changes. */
  batch: number;
  /** How far a round of captured changes has been applied, and to how many documents. */
  round?: { name: string; cursor: RunCursor; applied: number } | undefined;
  /** Every change from before this time has been applied. The first release stored `lagSeconds` in its place. */
  appliedUntil?: number;
  lagSeconds?: number;
  /** What the stream last showed beyond that: nothing, about one batch of changes, or more. */
  waiting?: "none" | "some" | "backlog";
  /** When the first heartbeat was sent that the target has not answered. */
  targetSilentSince?: number | undefined;
  windowSeconds: number | null;
  /** Epoch milliseconds, as are the other times. */
  savedAt: number;
  /** When the lease on the target expires. */
  heldUntil: number;
  definitionsReadAt: number;
  /** Until then, a late write from the copy may still land. */
  copyEndsAt: number;
  /** Rate control, by pool of request units. */
  paces: [string, Pace][];
  /** The job has caught up once and retried the copy's rejects, so the `rejects` blob now lists them all. */
  caughtUp?: boolean;
  /** Every range has been compared once. */
  verified?: boolean;
  /** The verification's last progress and when it was seen, to detect a stall. */
  verifying?: { mark: string; since: number };
  /** Pending re-snapshots, by the collection's index in the plan. */
  resnapshots: Record<number, Resnapshot>;
  /** After a forced resume: its attempt, and the indexes in the plan of the collections still to re-snapshot. */
  forced?: { attempt: number; places: number[] };
  /** In a reverse job whose stream has no deletes. */
  deleteScan?: DeleteScan;
  cutover?: CutoverState | undefined;
  /** After a cutover: each source collection's document count, or `null` where it was not counted. */
  counts?: (number | null)[] | undefined;
}

const FIRST_BATCH_SIZE = 100;

export function initialSyncState(position: string, startedAt: number, copyEndsAt: number): SyncState {
  return {
    position,
    changes: 0,
    rechecked: 0,
    batch: FIRST_BATCH_SIZE,
    appliedUntil: startedAt,
    windowSeconds: null,
    savedAt: 0,
    heldUntil: 0,
    definitionsReadAt: 0,
    copyEndsAt,
    paces: [],
    resnapshots: {},
  };
}

export function appliedUntil({ appliedUntil, savedAt, lagSeconds = 0 }: SyncState): number {
  return appliedUntil ?? savedAt - 1000 * lagSeconds;
}

export interface Resnapshot {
  /** The side that is being scanned. */
  side: "target" | "source";
  after?: string | undefined;
  /** Documents scanned that are in the source. */
  read: number;
}

/** One pass over the ids of every collection. */
export interface DeleteScan {
  /** The collection's index in the plan, and the position in it. */
  index: number;
  after?: string | undefined;
  beganAt: number;
  /** When the request units allow the next page. */
  dueAt: number;
  found?: boolean;
}

/** The moment of a cutover, on the target. */
export interface ReverseStart {
  /** The target's stream position, which is after the job's last write. */
  position: string;
  at: number;
  /** The target's collections and views at that moment whose documents the job had not written. */
  others: string[];
}

export interface CutoverState {
  /** The id of the cutover request. */
  request: string;
  noticedAt: number;
  /** The stream position, taken at `quietSince`, after which any write to the source calls the cutover off. */
  quietFrom?: string;
  quietSince?: number;
  /** The source's counts so far. Set when the final checks begin, with one for each collection when they end. */
  counts?: (number | null)[];
  /** Collections that have fewer documents on the target than it accepted. */
  lacking?: string[];
  /** The attempt in which it completed. */
  attempt?: number;
  /** Set when it completes, if a reverse job was asked for. */
  reverse?: ReverseStart | undefined;
}

/** Collections that have appeared or changed since the plan was made. Both are keyed by the index in the plan. */
export interface Amendments {
  collections: Record<number, PlannedCollection>;
  builds: Record<number, Build>;
}

export interface Build extends Pick<StepContext, "state" | "warnings"> {
  /** What is still to do. A collection takes documents once it is past `prepare`. */
  step: "prepare" | "unique" | "index" | "done";
}

/** A document that may be wrong on the target. `rawId` is in `Raw`'s text form. */
export interface RecheckEntry {
  namespace: string;
  rawId: string;
}

/** Documents on which a write that timed out may still land. */
interface UnansweredWrites {
  items: RecheckEntry[];
  /** The job's `unansweredWriteAt` when they were last added to. */
  upTo: number;
  /** The cutover request for which they were last queued. */
  cutover?: string;
}

export type SyncReject = Reject & RecheckEntry;

export interface StoredBaseline extends Baseline {
  /** The attempt that took it. */
  attempt: number;
  takenAt: number;
  /** The state's `savedAt` then. If that has moved since, the job may have written since. */
  stateSavedAt?: number | undefined;
}

const RECHECK_PAGE_SIZE = 500;

export class SyncStore {
  readonly captured: CaptureStore;
  readonly reverse: ReverseStore;

  constructor(private readonly folder: string) {
    this.captured = new CaptureStore(folder);
    this.reverse = new ReverseStore(`${folder}reverse/`);
  }

  state(): StateBlob<SyncState> {
    return new StateBlob(`${this.folder}state.json`, true);
  }

  amendments(): StateBlob<Amendments> {
    return new StateBlob(`${this.folder}amendments.json`);
  }

  /** The target's baseline after this attempt stopped. */
  baseline(attempt: number): StateBlob<StoredBaseline> {
    return new StateBlob(`${this.folder}baseline-${attempt}.json`);
  }

  /** The documents whose current version the target rejects. */
  rejects(): StateBlob<{ items: SyncReject[] }> {
    return new StateBlob(`${this.folder}rejects.json`, true);
  }

  unansweredWrites(): StateBlob<UnansweredWrites> {
    return new StateBlob(`${this.folder}doubts.json`);
  }

  /** Adds documents to the recheck queue, to be rechecked no sooner than `dueAt`. */
  async queueRechecks(items: readonly RecheckEntry[], dueAt = 0): Promise<RecheckPage[]> {
    const pages: RecheckPage[] = [];
    for (let at = 0; at < items.length; at += RECHECK_PAGE_SIZE) {
      const page = { items: items.slice(at, at + RECHECK_PAGE_SIZE) };
      const name = `${this.folder}${STORED_FOLDER.rechecks}${dueAt}-${randomUUID()}.json`;
      await blobs.write(name, page, { repeatable: true });
      pages.push(pageAt(name, dueAt));
    }
    return pages;
  }

  async recheckPages(): Promise<RecheckPage[]> {
    const prefix = `${this.folder}${STORED_FOLDER.rechecks}`;
    return (await blobs.list(prefix)).map((name) => pageAt(name, Number.parseInt(name.slice(prefix.length), 10)));
  }
}

function pageAt(name: string, dueAt: number): RecheckPage {
  return {
    dueAt,
    read: async () => (await blobs.read<{ items: RecheckEntry[] }>(name))?.value.items ?? [],
    clear: () => blobs.remove(name),
  };
}

/** One blob of the recheck queue. */
export interface RecheckPage {
  dueAt: number;
  read(): Promise<RecheckEntry[]>;
  clear(): Promise<void>;
}
