/** A scanned collection as pages of documents, in the order of its file. */
import { measurementsIn } from "../../bson/bucket.js";
import type { Match } from "../../bson/compare-by-id.js";
import { encode } from "../../bson/raw.js";
import type { Contents, Page, ReadOptions } from "../../model/contracts/contents.js";
import { RejectCode, type Rejection } from "../../model/contracts/rejection.js";
import type { Dataset } from "../../model/plan.js";
import type { Boundary, Row } from "./format.js";
import { type MemberReader, positionText } from "./member-reader.js";
import { release } from "./memory.js";

/** Stands in a page for a row that gave no document. */
const NO_DOCUMENT = encode({});
/** Small rows take more memory as objects than as bytes. */
const MAX_PAGE_ROWS = 20_000;

/** A page whose documents are still being written. */
export interface OpenPage {
  documents: Buffer[];
  placeOf(index: number): string;
}

interface Services {
  reader(): Promise<MemberReader>;
  /** Whether a row has a document's id. */
  membership(): Promise<(document: Buffer) => boolean>;
  openPages: Set<OpenPage>;
  /** The unfit documents, whose reasons name their place already. */
  located: WeakSet<Buffer>;
}

export class FileContents implements Contents {
  constructor(
    private readonly dataset: Dataset,
    private readonly services: Services,
  ) {}

  async *read(range: number, { after, pageBytes }: ReadOptions): AsyncGenerator<Page> {
    const { bounds } = this.dataset;
    const reader = await this.services.reader();
    const repeats = new Map(reader.tally.repeats);
    let rows: Row[] = [];
    let room = 0;
    // Of the batches whose last row is in `rows`. Pages are released in order, so no earlier one needs it then.
    let memory: (Buffer | undefined)[] = [];
    let end: [next: Boundary, row: number] | undefined;
    for await (const batch of reader.read(after ?? bounds[range - 1], bounds[range])) {
      for (let index = 0; index < batch.rows.length; index++) {
        const row = batch.rows[index] as Row;
        if (rows.length === 0) room = pageBytes();
        rows.push(row);
        if (index === batch.rows.length - 1) memory.push(batch.memory);
        room -= (row.document ?? NO_DOCUMENT).length;
        if (room > 0 && rows.length < MAX_PAGE_ROWS) continue;
        yield this.pageOf(reader, repeats, rows, memory, batch.rows[index + 1] ?? batch.next, batch.first + index + 1);
        [rows, memory] = [[], []];
      }
      end = [batch.next, batch.first + batch.rows.length];
    }
    if (end && rows.length > 0) yield this.pageOf(reader, repeats, rows, memory, ...end);
  }

  /** Only ids are on record, so a document that the file has counts as different. That is enough to find extras. */
  async compare(documents: readonly Buffer[]): Promise<Match[]> {
    const has = await this.services.membership();
    return documents.map((document) => (has(document) ? "different" : "missing"));
  }

  count(documents: readonly Buffer[]): number {
    if (this.dataset.layout !== "buckets") return documents.length;
    return documents.reduce((sum, bucket) => sum + measurementsIn(bucket), 0);
  }

  private pageOf(
    reader: MemberReader,
    repeats: ReadonlyMap<number, number>,
    rows: readonly Row[],
    memory: readonly (Buffer | undefined)[],
    next: Boundary,
    nextRow: number,
  ): Page {
    const first = nextRow - rows.length;
    const unfit = new Map<number, Rejection>();
    // Numbers only, so that the rows' objects do not outlive this call.
    const [offsets, lines] = [new Float64Array(rows.length + 1), new Float64Array(rows.length + 1)];
    [offsets[rows.length], lines[rows.length]] = [next.offset, next.line];
    const documents: Buffer[] = [];
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index] as Row;
      const document = row.document ?? NO_DOCUMENT;
      documents.push(document);
      offsets[index] = row.offset;
      lines[index] = row.line;
      const firstLine = repeats.size > 0 ? repeats.get(first + index) : undefined;
      if (!row.document) unfit.set(index, { document, code: RejectCode.badValue, reason: reader.reasonFor(row) });
      else if (firstLine !== undefined) {
        const reason = `${reader.placeOf(row.line)}: It has the same _id as ${reader.lineName(firstLine)}. Each needs an _id of its own.`;
        unfit.set(index, { document, code: RejectCode.duplicateKey, reason });
      }
    }
    const { openPages, located } = this.services;
    for (const { document } of unfit.values()) located.add(document);
    const open = { documents, placeOf: (index: number) => reader.placeOf(lines[index] as number) };
    openPages.add(open);
    return {
      documents,
      unfit,
      positionAfter: (count) =>
        positionText({ offset: offsets[count] as number, line: lines[count] as number }, first + count),
      release() {
        openPages.delete(open);
        for (const bytes of memory) release(bytes);
      },
    };
  }
}
