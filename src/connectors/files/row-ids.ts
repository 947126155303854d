/**
 * Gives rows without an `_id` one: from `target.id`, or else an ObjectId of six bytes that stand for the file and six
 * that number the row. So a row keeps its id when another is corrected, or rows are added at the end.
 */
import { hash, randomBytes } from "node:crypto";
import { encode } from "../../bson/raw.js";
import { hasAt } from "../../bson/types/bytes.js";
import { DOCUMENT_ROWS } from "../../model/contracts/document-rows.js";
import { UnfitRow } from "../../model/contracts/feed.js";
import { compileTemplate } from "../../model/template.js";
import { MAX_BSON_BYTES } from "./dump/frames.js";
import type { Input, Row } from "./format.js";
import { bytesAt } from "./input.js";
import { baseName } from "./storage/root.js";

/** A format does not know a row's number, so it writes this, and `RowIds` replaces it. */
const PLACEHOLDER = randomBytes(12);
const [ID_AT, ID_END] = [9, 21];
const MAX_SEED_BYTES = 4096;

export function writeId(into: Buffer, at: number): void {
  into.set(PLACEHOLDER, at);
}

export function lacksId({ document }: Row): boolean {
  if (document === undefined || document.length <= ID_END) return false;
  return hasAt(document, ID_AT, PLACEHOLDER);
}

/** From the file's name and first row, so that another file loaded into the same collection gets other ids. */
export async function seedOf(input: Input, [from, to]: readonly [number, number]): Promise<string> {
  const first = (await bytesAt(input, from, Math.min(to - from, MAX_SEED_BYTES))).toString("latin1");
  const name = baseName(input.name).replace(/\.gz$/i, "");
  // What separates it from the next row depends on whether there is one.
  return hash("sha256", `${name}/${first.replace(/[\s\0,\]]/g, "")}`).slice(0, 12);
}

export class RowIds {
  private readonly fromTemplate: ((document: Buffer) => string) | undefined;

  constructor(template: string | undefined) {
    this.fromTemplate = template === undefined ? undefined : compileTemplate(template, "target.id", DOCUMENT_ROWS);
  }

  /** Completes the rows in place, of which the first has the number `first`. One that cannot be stored becomes bad. */
  assign(rows: readonly Row[], first: number, seed = ""): void {
    const prefix = Buffer.from(seed, "hex");
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index] as Row;
      if (!row.document) continue;
      if (this.fromTemplate) applyTemplate(row, row.document, this.fromTemplate);
      else if (lacksId(row)) {
        row.document.set(prefix, ID_AT);
        row.document.writeUIntBE(first + index + 1, ID_AT + 6, 6);
      }
      if (row.document && row.document.length > MAX_BSON_BYTES) {
        reject(row, `It makes a document of ${row.document.length} bytes, and MongoDB's limit is 16 MB.`);
      }
    }
  }
}

function applyTemplate(row: Row, document: Buffer, idOf: (document: Buffer) => string): void {
  if (!lacksId(row)) {
    reject(row, "It has an _id, and target.id gives one too. Leave target.id out.");
    return;
  }
  try {
    row.document = Buffer.concat([encode({ _id: idOf(document) }).subarray(0, -1), document.subarray(ID_END)]);
    row.document.writeInt32LE(row.document.length);
  } catch (error) {
    if (!(error instanceof UnfitRow)) throw error;
    reject(row, `${error.message}.`);
  }
}

function reject(row: Row, reason: string): void {
  row.document = undefined;
  row.bad = { reason, text: "" };
}
