/** Frees the memory of large messages at once, without waiting for the garbage collector. */
import { free } from "../../../bson/memory.js";

export { free };

/** A smaller reply is cheap enough to leave to the garbage collector. */
const MIN_RELEASED_BYTES = 64 * 1024;
const HEADER_BYTES = 16;
/** An OP_MSG's flags, and the kind of its one section. */
const PREAMBLE_BYTES = 5;
/** The buffers that hold one reply and nothing else. */
const releasable = new WeakSet<ArrayBufferLike>();

/** Lets `release` free a reply's body, if it has its memory to itself. */
export function allowRelease(body: Uint8Array): void {
  if (body.length >= MIN_RELEASED_BYTES && fillsItsMemory(body)) releasable.add(body.buffer);
}

/**
 * Whether the reply's message is all that its ArrayBuffer holds. Size alone does not tell, because Node cuts buffers
 * from a shared pool whose size depends on the version. A message that was decompressed has no header.
 */
function fillsItsMemory({ buffer, byteOffset, length }: Uint8Array): boolean {
  if (byteOffset + length !== buffer.byteLength) return false;
  if (byteOffset === PREAMBLE_BYTES) return true;
  return byteOffset === HEADER_BYTES + PREAMBLE_BYTES && new DataView(buffer).getInt32(0, true) === buffer.byteLength;
}

/**
 * Frees the reply that holds these documents, unless it shares its memory. Otherwise it would live just long enough to
 * need a full garbage collection, one for every 60 MB. The documents are empty afterwards.
 */
export function release([first]: readonly Buffer[]): void {
  const memory = first?.buffer;
  if (memory && releasable.delete(memory)) free(memory);
}
