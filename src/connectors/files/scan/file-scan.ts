/**
 * Reads a file once before anything is written. That finds a file that is cut short or damaged while the target is
 * untouched, counts the rows, finds repeated ids, and notes the places at which ranges can start.
 */
import type { ScanStore } from "../../../model/contracts/scan.js";
import { Refusal } from "../../../model/errors.js";
import { LIMITS } from "../../../model/limits.js";
import type { Job } from "../../../model/schema.js";
import { nameOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { type ArchiveCheck, checkArchive, startCheck } from "../dump/archive.js";
import type { Boundary, Input, Rows } from "../format.js";
import { ARCHIVE, type DataFile, formatOf, inputOf, keyOf } from "../input.js";
import type { Member } from "../member.js";
import { release } from "../memory.js";
import { RowIds, writeId } from "../row-ids.js";
import { type Unpacking, unpack, unpacked } from "../storage/gzip.js";
import type { Root } from "../storage/root.js";
import { IdRecords } from "./id-hashes.js";
import { emptyTally, Tallier, type Tally } from "./tally.js";

/** A smaller gzipped file is read from its start each time, and is not worth storing unpacked. */
const MIN_UNPACKED_BYTES = 256 * 1024;
const PREVIEW_BYTES = 2 ** 20;
/** The id records that all collections of a file may hold in memory together. */
const MAX_PENDING_ROWS = 2 ** 18;
/** An archive has no index, so a preview must read it to see its collections at all. */
const ARCHIVE_PREVIEW_MS = 20_000;

/** What a scan has found so far. It is JSON. */
export interface ScanState {
  unpacking?: Unpacking;
  /** The format's own, until its first pass has given `schema`. */
  progress?: unknown;
  schema?: unknown;
  warnings?: Warning[];
  next?: Boundary;
  archive?: ArchiveCheck;
  /** By the member's namespace. */
  tallies?: Record<string, Tally>;
  isRead?: boolean;
  /** How many passes over id records have been made, for all members together. */
  passes?: number;
  /** In a preview that stopped early: the part of the file that it read, from 0 to 1. */
  share?: number;
}

export interface ScanSubject {
  root: Root;
  job: Job;
  file: DataFile;
  /** Without a store, ids are not checked and nothing is unpacked. */
  store: ScanStore | undefined;
}

/** The file's content, from the store if the scan has unpacked it. */
export function scannedInput({ root, file, store }: ScanSubject, { unpacking }: ScanState): Input {
  if (!store || !unpacking?.done) return inputOf(root, file);
  return { name: file.path, chunks: (offset) => unpacked(store, keyOf(file), unpacking.pieces, offset) };
}

export class FileScan {
  constructor(
    private readonly subject: ScanSubject,
    private readonly members: readonly Member[],
    private readonly checksTtl = false,
  ) {}

  /** Returns false at the deadline, to be called again. `saved` changes only if the call succeeds. */
  async advance(saved: ScanState, deadline: number): Promise<boolean> {
    const state = structuredClone(saved);
    const done = await this.work(state, deadline);
    Object.assign(saved, state);
    return done;
  }

  /** Reads only the start of a large file. */
  async preview(): Promise<ScanState> {
    const { root, file } = this.subject;
    let expansion = 1;
    const input = inputOf(root, file, (ratio) => {
      expansion = ratio;
    });
    const state: ScanState = {};
    const deadline = Date.now() + ARCHIVE_PREVIEW_MS;
    const offset = (): number => (state.archive ?? state.next)?.offset ?? 0;
    const hasEnough = (): boolean => (state.archive ? Date.now() >= deadline : offset() >= 2 * PREVIEW_BYTES);
    await this.start(input, state, Number.POSITIVE_INFINITY, true);
    await this.read(input, state, hasEnough);
    return state.isRead ? state : { ...state, share: Math.min(1, offset() / (file.size * expansion)) };
  }

  private async work(state: ScanState, deadline: number): Promise<boolean> {
    const { root, file, store } = this.subject;
    if (store && file.gzip && file.size >= MIN_UNPACKED_BYTES && !state.unpacking?.done) {
      state.unpacking ??= { pieces: 0, done: false };
      await unpack(root, file, { store, key: keyOf(file) }, state.unpacking, deadline);
      if (!state.unpacking.done) return false;
    }
    const input = scannedInput(this.subject, state);
    if (!(await this.start(input, state, deadline, false))) return false;
    if (!state.isRead) await this.read(input, state, () => Date.now() >= deadline);
    return state.isRead === true && (!store || this.findRepeats(store, state, deadline));
  }

  private async start(input: Input, state: ScanState, deadline: number, preview: boolean): Promise<boolean> {
    const { file, job } = this.subject;
    if (state.next ?? state.archive) return true;
    if (file.format === ARCHIVE) {
      state.archive = await startCheck(input);
      return true;
    }
    const scan = await formatOf(file).scan(input, { source: job.source, progress: state.progress, deadline, preview });
    if (!("schema" in scan)) {
      state.progress = scan.progress;
      return false;
    }
    Object.assign(state, { progress: undefined, schema: scan.schema, warnings: scan.warnings, next: scan.start });
    return true;
  }

  private async read(input: Input, state: ScanState, hasEnough: () => boolean): Promise<void> {
    const { job, file, store } = this.subject;
    const ids = new RowIds(job.target.id);
    state.tallies ??= Object.fromEntries(this.members.map((member) => [nameOf(member), emptyTally()]));
    const talliers = new Map(
      this.members.map((member, index) => {
        const records = store && { store, prefix: `${keyOf(file)}/ids-${index}` };
        const tally = state.tallies?.[nameOf(member)] as Tally;
        return [nameOf(member), new Tallier(tally, member, { input, ids, records, checksTtl: this.checksTtl })];
      }),
    );
    const flush = async (): Promise<void> => {
      for (const tallier of talliers.values()) await tallier.flush();
    };
    let [isRead, pendingRows] = [true, 0];
    for await (const batches of state.archive
      ? checkArchive(input, state.archive, { writeId })
      : this.rows(input, state)) {
      for (const batch of batches) {
        await talliers.get(batch.name)?.add(batch);
        pendingRows += batch.rows.length;
      }
      if (pendingRows >= MAX_PENDING_ROWS) {
        await flush();
        pendingRows = 0;
      }
      isRead = batches.every(({ rows }) => rows.length === 0) || !hasEnough();
      if (!isRead) break;
    }
    await flush();
    state.isRead = isRead;
  }

  private async *rows(input: Input, state: ScanState): AsyncGenerator<(Rows & { name: string })[]> {
    const name = nameOf(this.members[0] as Member);
    const idsOnly = this.subject.job.target.id === undefined && this.members[0]?.definition.indexes.length === 0;
    const request = { from: state.next as Boundary, to: undefined, writeId, idsOnly };
    for await (const batch of formatOf(this.subject.file).read(input, state.schema, request)) {
      state.next = { ...batch.next };
      yield [{ ...batch, name }];
      release(batch.memory);
    }
  }

  private async findRepeats(store: ScanStore, state: ScanState, deadline: number): Promise<boolean> {
    const passes = Object.entries(state.tallies ?? {}).flatMap(([name, tally]) => {
      const records = new IdRecords(store, tally.records, tally.rows);
      return Array.from({ length: records.passes }, (_, pass) => ({ name, tally, records, pass }));
    });
    for (const { name, tally, records, pass } of passes.slice(state.passes ?? 0)) {
      const repeats = await records.repeats(pass, LIMITS.rejects - tally.repeats.length);
      if (!repeats) {
        const message = `${this.subject.file.path} has more than ${LIMITS.rejects} rows for ${name} that repeat an earlier row's _id. Give each row an _id of its own, or none.`;
        throw new Refusal("too_many_rejects", message);
      }
      tally.repeats = tally.repeats.concat(repeats);
      state.passes = (state.passes ?? 0) + 1;
      if (Date.now() >= deadline) break;
    }
    return (state.passes ?? 0) === passes.length;
  }
}
