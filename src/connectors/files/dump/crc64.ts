/** CRC-64/XZ, the checksum of a mongodump archive. It works on two 32-bit halves, eight bytes at a time. */

export type Crc = [low: number, high: number];

const [LOW, HIGH] = [new Int32Array(8 * 256), new Int32Array(8 * 256)];
for (let byte = 0; byte < 256; byte++) {
  let [low, high] = [byte, 0];
  // Table n holds the effect of a byte that n more bytes follow.
  for (let bit = 1; bit <= 64; bit++) {
    const mask = -(low & 1);
    low = ((low >>> 1) | (high << 31)) ^ (0xd7870f42 & mask);
    high = (high >>> 1) ^ (0xc96c5795 & mask);
    if (bit % 8 > 0) continue;
    LOW[(bit / 8 - 1) * 256 + byte] = low;
    HIGH[(bit / 8 - 1) * 256 + byte] = high;
  }
}

/** Extends `crc`, which starts as zeros, over more bytes. */
export function updateCrc(crc: Crc, bytes: Buffer): void {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let low = ~crc[0];
  let high = ~crc[1];
  let at = 0;
  for (const end = bytes.length - 8; at <= end; at += 8) {
    const first = low ^ view.getInt32(at, true);
    const second = high ^ view.getInt32(at + 4, true);
    low = lookUp(LOW, first, second);
    high = lookUp(HIGH, first, second);
  }
  for (; at < bytes.length; at++) {
    const index = (low ^ (bytes[at] as number)) & 255;
    low = ((low >>> 8) | (high << 24)) ^ (LOW[index] as number);
    high = (high >>> 8) ^ (HIGH[index] as number);
  }
  crc[0] = ~low;
  crc[1] = ~high;
}

function lookUp(table: Int32Array, first: number, second: number): number {
  return (
    (table[1792 + (first & 255)] as number) ^
    (table[1536 + ((first >>> 8) & 255)] as number) ^
    (table[1280 + ((first >>> 16) & 255)] as number) ^
    (table[1024 + (first >>> 24)] as number) ^
    (table[768 + (second & 255)] as number) ^
    (table[512 + ((second >>> 8) & 255)] as number) ^
    (table[256 + ((second >>> 16) & 255)] as number) ^
    (table[second >>> 24] as number)
  );
}
