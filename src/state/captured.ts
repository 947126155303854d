/**
 * `runs/<id>/<run>/sync/captured.json` and `captured/`: the changes that an online job has read from its stream and not
 * yet applied. The field names here are stored, and never change.
 */
import pMap from "p-map";
import * as blobs from "./blobs.js";
import { StateBlob } from "./state-blob.js";

/** Distinct keys in ascending order, stored in pages that never change. */
export interface SortedRun {
  name: string;
  /** How many merges its keys have been through. */
  level: number;
  pages: number;
  keys: number;
}

/** For each of several runs, the next key to read: its page, and its index in that page. */
export type RunCursor = [page: number, index: number][];

export interface Merge {
  inputs: SortedRun[];
  cursor: RunCursor;
  output: SortedRun;
}

/** The keys that the stream has reported up to a position. */
export interface CapturedKeys {
  runs: SortedRun[];
  position: string;
  /** Every change before this time is before the position. Epoch milliseconds. */
  completeAt: number;
  /** The number of change events to documents since the capture began. */
  changes: number;
}

/** Keys that were set aside to be applied, and are no longer merged with newer ones. */
export interface Round extends CapturedKeys {
  name: string;
}

/** Every change from `from` to `position` has its key in `round`, in `runs` or in the inputs of `merges`. */
export interface CaptureState extends CapturedKeys {
  /** The folder of its pages. */
  name: string;
  from: string;
  /** The value of `changes` at `from`. */
  changesApplied: number;
  merges: Merge[];
  round?: Round | undefined;
  /** The job has caught up, and follows the stream itself. */
  ended?: boolean;
}

const CONCURRENCY = { concurrency: 8 };

/** The runs that have been captured since the round was set aside. */
export function newerRuns({ runs, merges }: CaptureState): SortedRun[] {
  return [...runs, ...merges.flatMap(({ inputs }) => inputs)];
}

/**
 * Whether a job that has applied every change before `position` can go on from this capture. `position` is absent if it
 * has applied none. The end of a round is saved in the sync state first, so the capture may still list that round.
 */
export function continuesFrom(state: CaptureState | undefined, position: string | undefined): state is CaptureState {
  if (!state || state.ended) return false;
  return position === undefined || position === state.from || position === state.round?.position;
}

export class CaptureStore {
  constructor(private readonly folder: string) {}

  state(): StateBlob<CaptureState> {
    return new StateBlob(`${this.folder}captured.json`, true);
  }

  pages({ name }: Pick<CaptureState, "name">): KeyPages {
    return new KeyPages(`${this.folder}captured/${name}/`);
  }
}

export class KeyPages {
  constructor(private readonly folder: string) {}

  /** Throws `MissingPage` if it is gone. */
  async read(run: SortedRun, page: number): Promise<string[]> {
    const name = this.nameOf(run, page);
    const stored = await blobs.read<{ keys: string[] }>(name);
    if (!stored) throw new MissingPage(name);
    return stored.value.keys;
  }

  /** Adds a page to the end of the run. */
  async append(run: SortedRun, keys: readonly string[]): Promise<void> {
    await blobs.write(this.nameOf(run, run.pages), { keys }, { repeatable: true });
    run.pages++;
    run.keys += keys.length;
  }

  async remove(runs: readonly SortedRun[]): Promise<void> {
    for (const run of runs)
      await pMap(Array(run.pages).keys(), (page) => blobs.remove(this.nameOf(run, page)), CONCURRENCY);
  }

  /** Also removes the pages that a killed or duplicate activity wrote, and that no run names. */
  async removeAll(): Promise<void> {
    await pMap(await blobs.list(this.folder), (name) => blobs.remove(name), CONCURRENCY);
  }

  private nameOf({ name }: SortedRun, page: number): string {
    return `${this.folder}${name}-${page}.json`;
  }
}

/** Usually another activity has merged or applied the page's run, and removed it. */
export class MissingPage extends Error {
  constructor(readonly blob: string) {
    super(`${blob} is gone`);
  }
}
