/** The part of a text file that is being parsed, as UTF-8. It holds a chunk, or one record if that is longer. */
import { type Input, invalidFile, MAX_RECORD_BYTES } from "../format.js";
import { release } from "../memory.js";
import { type Encoding, Transcoder } from "./encoding.js";

const SHOWN_BYTES = 300;
const GROWTH = 4;

export class TextWindow {
  /** Has a zero byte at `end`, so that a parser's loops need not test the offset. */
  bytes: Buffer = Buffer.alloc(1);
  end = 0;
  /** Whether the file ends at `end`. */
  isLast = false;
  /** The memory of `bytes`. It is reused, so no row may point into it. */
  private store: Buffer = this.bytes;
  private readonly chunks: AsyncIterator<Buffer>;
  private readonly transcoder: Transcoder;
  /** The place in `bytes` that is at `offset` in the file. */
  private mark = 0;

  constructor(
    readonly input: Input,
    encoding: Encoding,
    private offset: number,
  ) {
    this.chunks = input.chunks(offset)[Symbol.asyncIterator]();
    this.transcoder = new Transcoder(encoding);
  }

  /**
   * Drops what comes before `from`, the start of an unfinished record on `line`, and reads more. It multiplies
   * that record's text, so that parsing it again each time takes linear time in all.
   */
  async advance(from: number, line: number): Promise<void> {
    const kept = this.end - from;
    if (kept > MAX_RECORD_BYTES) {
      const fault = `a record is longer than the limit of ${MAX_RECORD_BYTES / 2 ** 20} MB. Look for a quote or a bracket that is not closed.`;
      throw invalidFile(this.input.name, fault, line);
    }
    this.offsetOf(from);
    const wanted = Math.min(GROWTH * kept, MAX_RECORD_BYTES);
    let length = kept;
    this.store.copyWithin(0, from, this.end);
    while (length <= wanted && !this.isLast) {
      const next = await this.chunks.next();
      if (next.done) this.isLast = true;
      else {
        const text = this.transcoder.convert(next.value);
        if (length + text.length >= this.store.length) {
          const larger = Buffer.allocUnsafe(Math.max(wanted, length) + 2 * text.length + 1);
          this.store.copy(larger, 0, 0, length);
          this.store = larger;
        }
        length += text.copy(this.store, length);
        release(next.value);
      }
    }
    if (this.isLast && this.transcoder.pending.length > 0) throw cutShort(this.input, "a character", line);
    this.store[length] = 0;
    this.bytes = this.store.subarray(0, length + 1);
    this.end = length;
    this.mark = 0;
  }

  /** The file's offset for a place in `bytes`. It counts from the place that was last asked for. */
  offsetOf(at: number): number {
    const { transcoder, bytes, mark } = this;
    this.offset += at >= mark ? transcoder.sourceLength(bytes, mark, at) : -transcoder.sourceLength(bytes, at, mark);
    this.mark = at;
    return this.offset;
  }

  /** The start of a bad row, for its reject. */
  excerpt(from: number, to: number): string {
    return this.bytes.toString("utf8", from, Math.min(to, from + SHOWN_BYTES)).trimEnd();
  }

  async close(): Promise<void> {
    await this.chunks.return?.();
  }
}

export function cutShort(input: Input, inside: string, line: number): Error {
  return invalidFile(input.name, `the file is cut short: it ends inside ${inside}. Export or copy it again.`, line);
}

/** A file's first `length` bytes, or all of a shorter one. */
export async function headOf(input: Input, length: number): Promise<Buffer> {
  const parts: Buffer[] = [];
  let read = 0;
  for await (const chunk of input.chunks(0)) {
    parts.push(chunk);
    read += chunk.length;
    if (read >= length) break;
  }
  return Buffer.concat(parts, Math.min(read, length));
}
