/**
 * Frees a file's chunks and batches as soon as they have been used. Left to the garbage collector, they would need a
 * full collection for every 60 MB, and take that much more memory.
 */
import { free } from "../../bson/memory.js";

const MIN_RELEASED_BYTES = 64 * 1024;
const releasable = new WeakSet<ArrayBufferLike>();

/** Hands new bytes over to one reader, who may release them. Those that share their memory are never freed. */
export function handOver(bytes: Buffer): Buffer {
  if (bytes.length >= MIN_RELEASED_BYTES && bytes.length === bytes.buffer.byteLength) releasable.add(bytes.buffer);
  return bytes;
}

/** Frees bytes that were handed over. Every view of them is empty afterwards. */
export function release(bytes: Buffer | undefined): void {
  if (bytes && releasable.delete(bytes.buffer)) free(bytes.buffer);
}
