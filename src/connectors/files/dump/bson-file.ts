/** A `.bson` file: documents end to end. A row's `line` is the number of its document. */
import { idOf, Type, withIdFirst } from "../../../bson/raw.js";
import { bsonFault } from "../../../bson/validate.js";
import { type Format, MAX_DEPTH, type ReadRequest, type Row } from "../format.js";
import { frames, MAX_BSON_BYTES } from "./frames.js";

const ID_NAME = Buffer.from("_id\0");
const ID_WORD = ID_NAME.readUInt32LE();
/** The type, the name and the value. */
const OBJECT_ID_FIELD_BYTES = 17;
const REASONS = {
  invalid: "It is not valid BSON, so the file is damaged there.",
  "too deep": `It is nested more than ${MAX_DEPTH} levels deep, which is MongoDB's limit.`,
};

export const bson: Format = {
  name: "bson",

  detect(head) {
    const length = head.length >= 5 ? head.readInt32LE() : 0;
    if (length < 5 || length > MAX_BSON_BYTES) return false;
    if (length <= head.length) return head[length - 1] === 0;
    // Text in UTF-16 can pass for a length, but not for a type and a name too.
    const [type = 0, initial = 0] = head.subarray(4);
    return type >= Type.double && type <= Type.decimal && initial !== 0;
  },

  scan: async () => ({ schema: null, warnings: [], start: { offset: 0, line: 1 } }),

  async *read(input, _schema, request) {
    let { offset, line } = request.from;
    const to = request.to ?? Number.POSITIVE_INFINITY;
    for await (const { documents, memory } of frames(input, offset)) {
      const rows: Row[] = [];
      for (const document of documents) {
        if (offset >= to) break;
        rows.push(rowOf(document, offset, line++, request));
        offset += document.length;
      }
      yield { rows, next: { offset, line }, memory };
      if (offset >= to) return;
    }
  },
};

export function rowOf(stored: Buffer, offset: number, line: number, request: Omit<ReadRequest, "from" | "to">): Row {
  const fault = request.isValid ? undefined : bsonFault(stored, MAX_DEPTH);
  if (fault) return { offset, line, bad: { reason: REASONS[fault], text: "" } };
  if (stored.length >= 10 && stored.readUInt32LE(5) === ID_WORD) return { offset, line, document: stored };
  if (idOf(stored)) return { offset, line, document: withIdFirst(stored) };
  const document = Buffer.allocUnsafe(stored.length + OBJECT_ID_FIELD_BYTES);
  document.writeInt32LE(document.length);
  document[4] = Type.objectId;
  ID_NAME.copy(document, 5);
  request.writeId(document, 9, offset);
  stored.copy(document, 4 + OBJECT_ID_FIELD_BYTES, 4);
  return { offset, line, document };
}
