/** Finds the separator and the header from a file's first records. */
import { Cells, NO_SEPARATOR, Quoting, type Text } from "./cells.js";

const SEPARATORS = [..."\t;,|"].map((character) => character.charCodeAt(0));
const SAMPLED_RECORDS = 100;
const MOST_TITLE_ROWS = 20;

export interface SampledRecord {
  texts: string[];
  /** The number of cells, which may be more than `texts` holds. */
  count: number;
  /** How many cells are not blank. */
  filled: number;
  isQuoted: boolean;
  isFlawed: boolean;
  line: number;
  /** The place after it, and the line there. */
  end: number;
  nextLine: number;
}

export interface Dialect {
  separator: number;
  titles: SampledRecord[];
  /** Absent if the text has no whole record. */
  header: SampledRecord | undefined;
}

/** A number or a date. A year may well be the name of a column. */
export const looksLikeValue = (text: string): boolean => /^\s*(?!(19|20)\d\d$)[-+]?\d[\d.,:/TZ -]*$/.test(text);

export function dialectOf(text: Text): Dialect {
  // Excel's own way to name the separator.
  const [hint, named] =
    /^"?sep=([^\r\n"\x80-\xff])"?[,;\t]*(?:\r\n?|\n)/i.exec(text.bytes.toString("latin1", 0, 99)) ?? [];
  if (hint && named) return withHeader(named.charCodeAt(0), sample(text, named.charCodeAt(0), hint.length, 2));

  const [best] = SEPARATORS.map((separator) => {
    const records = sample(text, separator, 0, 1);
    const { width, rows } = usualWidth(records);
    const dialect = withHeader(separator, records);
    const { header, titles } = dialect;
    // Under a header of one cell, `1,5` is a number and not the true header.
    const isSplit = header && header.count > 1 && !(titles.length > 0 && header.texts.every(looksLikeValue));
    return { dialect, width, score: isSplit ? (width > 1 ? rows : 0.5) - titles.length / 100 : 0 };
  }).sort((a, b) => b.score - a.score || b.width - a.width);
  return best?.score ? best.dialect : withHeader(NO_SEPARATOR, sample(text, NO_SEPARATOR, 0, 1));
}

function sample(text: Text, separator: number, from: number, firstLine: number): SampledRecord[] {
  const cells = new Cells(separator);
  const records: SampledRecord[] = [];
  for (let [at, line] = [from, firstLine]; at < text.end && records.length < SAMPLED_RECORDS; line += cells.lines) {
    at = cells.read(text, at);
    if (at < 0) break;
    if (cells.isBlank()) continue;
    const texts = cells.texts();
    records.push({
      texts,
      count: cells.count,
      filled: texts.filter((cell) => cell.trim() !== "").length,
      isQuoted: texts.every((_, index) => cells.quoting[index] !== Quoting.none),
      isFlawed: cells.flaw !== undefined,
      line,
      end: at,
      nextLine: line + cells.lines,
    });
  }
  return records;
}

/** The commonest number of cells, and how many records have it. */
function usualWidth(records: readonly SampledRecord[]): { width: number; rows: number } {
  const counts = new Map<number, number>();
  for (const { count, isFlawed } of records) if (!isFlawed) counts.set(count, (counts.get(count) ?? 0) + 1);
  const ranked = [...counts].sort(([a, aRows], [b, bRows]) => bRows - aRows || Number(a === 1) - Number(b === 1));
  const [width, rows] = ranked[0] ?? [1, 0];
  return { width, rows };
}

/** A title has fewer cells than the table, or a spreadsheet has padded it with empty ones. */
function withHeader(separator: number, records: readonly SampledRecord[]): Dialect {
  const first = records.slice(0, MOST_TITLE_ROWS + 1);
  const { width } = usualWidth(records);
  const fullest = Math.max(...first.filter(({ count }) => count <= width).map(({ filled }) => filled));
  const isTitle = ({ texts, count, filled, nextLine }: SampledRecord, at: number): boolean => {
    const isSetApart = (first[at + 1]?.line ?? 0) > nextLine && filled < fullest;
    return count < width || (texts.at(-1)?.trim() === "" && (filled * 2 <= fullest || isSetApart));
  };
  let index = Math.max(
    0,
    first.findIndex((record, at) => !isTitle(record, at)),
  );
  // A row with values in it is data, under a header that lacks some names.
  const above = first[index - 1];
  if (above && above.filled > 1 && above.nextLine === first[index]?.line && first[index]?.texts.some(looksLikeValue))
    index--;
  return { separator, titles: first.slice(0, index), header: first[index] };
}
