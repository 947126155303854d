/**
 * The file of `mongodump --archive`: a magic number, a prelude with each collection's metadata, and then blocks. A block
 * is a header that names a collection, its documents and a terminator. The blocks of several collections alternate,
 * and each collection ends with an empty block that holds its checksum.
 */
import { field, type Raw, Type } from "../../../bson/raw.js";
import { bsonFault } from "../../../bson/validate.js";
import type { Refusal } from "../../../model/errors.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { type Input, invalidFile, type ReadRequest, type Row, type Rows } from "../format.js";
import { release } from "../memory.js";
import { rowOf } from "./bson-file.js";
import { type Crc, updateCrc } from "./crc64.js";
import { frames, TERMINATOR } from "./frames.js";
import { BUCKETS } from "./metadata.js";

const MAGIC = 0x8199e26d;
const MAX_PRELUDE_BYTES = 128 * 2 ** 20;
const AGAIN = "Make or fetch the archive again.";

export interface PreludeEntry extends Namespace {
  metadata: string;
}

export function isArchive(head: Buffer): boolean {
  return head.length >= 4 && head.readUInt32LE() === MAGIC;
}

/** The collections, and the offset of the first block. The oplog's database is "". */
export async function readPrelude(input: Input): Promise<{ entries: PreludeEntry[]; end: number }> {
  const entries: PreludeEntry[] = [];
  let end = 4;
  for await (const { documents } of frames(input, end, true)) {
    for (const document of documents) {
      const isHeader = end === 4;
      end += document.length;
      if (document === TERMINATOR) return { entries, end };
      if (isHeader) continue;
      const metadata = textIn(document, "metadata");
      const namespace = namespaceIn(document);
      if (!namespace || metadata === undefined || end > MAX_PRELUDE_BYTES) throw damaged(input, end - document.length);
      entries.push({ ...namespace, metadata });
    }
  }
  throw invalidFile(input.name, `it is cut short, in its list of collections. ${AGAIN}`);
}

/** How far a check of the whole archive has come. It is JSON. */
export interface ArchiveCheck {
  offset: number;
  /** The collection whose block `offset` lies in. Absent between blocks. */
  current?: string | undefined;
  /** The collections that have not ended yet. */
  open: Record<string, { crc: Crc; documents: number }>;
}

export async function startCheck(input: Input): Promise<ArchiveCheck> {
  const { entries, end } = await readPrelude(input);
  const open = entries.map((entry) => [blockName(entry), { crc: [0, 0], documents: 0 }]);
  return { offset: end, open: Object.fromEntries(open) };
}

/**
 * Gives the rows of every collection, and throws if a checksum is wrong or a collection does not end. `check` is up
 * to date after each list of batches, whose memory is freed when the next is asked for.
 */
export async function* checkArchive(
  input: Input,
  check: ArchiveCheck,
  request: Pick<ReadRequest, "writeId">,
): AsyncGenerator<(Rows & { name: string })[]> {
  for await (const { documents, memory } of frames(input, check.offset, true)) {
    const batches: (Rows & { name: string })[] = [];
    let batch: (typeof batches)[number] | undefined;
    for (const document of documents) {
      const { offset, current } = check;
      check.offset += document.length;
      if (document === TERMINATOR) {
        check.current = undefined;
        batch = undefined;
      } else if (current === undefined) {
        check.current = enterBlock(input, check, document, offset);
      } else {
        const open = check.open[current];
        if (!open) throw damaged(input, offset);
        updateCrc(open.crc, document);
        if (!batch) {
          batch = { name: current, rows: [], next: { offset, line: 0 } };
          batches.push(batch);
        }
        batch.rows.push(rowOf(document, offset, ++open.documents, request));
        batch.next.offset = check.offset;
        batch.next.line = open.documents + 1;
      }
    }
    yield batches;
    release(memory);
  }
  const unfinished = check.current ?? Object.keys(check.open)[0];
  if (unfinished !== undefined) {
    throw invalidFile(input.name, `it is cut short, before the end of ${shown(unfinished)}. ${AGAIN}`);
  }
}

/** Reads one collection of a checked archive, from a place inside one of its blocks. */
export async function* readMember(input: Input, name: string, request: ReadRequest): AsyncGenerator<Rows> {
  let { offset, line } = request.from;
  const to = request.to ?? Number.POSITIVE_INFINITY;
  let current: string | undefined = name;
  for await (const { documents, memory } of frames(input, offset, true)) {
    const rows: Row[] = [];
    let end = offset;
    for (const document of documents) {
      if (offset >= to) break;
      if (document === TERMINATOR) current = undefined;
      else if (current === undefined) current = headerIn(input, document, offset);
      else if (current === name) {
        rows.push(rowOf(document, offset, line++, request));
        end = offset + document.length;
      }
      offset += document.length;
    }
    if (rows.length > 0) yield { rows, next: { offset: end, line }, memory };
    else release(memory);
    if (offset >= to) return;
  }
}

/** The name that a collection's blocks and its entry in the prelude have in common. */
function blockName({ database, collection }: Namespace): string {
  return nameOf({
    database,
    collection: collection.startsWith(BUCKETS) ? collection.slice(BUCKETS.length) : collection,
  });
}

function enterBlock(input: Input, check: ArchiveCheck, header: Buffer, offset: number): string {
  const name = headerIn(input, header, offset);
  const open = check.open[name];
  if (!open) throw damaged(input, offset);
  if (!field(header, "EOF")?.decode()) return name;
  const stated = field(header, "CRC");
  const [low, high] = open.crc;
  if (stated?.type !== Type.long || stated.bytes.readInt32LE() !== low || stated.bytes.readInt32LE(4) !== high) {
    throw invalidFile(input.name, `the checksum of ${shown(name)} is wrong, so its documents are damaged. ${AGAIN}`);
  }
  delete check.open[name];
  return name;
}

function headerIn(input: Input, header: Buffer, offset: number): string {
  const namespace = namespaceIn(header);
  if (!namespace) throw damaged(input, offset);
  return blockName(namespace);
}

function namespaceIn(document: Buffer): Namespace | undefined {
  const [database, collection] = [textIn(document, "db"), textIn(document, "collection")];
  return database === undefined || collection === undefined ? undefined : { database, collection };
}

function textIn(document: Buffer, name: string): string | undefined {
  const value: Raw | undefined = bsonFault(document, 1) ? undefined : field(document, name);
  return value?.type === Type.string ? value.bytes.toString("utf8", 4, value.bytes.length - 1) : undefined;
}

function shown(name: string): string {
  return name === ".oplog" ? "the oplog" : name;
}

function damaged(input: Input, offset: number): Refusal {
  return invalidFile(input.name, `it is damaged at byte ${offset}. ${AGAIN}`);
}
