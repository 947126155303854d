/** Finds a text file's encoding, and converts its chunks to UTF-8. */
import { putUtf8 } from "../../../bson/json/scanner.js";

export type Encoding = "utf-8" | "utf-16le" | "utf-16be" | "windows-1252";

/** Where Windows-1252 differs from Latin-1: the bytes 0x80 to 0x9f. */
const WINDOWS_1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";
const MARKS = [
  ["utf-8", Buffer.of(0xef, 0xbb, 0xbf)],
  ["utf-16le", Buffer.of(0xff, 0xfe)],
  ["utf-16be", Buffer.of(0xfe, 0xff)],
] as const;

/** Goes by the byte order mark, or by the zero bytes that ASCII has in UTF-16. `start` is the mark's length. */
export function encodingOf(head: Buffer): { encoding: Encoding; start: number } {
  for (const [encoding, mark] of MARKS) {
    if (head.subarray(0, mark.length).equals(mark)) return { encoding, start: mark.length };
  }
  const sample = head.subarray(0, 512);
  const zeros = (parity: number): number => sample.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  if (zeros(1) > sample.length / 4 && zeros(0) < zeros(1) / 8) return { encoding: "utf-16le", start: 0 };
  if (zeros(0) > sample.length / 4 && zeros(1) < zeros(0) / 8) return { encoding: "utf-16be", start: 0 };
  return { encoding: "utf-8", start: 0 };
}

/** The start of a file as text, for finding its format. */
export function textOfHead(head: Buffer): string {
  const { encoding, start } = encodingOf(head);
  return new Transcoder(encoding).convert(head.subarray(start)).toString();
}

/** Unlike `TextDecoder`, it replaces nothing: half a surrogate pair becomes invalid UTF-8, and so a bad row. */
export class Transcoder {
  /** The start of a character that the last chunk cut. */
  pending: Buffer = Buffer.alloc(0);

  constructor(private readonly encoding: Encoding) {}

  convert(chunk: Buffer): Buffer {
    if (this.encoding === "utf-8") return chunk;
    if (this.encoding !== "windows-1252") return this.fromUtf16(Buffer.concat([this.pending, chunk]));
    const out = Buffer.allocUnsafe(chunk.length * 3);
    let to = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at] as number;
      to = putUtf8(out, to, byte >= 0x80 && byte < 0xa0 ? WINDOWS_1252.charCodeAt(byte - 0x80) : byte);
    }
    return out.subarray(0, to);
  }

  private fromUtf16(bytes: Buffer): Buffer {
    const high = this.encoding === "utf-16le" ? 1 : 0;
    const unitAt = (at: number): number => ((bytes[at + high] as number) << 8) | (bytes[at + 1 - high] as number);
    const out = Buffer.allocUnsafe(bytes.length * 2);
    let [at, to] = [0, 0];
    for (; at + 2 <= bytes.length; at += 2) {
      let code = unitAt(at);
      if (code >> 10 === 0x36) {
        if (at + 4 > bytes.length) break;
        if (unitAt(at + 2) >> 10 === 0x37) {
          at += 2;
          code = 0x10000 + ((code & 0x3ff) << 10) + (unitAt(at) & 0x3ff);
        }
      }
      to = putUtf8(out, to, code);
    }
    this.pending = bytes.subarray(at);
    return out.subarray(0, to);
  }

  /** How many bytes of the file gave this part of the converted text. */
  sourceLength(text: Buffer, from: number, to: number): number {
    if (this.encoding === "utf-8") return to - from;
    let units = 0;
    for (let at = from; at < to; at++) {
      const byte = text[at] as number;
      if (byte >> 6 !== 2) units += byte >= 0xf0 ? 2 : 1;
    }
    return this.encoding === "windows-1252" ? units : units * 2;
  }
}
