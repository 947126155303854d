/** Finds the end of a record whose syntax is broken. Its brackets and quotes cannot be trusted, so this goes by lines. */
import { Byte } from "../../../bson/json/scanner.js";
import type { TextWindow } from "../text/window.js";

export interface Framing {
  isArray: boolean;
  /** The byte that ends a line. */
  newline: number;
  /** How far the first record is indented. */
  indent: number;
}

export interface Extent {
  /** Where the next record may start. */
  end: number;
  /** The line ends before that. */
  lines: number;
}

/**
 * A record is its first line, the lines that are indented further, and a closing brace that lines up with it. Gives
 * "open" if the text ends first, and "unsound" if a nested value could be taken for a record.
 */
export function extentOf(window: TextWindow, start: number, { newline, indent }: Framing): Extent | "open" | "unsound" {
  const { bytes, end } = window;
  const firstEnd = bytes.indexOf(newline, start);
  if (firstEnd < 0) return "open";
  const isPretty = firstEnd - start < 80 && /^\{\s*$/.test(bytes.toString("latin1", start, firstEnd));

  let isIndented = false;
  for (let at = firstEnd, lines = 1; at >= 0; at = bytes.indexOf(newline, at), lines++) {
    const from = ++at;
    while (isBlank(bytes[at], newline)) at++;
    if (at >= end) return window.isLast && !isPretty && !isIndented ? { end, lines } : "open";
    if (bytes[at] === newline) continue;
    if (at - from > indent) isIndented = true;
    else if (bytes[at] === Byte.closeBrace) return { end: at + 1, lines };
    else return isPretty && !isIndented ? "unsound" : { end: from - 1, lines: lines - 1 };
  }
  return "open";
}

function isBlank(byte: number | undefined, newline: number): boolean {
  return byte === Byte.space || byte === Byte.tab || (byte === Byte.carriageReturn && byte !== newline);
}
