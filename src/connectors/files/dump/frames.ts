/** Splits a stream into the BSON documents that lie end to end in it. */
import { type Input, invalidFile } from "../format.js";
import { release } from "../memory.js";

/** A server's own limit on what it stores or logs: 16 MB and 16 KB. */
export const MAX_BSON_BYTES = 16 * 2 ** 20 + 16 * 1024;
/** Ends a block of an archive. It is given as this very buffer. */
export const TERMINATOR: Buffer = Buffer.of(255, 255, 255, 255);

export interface Frames {
  documents: Buffer[];
  /** The chunk that they lie in. No later frame needs it. */
  memory: Buffer;
}

/** Gives the frames of each chunk. They are adjacent, so their lengths add up to their offsets. */
export async function* frames(input: Input, offset: number, hasTerminators = false): AsyncGenerator<Frames> {
  let start = offset;
  const lengthAt = (bytes: Buffer, at: number): number => {
    const length = bytes.readInt32LE(at);
    if (length >= 5 && length <= MAX_BSON_BYTES) return length;
    if (length === -1 && hasTerminators) return 4;
    const fault = `it is damaged at byte ${start}, where a document of ${length} bytes would start. The limit is 16 MB. Make or fetch the dump again.`;
    throw invalidFile(input.name, fault);
  };
  let found: Buffer[] = [];
  const add = (frame: Buffer): void => {
    if (frame[frame.length - 1] !== 0 && frame.length > 4) {
      const fault = `it is damaged at byte ${start}, where a document does not end as its length says. Make or fetch the dump again.`;
      throw invalidFile(input.name, fault);
    }
    found.push(frame.length === 4 ? TERMINATOR : frame);
    start += frame.length;
  };
  // The start of a frame that earlier chunks did not complete.
  let pieces: Buffer[] = [];
  let held = 0;

  for await (const chunk of input.chunks(offset)) {
    let at = 0;
    if (held > 0) {
      pieces.push(chunk);
      held += chunk.length;
      const length = held < 4 ? Number.POSITIVE_INFINITY : lengthAt(Buffer.concat(pieces, 4), 0);
      if (held < length) continue;
      add(Buffer.concat(pieces, length));
      for (const piece of pieces.slice(0, -1)) release(piece);
      at = chunk.length - (held - length);
    }
    while (at + 4 <= chunk.length) {
      const end = at + lengthAt(chunk, at);
      if (end > chunk.length) break;
      add(chunk.subarray(at, end));
      at = end;
    }
    held = chunk.length - at;
    pieces = held > 0 ? [Buffer.from(chunk.subarray(at))] : [];
    if (found.length > 0) yield { documents: found, memory: chunk };
    found = [];
  }
  if (held > 0)
    throw invalidFile(input.name, `it is cut short, in the document at byte ${start}. Make or fetch it again.`);
}
