/** Searches text four bytes at a time. A word is read as little-endian, and a mark is the top bit of one of its bytes. */

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A word with this byte four times. */
export function wordOf(byte: number): number {
  return Math.imul(byte & 0xff, 0x01010101);
}

/** Marks the bytes that are less than those of `limits`, which are at most 0x80. Only the first mark is certain. */
export function marksBelow(word: number, limits: number): number {
  return (word - limits) & ~word & 0x80808080;
}

/** Marks the bytes that the two words have in common. Only the first mark is certain. */
export function marksEqual(word: number, other: number): number {
  return marksBelow(word ^ other, 0x01010101);
}

/** How many bytes come before the first mark. */
export function beforeMark(marks: number): number {
  return (31 - Math.clz32(marks & -marks)) >> 3;
}

/** The word without the bytes after the first mark, and without the mark itself. */
export function upToMark(word: number, marks: number): number {
  return word & ((marks & -marks) - 1);
}

/** Whether the bytes of a word, or of words that were or-ed, are all ASCII. */
export function isAscii(word: number): boolean {
  return (word & 0x80808080) === 0;
}
