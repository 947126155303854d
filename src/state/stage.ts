/**
 * `stages/<id>/<run>/`: the staged rows of a load, which are deleted when the run ends. The key manifest of the run
 * that last wrote a target is kept, and `loads/` points to that run.
 */

import { randomUUID } from "node:crypto";
import pMap from "p-map";
import type { Restriction } from "../model/contracts/restrictions.js";
import type { StepContext } from "../model/contracts/step.js";
import type { Namespace } from "../model/selection.js";
import type { Warning } from "../model/status.js";
import * as blobs from "./blobs.js";
import { damaged, type Piece, readPacked, writePacked } from "./packed.js";
import { StateBlob } from "./state-blob.js";
import { STORED_FOLDER } from "./stored-names.js";

export interface RunRef {
  id: string;
  run: string;
}

/** The extract step's ranges and lanes. */
export interface Extraction extends Pick<StepContext, "state" | "warnings"> {
  namespace: Namespace;
  startedAt: string;
  /** Absent until the source has been split. */
  ranges?: string[];
  lanes: number;
}

/** One lane's progress in the extract step. A range is recorded only once it has been read completely. */
export interface ExtractCheckpoint {
  ranges: Segment[][];
  /** Which ranges those are. Without it, they are every nth one of n lanes, from the lane's own number on. */
  numbers?: number[];
  /** Rows read so far from the current range. */
  reading: number;
  /** The restrictions that were in force at the end of any range. */
  restrictions?: Restriction[];
  /** What converting the rows has lost. */
  warnings?: Warning[];
}

/** A few megabytes of rows, encoded as the target's documents. */
export interface Segment {
  name: string;
  rows: number;
  bytes: number;
  /** Rows that could not be encoded. They are numbered after the others, and not included in `rows`. */
  unfit: number;
  /** How many of `rows` have the same id as an earlier row. */
  repeats?: number;
}

export interface UnfitEntry {
  code: number;
  reason: string;
}

/** The complete staged source, saved once every range is read and duplicate ids are marked. */
export interface Snapshot extends Pick<Extraction, "namespace" | "startedAt" | "warnings"> {
  segments: Segment[];
  /** The target's name under `loads/`. */
  load: string;
  restrictions?: Restriction[];
  origin?: Origin | undefined;
  /** It holds only the changed rows of an incremental load. */
  isPartial?: boolean;
}

/** What a load into Redis writes, and from where. */
export interface Origin {
  /** The key template. */
  key: string;
  /** A hash of the server and of the tables or the collection. */
  source: string;
}

/** What this run inherited from the previous load. */
export interface Lineage {
  /** Pages of the ids that earlier loads wrote and this one does not have. Emptied once they are deleted. */
  departed: string[];
  /** Pages of the ids that incremental runs have written since this load. They may repeat its own, and each other. */
  added?: string[];
  /** In Redis, the templates that those ids come from. */
  templates?: string[] | undefined;
  /** Pages of the hashes of the documents that the target is known to hold. */
  known: string[];
}

/** `rows` and `index` belong to a segment; `departed` and `known` to the lineage. */
type Part = "rows" | "index" | "departed" | "known";

/** The blobs that the next load needs. */
const KEPT_FOR_NEXT_LOAD = /^(snapshot\.json|lineage\.json|index\/|repeats\/|departed\/)/;

export class Stage {
  private readonly folder: string;

  constructor(private readonly ref: RunRef) {
    this.folder = `stages/${ref.id}/${ref.run}/`;
  }

  /** The run that last wrote to a target. */
  static async ofLoad(load: string): Promise<Stage | undefined> {
    const stored = await blobs.read<RunRef>(`loads/${load}.json`);
    return stored && new Stage(stored.value);
  }

  get run(): string {
    return this.ref.run;
  }

  is(other: Stage | undefined): boolean {
    return other?.folder === this.folder;
  }

  extraction(): StateBlob<Extraction> {
    return new StateBlob(`${this.folder}extraction.json`);
  }

  checkpoint(lane: number): StateBlob<ExtractCheckpoint> {
    return new StateBlob(`${this.folder}${STORED_FOLDER.extractCheckpoints}${lane}.json`, true, formatOf);
  }

  checkpoints({ lanes }: Extraction): Promise<(ExtractCheckpoint | undefined)[]> {
    return pMap(Array(lanes).keys(), (lane) => this.checkpoint(lane).load(), { concurrency: 16 });
  }

  snapshot(): StateBlob<Snapshot> {
    return new StateBlob(`${this.folder}snapshot.json`);
  }

  lineage(): StateBlob<Lineage> {
    return new StateBlob(`${this.folder}lineage.json`);
  }

  /** Returns the part's name. Only a later write refers to the part, and that write makes both durable. */
  async put(part: Part, pieces: readonly Buffer[], name: string = randomUUID()): Promise<string> {
    await writePacked(`${this.folder}${part}/${name}`, pieces);
    return name;
  }

  pieces(part: Part, name: string): Promise<Piece[]> {
    return readPacked(`${this.folder}${part}/${name}`);
  }

  async get(part: Part, name: string, piece = 0): Promise<Buffer> {
    const unpack = (await this.pieces(part, name))[piece];
    if (!unpack) throw damaged(name);
    return unpack();
  }

  async putList(list: "unfit", segment: string, items: UnfitEntry[]): Promise<void>;
  async putList(list: "repeats", segment: string, items: number[]): Promise<void>;
  async putList(list: string, segment: string, items: unknown[]): Promise<void> {
    await blobs.write(`${this.folder}${list}/${segment}.json`, { items }, { repeatable: true });
  }

  async getList(list: "unfit", segment: string): Promise<UnfitEntry[]>;
  async getList(list: "repeats", segment: string): Promise<number[]>;
  async getList(list: string, segment: string): Promise<unknown[]> {
    const name = `${this.folder}${list}/${segment}.json`;
    const stored = await blobs.read<{ items: unknown[] }>(name);
    if (!stored) throw blobs.gone(name);
    return stored.value.items;
  }

  /** Records this run as the target's latest load, from which the next load inherits. */
  async markAsLatestLoad(load: string): Promise<void> {
    await blobs.write(`loads/${load}.json`, { id: this.ref.id, run: this.ref.run });
  }

  /** Deletes everything that the next load does not need. The run cannot be resumed afterwards. */
  async release(): Promise<void> {
    const extraction = `${this.folder}extraction.json`;
    const names = await blobs.list(this.folder);
    if (names.length === 0) return;
    // Deleted first, since a resume takes this blob to mean that the rows exist.
    if (names.includes(extraction)) await blobs.remove(extraction);
    const snapshot = await this.snapshot().load();
    const isLatestLoad = snapshot !== undefined && this.is(await Stage.ofLoad(snapshot.load));
    const isKept = (name: string): boolean => isLatestLoad && KEPT_FOR_NEXT_LOAD.test(name.slice(this.folder.length));
    const toDelete = names.filter((name) => name !== extraction && !isKept(name));
    await pMap(toDelete, (name) => blobs.remove(name), { concurrency: 16 });
  }
}

/** A release that knows only format 1 would take the ranges for other ones. */
function formatOf({ numbers }: ExtractCheckpoint): number {
  return numbers ? 2 : 1;
}

export function rangeNumbers({ ranges, numbers }: ExtractCheckpoint, lane: number, lanes: number): number[] {
  return numbers ?? ranges.map((_, index) => lane + index * lanes);
}

/** The segments of each range that has been read, by its number. Of a range that two lanes read, only one's count. */
export function stagedRanges(checkpoints: readonly (ExtractCheckpoint | undefined)[]): Map<number, Segment[]> {
  return new Map(
    checkpoints.flatMap((checkpoint, lane) =>
      checkpoint
        ? rangeNumbers(checkpoint, lane, checkpoints.length).map(
            (number, index) => [number, checkpoint.ranges[index] ?? []] as const,
          )
        : [],
    ),
  );
}
