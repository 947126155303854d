/** Compares documents with those of a BSON array, such as a cursor's batch. */
import { documentsIn } from "./raw.js";

/** The offset of an array's first value: its length, a type byte and the name "0". */
const FIRST_VALUE_AT = 7;

/** How many of the leading documents have the same bytes as the array's, and how many the array holds. */
export function samePrefix(documents: readonly Buffer[], array: Buffer): { same: number; held: number } {
  if (asArrayElements(documents)?.equals(array.subarray(FIRST_VALUE_AT, -1))) {
    return { same: documents.length, held: documents.length };
  }
  const held = documentsIn(array);
  let same = 0;
  while (same < held.length && documents[same]?.equals(held[same] as Buffer)) same++;
  return { same, held: held.length };
}

/**
 * The memory from the first document to the last, if they lie in it as the first elements of an array do. Those of a
 * reply do, so one comparison covers them all.
 */
function asArrayElements(documents: readonly Buffer[]): Buffer | undefined {
  const [first] = documents;
  if (!first) return undefined;
  const { buffer, byteOffset } = first;
  let end = byteOffset + first.length;
  for (let index = 1, digits = 1, longerAt = 10; index < documents.length; index++) {
    if (index === longerAt) {
      digits++;
      longerAt *= 10;
    }
    const document = documents[index] as Buffer;
    // Before each value come its type, and its index as a name that ends with a zero.
    const start = end + digits + 2;
    if (document.buffer !== buffer || document.byteOffset !== start) return undefined;
    end = start + document.length;
  }
  return Buffer.from(buffer, byteOffset, end - byteOffset);
}
