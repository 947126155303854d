/** One collection of a file as rows, for a target that does not store documents. */
import { DOCUMENT_ROWS } from "../../model/contracts/document-rows.js";
import { type Feed, type RowConverter, UnfitRow } from "../../model/contracts/feed.js";
import type { StepContext } from "../../model/contracts/step.js";
import { Refusal } from "../../model/errors.js";
import { rowsPerRangeAtLimits } from "../../model/rate-limits.js";
import type { Job } from "../../model/schema.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { catalogOf } from "./catalog.js";
import type { DataFile } from "./input.js";
import type { Member } from "./member.js";
import { MemberReader } from "./member-reader.js";
import { FileScan, type ScanState, type ScanSubject } from "./scan/file-scan.js";
import { checkUnchanged, type Root } from "./storage/root.js";

const RANGE_MB = 64;

/** A bad row is the sentence that says why. */
type FileRow = Buffer | string;

/** Stored as JSON. The file is the version that was scanned. */
interface Range {
  file: DataFile;
  scan: ScanState;
  after?: string | undefined;
  to?: string | undefined;
}

export class FileFeed implements Feed<FileRow> {
  readonly reading = READING;
  readonly namespace: Namespace;
  private previewed: Promise<MemberReader> | undefined;

  private constructor(
    private readonly member: Member,
    private readonly subject: ScanSubject,
    private readonly found: readonly Warning[],
  ) {
    this.namespace = { database: member.database, collection: member.collection };
  }

  static async open(root: Root, job: Job): Promise<FileFeed> {
    const { members, warnings } = await catalogOf(root, job);
    const member = members[0] as Member;
    if (!member.file || member.definition.type !== "collection") {
      const message = `The dump does not hold the documents of ${nameOf(member)} as they are queried. Choose an ordinary collection.`;
      throw new Refusal("invalid_job", message);
    }
    return new FileFeed(member, { root, job, file: member.file, store: undefined }, warnings);
  }

  async count(): Promise<number> {
    const { tally, scan } = await this.preview();
    return Math.round(tally.rows / (scan.share ?? 1));
  }

  async warnings(): Promise<Warning[]> {
    return this.warningsOf((await this.preview()).scan);
  }

  async cut({ state, warnings, deadline }: StepContext): Promise<string[] | undefined> {
    const saved: { file?: DataFile; scan?: ScanState } = state;
    saved.file ??= this.subject.file;
    saved.scan ??= {};
    const { file, scan } = saved;
    const subject = { ...this.subject, file };
    if (!(await new FileScan(subject, [this.member]).advance(scan, deadline))) return undefined;
    warnings.push(...this.warningsOf(scan));

    const reader = new MemberReader(this.member, subject, scan);
    const { rows, bytes, marks } = reader.tally;
    const { count, sizeMB = RANGE_MB } = subject.job.partitioning ?? {};
    const byLimits = rows / rowsPerRangeAtLimits(subject.job, bytes / Math.max(rows, 1));
    const wanted = count ?? Math.ceil(Math.max(bytes / (sizeMB * 2 ** 20), byLimits));
    const bounds = reader.bounds(Math.min(wanted, marks.length));
    const tallies = { [nameOf(this.member)]: { ...reader.tally, marks: marks.slice(0, 1) } };
    const needed = { schema: scan.schema, isRead: true, tallies };
    return [...bounds, undefined].map((to, index) =>
      JSON.stringify({ file, scan: needed, after: bounds[index - 1], to } satisfies Range),
    );
  }

  async *read(range: string | undefined, signal: AbortSignal): AsyncGenerator<FileRow[]> {
    const { file, scan, after, to }: Range = range
      ? JSON.parse(range)
      : { file: this.subject.file, scan: (await this.preview()).scan };
    const reader = new MemberReader(this.member, { ...this.subject, file }, scan);
    for await (const { rows } of reader.read(after, to)) {
      signal.throwIfAborted();
      yield rows.map((row) => row.document ?? reader.reasonFor(row));
    }
    await checkUnchanged(this.subject.root, file);
  }

  private preview(): Promise<MemberReader> {
    const { member, subject } = this;
    this.previewed ??= new FileScan(subject, [member])
      .preview()
      .then((scan) => new MemberReader(member, subject, scan));
    return this.previewed;
  }

  private warningsOf({ warnings = [] }: ScanState): Warning[] {
    return [...this.found, ...warnings.map((warning) => ({ ...warning, namespace: nameOf(this.member) }))];
  }
}

const READING: RowConverter<FileRow> = {
  columns: undefined,
  text(column) {
    const textOf = DOCUMENT_ROWS.text(column);
    return (row) => textOf(documentOf(row));
  },
  texts: (row) => DOCUMENT_ROWS.texts(documentOf(row)),
  json: (row) => DOCUMENT_ROWS.json(documentOf(row)),
  document: documentOf,
};

function documentOf(row: FileRow): Buffer {
  if (typeof row === "string") throw new UnfitRow(row.replace(/\.$/, ""));
  return row;
}
