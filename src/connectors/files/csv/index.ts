/** CSV and TSV, as mongoexport, Compass and spreadsheets save them. */
import { isUtf8 } from "node:buffer";
import { TypePath } from "../../../bson/types/paths.js";
import { BsonWriter } from "../../../bson/writer.js";
import type { Format, ReadRequest, Row, Rows } from "../format.js";
import { handOver } from "../memory.js";
import { BATCH, NOT_UTF8 } from "../text/batch.js";
import { textOfHead } from "../text/encoding.js";
import { DocumentMaker } from "./documents.js";
import { CsvRecords, type CsvSchema } from "./records.js";
import { scan } from "./scan.js";

/** A longer record is always made whole, to see whether its document is too large. */
const MAX_PARTIAL_BYTES = 2 ** 20;

export const csv: Format<CsvSchema> = {
  name: "csv",

  /** Any text that is not markup. Binary data has control characters from its first bytes on. */
  detect(head) {
    const text = textOfHead(head).slice(0, 4096);
    const controls = text.match(/(?![\t\n\r\x7f-\x9f])\p{Cc}/gu)?.length ?? 0;
    const isOtherFormat = /^\s*(<[?!a-z][^,;\t\n]*>|%PDF-)/i.test(text) || /^[^\r\n]*\0/.test(text);
    return !isOtherFormat && controls <= 2 + text.length / 50;
  },

  scan,

  async *read(input, schema, request) {
    const records = new CsvRecords(input, schema, request.from);
    const maker = new DocumentMaker(records.cells, schema.columns, TypePath.of(schema.types), schema.quotesAll);
    try {
      while (await records.advance()) {
        for (let batch = batchOf(records, maker, request); batch; batch = batchOf(records, maker, request)) {
          if (batch.rows.length > 0) yield batch;
          if (batch.next.offset >= (request.to ?? Number.POSITIVE_INFINITY)) return;
        }
      }
    } finally {
      await records.window.close();
    }
  },
};

/** `undefined` if the window has no more whole records. */
function batchOf(records: CsvRecords, maker: DocumentMaker, request: ReadRequest): Rows | undefined {
  const { cells, window } = records;
  const { to = Number.POSITIVE_INFINITY } = request;
  const writer = new BsonWriter();
  const rows: Row[] = [];
  while (writer.at < BATCH.bytes && rows.length < BATCH.rows && records.next()) {
    const { start, end, line } = records;
    const offset = window.offsetOf(start);
    if (offset >= to) return { rows, next: { offset, line }, memory: handOver(writer.buffer) };
    if (rows.length === 0) writer.room(Math.min(BATCH.bytes, 2 * (window.end - start)));
    const fault = cells.isAscii || isUtf8(window.bytes.subarray(start, end)) ? records.fault() : NOT_UTF8;
    const isPartial = request.idsOnly === true && end - start < MAX_PARTIAL_BYTES;
    const document = fault === undefined ? maker.make(writer, offset, request, isPartial) : undefined;
    if (document) rows.push({ offset, line, document, omitted: isPartial ? maker.omittedBytes() : 0 });
    else rows.push({ offset, line, bad: { reason: `${fault ?? maker.fault}.`, text: window.excerpt(start, end) } });
  }
  return rows.length > 0 ? { rows, next: records.boundary(), memory: handOver(writer.buffer) } : undefined;
}
