/** JSON as mongoexport, Compass and the shells write it. */
import { Byte } from "../../../bson/json/scanner.js";
import { TypePath, type Types } from "../../../bson/types/paths.js";
import type { Format, Input, ReadRequest, Rows } from "../format.js";
import { unusedTypes } from "../text/batch.js";
import { type Encoding, encodingOf, textOfHead } from "../text/encoding.js";
import { headOf, TextWindow } from "../text/window.js";
import { JsonRecords } from "./records.js";
import type { Framing } from "./recovery.js";

interface JsonSchema extends Framing {
  encoding: Encoding;
  /** The offset after the byte order mark. */
  start: number;
  types?: Types | undefined;
}

const HEAD_BYTES = 64 * 1024;
/** How much is read to see whether the paths of `source.types` exist. */
const SAMPLE_BYTES = 2 ** 20;
const COMMENTS = /^(?:\s|\/\/.*|\/\*[\s\S]*?\*\/)*/;

export const json: Format<JsonSchema> = {
  name: "json",

  detect(head) {
    const text = textOfHead(head).replace(COMMENTS, "");
    if (/^(?:$|\{\s*(?:$|["'}/]|[^\s:,;]+\s*:)|\[\s*(?:$|[{[\]"/]|(?:-?[\d.]+|null)\s*[,\]]))/.test(text)) return true;
    // A first line that is damaged, or a tool's log line, does not make the rest CSV.
    // In a quoted cell the quotes would be doubled, and a header with tabs may have JSON in its first column.
    return /^(?:[^\t\n]*\n){1,5}?(?:\[\s*)?\{\s*"[^"\r\n]+"\s*:/.test(text.replace(/[\r\n]+/g, "\n"));
  },

  async scan(input, { source }) {
    const head = await headOf(input, HEAD_BYTES);
    const text = textOfHead(head);
    const schema: JsonSchema = {
      ...encodingOf(head),
      isArray: text.replace(COMMENTS, "").startsWith("["),
      newline: /\r./s.test(text) && !text.includes("\n") ? Byte.carriageReturn : Byte.lineFeed,
      indent: /(?:^|[\r\n])([ \t]*)$/.exec(text.slice(0, Math.max(0, text.indexOf("{"))))?.[1]?.length ?? 0,
      types: source.types,
    };
    const start = { offset: schema.start, line: 1 };
    const types = TypePath.of(source.types);
    if (types) {
      for await (const { next } of read(input, schema, { from: start, to: undefined, writeId() {} }, types)) {
        if (next.offset > SAMPLE_BYTES || types.unused().length === 0) break;
      }
    }
    return { schema, start, warnings: unusedTypes(types, `the first megabyte of ${input.name}`) };
  },

  read: (input, schema, request) => read(input, schema, request, TypePath.of(schema.types)),
};

async function* read(input: Input, schema: JsonSchema, request: ReadRequest, types?: TypePath): AsyncGenerator<Rows> {
  const window = new TextWindow(input, schema.encoding, request.from.offset);
  try {
    yield* new JsonRecords(window, schema, types, request, request.from.offset === schema.start).batches();
  } finally {
    await window.close();
  }
}
