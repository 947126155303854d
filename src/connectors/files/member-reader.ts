/** Reads the rows of a scanned collection between two positions. */
import { nameOf } from "../../model/selection.js";
import { readMember } from "./dump/archive.js";
import type { Boundary, Row, Rows } from "./format.js";
import { ARCHIVE, formatOf } from "./input.js";
import type { Member } from "./member.js";
import { RowIds, writeId } from "./row-ids.js";
import { type ScanState, type ScanSubject, scannedInput } from "./scan/file-scan.js";
import { emptyTally, type Tally } from "./scan/tally.js";

/** A boundary, and how many rows lie before it. */
export interface Position extends Boundary {
  row: number;
}

export function positionText({ offset, line }: Boundary, row: number): string {
  return `${offset}:${line}:${row}`;
}

export function positionIn(text: string): Position {
  const [offset = 0, line = 0, row = 0] = text.split(":").map(Number);
  return { offset, line, row };
}

export class MemberReader {
  readonly tally: Tally;

  /** `subject` is absent for a member that has no file. */
  constructor(
    private readonly member: Member,
    private readonly subject: ScanSubject | undefined,
    readonly scan: ScanState,
  ) {
    this.tally = scan.tallies?.[nameOf(member)] ?? emptyTally();
  }

  /** `first` is the number of a batch's first row. Without `to`, it reads as far as the scan did. */
  async *read(after: string | undefined, to: string | undefined): AsyncGenerator<Rows & { first: number }> {
    const { subject, tally, scan } = this;
    const [offset = 0, line = 0] = tally.marks[0] ?? [];
    const { row, ...from } = after === undefined ? { offset, line, row: 0 } : positionIn(after);
    const end = to === undefined ? { ...tally.end, row: tally.rows } : positionIn(to);
    if (!subject || row >= end.row) return;

    const isArchive = subject.file.format === ARCHIVE;
    const isLast = to === undefined && scan.isRead && !isArchive;
    const request = { from, to: isLast ? undefined : end.offset, writeId, isValid: tally.bad === 0 };
    const [input, ids] = [scannedInput(subject, scan), new RowIds(subject.job.target.id)];
    const batches = isArchive
      ? readMember(input, nameOf(this.member), request)
      : formatOf(subject.file).read(input, scan.schema, request);
    let first = row;
    for await (const batch of batches) {
      ids.assign(batch.rows, first, tally.seed);
      if (batch.rows.length > 0) yield { ...batch, first };
      first += batch.rows.length;
    }
  }

  /** Ascending positions that split the rows between two row numbers into at most `parts` of about equal length. */
  bounds(parts: number, fromRow = 0, toRow = this.tally.rows): string[] {
    const { marks, every } = this.tally;
    const chosen = Array.from({ length: parts - 1 }, (_, index) =>
      Math.round((fromRow + ((index + 1) * (toRow - fromRow)) / parts) / every),
    );
    return [...new Set(chosen)].flatMap((mark) => {
      const [row, [offset, line] = []] = [mark * every, marks[mark]];
      const isInside = row > fromRow && row < toRow && offset !== undefined && line !== undefined;
      return isInside ? positionText({ offset, line }, row) : [];
    });
  }

  /** Such as "people.csv, line 7". */
  placeOf(line: number): string {
    return `${this.subject?.file.path}, ${this.lineName(line)}`;
  }

  lineName(line: number): string {
    const format = this.subject?.file.format;
    if (format === ARCHIVE) return `document ${line} of ${nameOf(this.member)}`;
    return `${format === "bson" ? "document" : "line"} ${line}`;
  }

  /** Why a row without a document has none. */
  reasonFor({ line, bad }: Row): string {
    return `${this.placeOf(line)}: ${bad?.reason}${bad?.text ? ` The row: ${bad.text}` : ""}`;
  }
}
