/** The first pass over a CSV file, which finds its encoding and each column's type from all its rows. */
import { isUtf8 } from "node:buffer";
import { TypePath } from "../../../bson/types/paths.js";
import type { Warning } from "../../../model/status.js";
import { type Boundary, type Input, invalidFile, MAX_DEPTH, type Scan, type ScanOptions } from "../format.js";
import { listed, unusedTypes } from "../text/batch.js";
import { type Encoding, encodingOf, Transcoder } from "../text/encoding.js";
import { headOf } from "../text/window.js";
import { MAX_COLUMNS } from "./cells.js";
import { declaredTypeOf } from "./columns.js";
import { dialectOf, looksLikeValue } from "./dialect.js";
import { columnsOf, stepsOf, typesOf } from "./header.js";
import { type Evidence, inferred, isPlainText, needsEvidence, noEvidence, observe, refined } from "./inference.js";
import { CsvRecords, type CsvSchema } from "./records.js";

/** The header must end within this, and a preview reads no further. */
const HEAD_BYTES = 2 ** 20;
const MOST_DOUBTS = 20;

interface Progress {
  next: Boundary;
  evidence: Evidence[];
  shortRows: number;
  /** Of the rows that are not ASCII, how many are valid UTF-8 and how many are not. */
  valid: number;
  invalid: number;
}

export async function scan(input: Input, options: ScanOptions): Promise<Scan<CsvSchema> | { progress: unknown }> {
  const head = await headOf(input, HEAD_BYTES);
  const marked = encodingOf(head);
  let table = tableOf(input, head, marked.encoding, options);
  const progress = (options.progress as Progress | undefined) ?? {
    ...{ next: table.start, evidence: table.schema.columns.map(noEvidence), shortRows: 0 },
    ...{ valid: 0, invalid: table.isUtf8 ? 0 : 1 },
  };
  const isWhole = await readOn(input, table.schema, progress, options);
  if (!isWhole && !options.preview) return { progress };

  // A few damaged rows in a file of UTF-8 are bad rows, and no reason to read the others differently.
  if (marked.encoding === "utf-8" && marked.start === 0 && progress.invalid > progress.valid) {
    table = tableOf(input, head, "windows-1252", options);
    table.notes.push("It is not UTF-8, and is read as Windows-1252. If it has another code page, save it as UTF-8.");
  } else if (!table.isUtf8) {
    throw invalidFile(input.name, "the header is not valid in the file's encoding. Save the file as UTF-8.");
  }
  const { schema, notes, start, renamed } = table;
  const named = [...renamed].filter(([index]) => progress.evidence[index]?.example !== "").map(([, name]) => name);
  if (named.length > 0) notes.push(`Columns without a name, or with a repeated one, are named ${listed(named)}.`);
  if (progress.shortRows > 0) {
    notes.push(`Rows with fewer cells than the header (${progress.shortRows} found) lack their last fields.`);
  }
  const warnings: Warning[] = notes.map((note) => ({ code: "file_layout", message: `${input.name}: ${note}` }));
  warnings.push(...settleTypes(input, schema, progress.evidence), ...unusedTypes(table.types, input.name));
  schema.isRagged = progress.shortRows > 0;
  return { schema, warnings, start };
}

/** What the head of the file says: its dialect, and its columns with the types that are declared. */
function tableOf(input: Input, head: Buffer, encoding: Encoding, { source }: ScanOptions) {
  const { start: mark } = encodingOf(head);
  const transcoder = new Transcoder(encoding);
  const text = transcoder.convert(head.subarray(mark));
  const [bytes, isLast] = [Buffer.concat([text], text.length + 1), head.length < HEAD_BYTES];
  const { separator, titles, header } = dialectOf({ bytes, end: text.length, isLast });
  const refuse = (fault: string): Error => invalidFile(input.name, fault, header?.line);
  if (!header && !isLast) throw refuse("no header ends within its first megabyte. Check that it is CSV or JSON.");
  if (header?.isFlawed) throw refuse("a quote in the header is not closed, or text follows it. Correct the header.");
  if (header && header.count > MAX_COLUMNS) throw refuse(`it has more than ${MAX_COLUMNS} columns. Export fewer.`);
  if (header?.texts.some((name) => name.includes("\0"))) throw refuse("the header has a null character. Remove it.");

  const { columns, renamed } = columnsOf(header?.texts ?? []);
  const types = TypePath.of(source.types);
  for (const column of columns) {
    if (stepsOf(column.name, columns.length).length > MAX_DEPTH) {
      throw refuse(`the column ${listed([column.name])} nests more than ${MAX_DEPTH} levels deep. Rename it.`);
    }
    const node = typesOf(column.name, types);
    if (node?.type) column.type = node.type.spec;
    if (node) markUsed(node, !node.type || node.type.name === "json");
    const fault = declaredTypeOf(column);
    if (typeof fault === "string")
      throw refuse(`the type of the column "${column.name}" ${fault}. Correct the header.`);
  }

  const notes: string[] = [];
  if (titles.length > 0) {
    const shown = listed(titles.map(({ texts }) => texts.join(" ").trim()));
    notes.push(`The header is taken to be line ${header?.line}. The title above it is not copied: ${shown}.`);
  }
  if (header?.texts.some(looksLikeValue)) {
    notes.push(
      `Line ${header.line} is taken as the header, but has values: ${listed(header.texts)}. If it is a row, add a header.`,
    );
  }
  const end = header?.end ?? text.length;
  const schema: CsvSchema = {
    ...{ encoding, separator, columns, types: source.types },
    ...{ quotesAll: header?.isQuoted ?? false, isRagged: false },
  };
  const start = { offset: mark + transcoder.sourceLength(bytes, 0, end), line: header?.nextLine ?? 1 };
  return { schema, start, notes, renamed, types, isUtf8: isUtf8(bytes.subarray(titles.at(-1)?.end ?? 0, end)) };
}

/** Paths below a column lie inside its JSON, which this pass does not search. */
function markUsed(node: TypePath, isDeep: boolean): void {
  node.isUsed = true;
  if (isDeep) for (const child of node.children.values()) markUsed(child, true);
}

/** Adds rows to `progress` until the deadline, and tells whether it reached the end of the file. */
async function readOn(input: Input, schema: CsvSchema, progress: Progress, options: ScanOptions): Promise<boolean> {
  const records = new CsvRecords(input, schema, progress.next);
  const first = progress.next.offset;
  schema.isRagged = progress.shortRows > 0;
  try {
    while (await records.advance()) {
      observeRows(records, schema, progress);
      if (records.window.isLast) break;
      const next = records.boundary();
      progress.next = next;
      if (options.preview ? next.offset > HEAD_BYTES : next.offset > first && Date.now() >= options.deadline)
        return false;
    }
    return true;
  } finally {
    await records.window.close();
  }
}

function observeRows(records: CsvRecords, schema: CsvSchema, progress: Progress): void {
  const { cells, window } = records;
  const { evidence } = progress;
  const isObserved = schema.columns.map(({ type }) => type === undefined || needsEvidence(type));
  const isDeclared = schema.columns.map(({ type }) => type !== undefined);
  while (records.next()) {
    if (!cells.isAscii) progress[isUtf8(window.bytes.subarray(records.start, records.end)) ? "valid" : "invalid"]++;
    if (records.fault()) continue;
    if (cells.count < evidence.length) {
      progress.shortRows++;
      schema.isRagged = true;
    }
    for (let index = 0; index < cells.filled; index++) {
      const column = evidence[index] as Evidence;
      if (isObserved[index] && (!isPlainText(column) || isDeclared[index])) observe(column, cells, index);
    }
  }
}

/** Gives each column its final type, and warns of those that stay text. */
function settleTypes(input: Input, schema: CsvSchema, evidence: readonly Evidence[]): Warning[] {
  const doubts: { name: string; message: string }[] = [];
  schema.columns = schema.columns.map((column, index) => {
    const seen = evidence[index] as Evidence;
    if (column.type !== undefined) return refined(column, seen);
    const { doubt, ...found } = inferred(column.name, seen, schema.separator);
    const message = `The column "${column.name}", with values such as ${JSON.stringify(seen.example)}, stays text: ${doubt}.`;
    if (doubt) doubts.push({ name: column.name, message });
    return { ...found, isInferred: true };
  });
  const messages = doubts.slice(0, MOST_DOUBTS).map(({ message }) => message);
  const others = doubts.slice(MOST_DOUBTS).map(({ name }) => name);
  if (others.length > 0) messages.push(`The columns ${listed(others)} stay text for such reasons too.`);
  return messages.map((message) => ({ code: "kept_as_text", message: `${input.name}: ${message}` }));
}
