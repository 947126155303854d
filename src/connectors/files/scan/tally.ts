/** What a scan learns about one collection from its rows. */
import { NUMBERS } from "../../../bson/id-identity.js";
import { field, fields, Raw, Type } from "../../../bson/raw.js";
import type { ScanStore } from "../../../model/contracts/scan.js";
import type { Boundary, Input, Row, Rows } from "../format.js";
import type { Member } from "../member.js";
import { lacksId, type RowIds, seedOf } from "../row-ids.js";
import { hashId, RECORD_WORDS } from "./id-hashes.js";

const MAX_MARKS = 512;

/** It is JSON. */
export interface Tally {
  rows: number;
  bytes: number;
  bad: number;
  /** Where row number `index * every` starts. Ranges are cut at these. */
  marks: [offset: number, line: number][];
  every: number;
  /** The boundary after the last row. */
  end?: Boundary;
  firstRow?: [from: number, to: number];
  /** Present if a row has no id. */
  seed?: string;
  /** The names of the blobs of `IdRecords`. */
  records: string[];
  repeats: [row: number, firstLine: number][];
  /** The TTL indexes whose field holds a number. */
  numericTtl: string[];
}

export function emptyTally(): Tally {
  return { rows: 0, bytes: 0, bad: 0, marks: [], every: 1, records: [], repeats: [], numericTtl: [] };
}

export interface TallyRules {
  input: Input;
  ids: RowIds;
  /** Absent if ids are not recorded. */
  records: { store: ScanStore; prefix: string } | undefined;
  /** Whether to look for numbers in the fields of TTL indexes. */
  checksTtl: boolean;
}

export class Tallier {
  private readonly ttlIndexes: [name: string, path: string[]][];
  private pending: Buffer[] = [];
  private pendingRows = 0;

  constructor(
    private readonly tally: Tally,
    member: Member,
    private readonly rules: TallyRules,
  ) {
    const indexes = rules.checksTtl ? member.definition.indexes.map((index) => Raw.fromText(index).bytes) : [];
    this.ttlIndexes = indexes
      .filter((index) => field(index, "expireAfterSeconds"))
      .map((index) => {
        const path = fields((field(index, "key") as Raw).bytes)[0]?.[0] ?? "";
        return [String(field(index, "name")?.decode()), path.split(".")];
      });
  }

  async add({ rows, next }: Rows): Promise<void> {
    const { tally, rules } = this;
    const [first, second = next] = rows;
    if (!first) return;
    tally.firstRow ??= [first.offset, second.offset];
    if (tally.seed === undefined && rows.some(lacksId)) tally.seed = await seedOf(rules.input, tally.firstRow);
    rules.ids.assign(rows, tally.rows, tally.seed);
    for (const [name, path] of this.ttlIndexes) {
      const hasNumber = ({ document }: Row): boolean => !!document && holdsNumber(Raw.document(document), path);
      if (!tally.numericTtl.includes(name) && rows.some(hasNumber)) tally.numericTtl.push(name);
    }
    const records = this.count(rows);
    tally.end = { ...next };
    if (!rules.records) return;
    this.pending.push(Buffer.from(records.buffer));
    this.pendingRows += rows.length;
  }

  /** Call this before the tally is saved. */
  async flush(): Promise<void> {
    const { tally, rules, pending, pendingRows } = this;
    if (!rules.records || pendingRows === 0) return;
    // Named by its rows, so that a duplicate of this activity writes the same bytes under the same name.
    const name = `${rules.records.prefix}-${tally.rows - pendingRows}-${tally.rows}`;
    await rules.records.store.putBytes(name, pending);
    tally.records.push(name);
    [this.pending, this.pendingRows] = [[], 0];
  }

  private count(rows: readonly Row[]): Int32Array {
    const { tally } = this;
    const records = new Int32Array(rows.length * RECORD_WORDS);
    for (let index = 0; index < rows.length; index++, tally.rows++) {
      const { document, offset, line, omitted = 0 } = rows[index] as Row;
      if (tally.rows === tally.marks.length * tally.every && tally.marks.push([offset, line]) > MAX_MARKS) {
        tally.marks = tally.marks.filter((_, mark) => mark % 2 === 0);
        tally.every *= 2;
      }
      if (!document) {
        tally.bad++;
        continue;
      }
      tally.bytes += document.length + omitted;
      hashId(document, records, index * RECORD_WORDS);
      records[index * RECORD_WORDS + 3] = line;
    }
    return records;
  }
}

function holdsNumber(value: Raw, path: readonly string[]): boolean {
  if (value.type === Type.array) return fields(value.bytes).some(([, item]) => holdsNumber(item, path));
  const [name, ...rest] = path;
  if (name === undefined) return NUMBERS.has(value.type);
  const inner = value.type === Type.object ? field(value.bytes, name) : undefined;
  return inner !== undefined && holdsNumber(inner, rest);
}
