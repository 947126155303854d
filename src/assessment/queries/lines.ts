/** Splits a stream of bytes into lines, in bounded memory. It may be gzipped, and in UTF-8 or UTF-16. */
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";

export type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** The rest of a longer line is dropped. A server cuts its lines at 10 kB, unless that setting was raised. */
export const MAX_LINE = 1_000_000;
const PIECE_BYTES = 1 << 16;

export async function eachLine(bytes: Bytes, take: (line: string) => void): Promise<void> {
  let [head, chunks] = await peek(bytes);
  if (head[0] === 0x1f && head[1] === 0x8b) {
    // An error of either stream destroys the last one, and so is thrown by the loop below.
    [head, chunks] = await peek(pipeline(chunks, createGunzip({ chunkSize: PIECE_BYTES }), () => undefined));
  }
  const decoder = new TextDecoder(encodingOf(head));
  let start = "";
  try {
    for await (const chunk of chunks) {
      for (let offset = 0; offset < chunk.length; offset += PIECE_BYTES) {
        const piece = decoder.decode(chunk.subarray(offset, offset + PIECE_BYTES), { stream: true });
        // A carriage return ends a line only where there are no line feeds, since a text log prints it inside strings too.
        const text = piece.includes("\n") ? piece : piece.replaceAll("\r", "\n");
        let from = 0;
        for (let end = text.indexOf("\n"); end >= 0; end = text.indexOf("\n", from)) {
          take(start.length < MAX_LINE ? start + text.slice(from, end) : start);
          start = "";
          from = end + 1;
        }
        if (start.length < MAX_LINE) start += text.slice(from);
      }
    }
  } finally {
    if (start) take(start);
  }
}

/** PowerShell writes UTF-16 when it redirects output. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  return (first === 0xfe && second === 0xff) || (first === 0 && second) ? "utf-16be" : "utf-8";
}

/** The first two bytes or more, and the whole stream. */
async function peek(bytes: Bytes): Promise<[Uint8Array, AsyncIterable<Uint8Array>]> {
  const chunks = (async function* () {
    yield* bytes;
  })();
  let head: Uint8Array = new Uint8Array();
  while (head.length < 2) {
    const next = await chunks.next();
    if (next.done) break;
    head = head.length > 0 ? Buffer.concat([head, next.value]) : next.value;
  }
  const whole = async function* () {
    yield head;
    yield* chunks;
  };
  return [head, whole()];
}
