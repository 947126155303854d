/** Reads the commonest values straight from bytes, which is several times faster than making a string of each. */
import { daysOf } from "./dates.js";

const POWERS_OF_TEN = Array.from({ length: 16 }, (_, exponent) => Number(`1e${exponent}`));
const HEX_DIGITS = Int8Array.from({ length: 256 }, (_, byte) => "0123456789abcdef".indexOf(String.fromCharCode(byte)));

/** A number of up to 15 digits, which a double holds exactly, with no exponent and no leading zero. */
export class ShortNumber {
  isNegative = false;
  /** All its digits, as an integer. */
  digits = 0;
  /** How many of them follow the point. */
  scale = 0;
  /** Correctly rounded, since it is the quotient of two exact doubles. */
  value = 0;

  /** Returns the offset after the number that starts at `from`, or -1 if there is none. -0 is not one. */
  read(bytes: Buffer, from: number): number {
    this.isNegative = bytes[from] === 0x2d;
    const first = this.isNegative ? from + 1 : from;
    let at = first;
    let digits = 0;
    let digit = (bytes[at] as number) - 0x30;
    for (; digit >= 0 && digit <= 9; digit = (bytes[++at] as number) - 0x30) digits = digits * 10 + digit;
    const whole = at - first;
    if (whole === 0 || (whole > 1 && bytes[first] === 0x30)) return -1;
    let scale = 0;
    if (bytes[at] === 0x2e) {
      digit = (bytes[++at] as number) - 0x30;
      for (; digit >= 0 && digit <= 9; digit = (bytes[++at] as number) - 0x30) digits = digits * 10 + digit;
      scale = at - first - whole - 1;
      if (scale === 0) return -1;
    }
    if (whole + scale > 15 || (digits === 0 && this.isNegative)) return -1;
    this.digits = digits;
    this.scale = scale;
    this.value = (this.isNegative ? -digits : digits) / (POWERS_OF_TEN[scale] as number);
    return at;
  }
}

function twoDigits(bytes: Buffer, at: number): number {
  const tens = (bytes[at] as number) - 0x30;
  const ones = (bytes[at + 1] as number) - 0x30;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : Number.NaN;
}

/** The milliseconds of `2026-01-31` or `2026-01-31T12:00:00.123Z`, whose fraction is optional. NaN for other text. */
export function isoInstant(bytes: Buffer, from: number, to: number): number {
  const length = to - from;
  if (length !== 10 && (length < 20 || length > 24 || length === 21)) return Number.NaN;
  if (bytes[from + 4] !== 0x2d || bytes[from + 7] !== 0x2d) return Number.NaN;
  const year = twoDigits(bytes, from) * 100 + twoDigits(bytes, from + 2);
  const midnight = daysOf(year, twoDigits(bytes, from + 5), twoDigits(bytes, from + 8)) * 86_400_000;
  if (length === 10) return midnight;

  const hasMarks = bytes[from + 10] === 0x54 && bytes[from + 13] === 0x3a && bytes[from + 16] === 0x3a;
  if (!hasMarks || bytes[to - 1] !== 0x5a || (length > 20 && bytes[from + 19] !== 0x2e)) return Number.NaN;
  const hour = twoDigits(bytes, from + 11);
  const minute = twoDigits(bytes, from + 14);
  const second = twoDigits(bytes, from + 17);
  if (hour > 23 || minute > 59 || second > 59) return Number.NaN;
  let ms = 0;
  for (let at = from + 20; at < from + 23; at++) {
    const digit = at < to - 1 ? (bytes[at] as number) - 0x30 : 0;
    if (digit < 0 || digit > 9) return Number.NaN;
    ms = ms * 10 + digit;
  }
  return midnight + ((hour * 60 + minute) * 60 + second) * 1000 + ms;
}

/** Decodes the 24 lower-case hex digits at `from` into `out`, and tells whether they were that. */
export function readObjectId(bytes: Buffer, from: number, out: Buffer, at: number): boolean {
  let all = 0;
  for (let index = 0; index < 12; index++) {
    const high = HEX_DIGITS[bytes[from + 2 * index] as number] as number;
    const low = HEX_DIGITS[bytes[from + 2 * index + 1] as number] as number;
    all |= high | low;
    out[at + index] = (high << 4) | low;
  }
  return all >= 0;
}

/** Whether `bytes` hold `word` at `from`. */
export function hasAt(bytes: Buffer, from: number, word: Buffer): boolean {
  for (let index = 0; index < word.length; index++) if (bytes[from + index] !== word[index]) return false;
  return true;
}
