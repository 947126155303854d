/** Reads dates from text, as milliseconds since 1970. A time without a zone is UTC, and no time is rounded. */
import { wholeDigits } from "./numbers.js";

/** Gives `undefined` for text of another form, a day that does not exist or a time finer than a millisecond. */
export type DateReader = (text: string) => number | bigint | undefined;

type Part = "year" | "shortYear" | "month" | "day" | "hour" | "minute" | "second" | "fraction" | "half" | "zone";
type Parts = Partial<Record<Part, string>>;

const MONTHS = "january february march april may june july august september october november december".split(" ");
const DAY_MS = 86_400_000;
const ZONE = "(?<zone>Z|UTC|GMT|[+-]\\d\\d(?::?\\d\\d)?)";
const FRACTION = "(?:[.,](?<fraction>\\d+))?";
const ANY_TIME = `(?:(?:T|,? +)(?<hour>\\d\\d?):(?<minute>\\d\\d)(?::(?<second>\\d\\d)${FRACTION})?(?:\\s?(?<half>[AP]M))? ?${ZONE}?)?`;

/** The days from 1970 to a day of the Gregorian calendar, or NaN if there is no such day. */
export function daysOf(year: number, month: number, day: number): number {
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const length = month === 2 ? (isLeap ? 29 : 28) : 30 + ((month + (month >> 3)) & 1);
  if (!(month >= 1 && month <= 12 && day >= 1 && day <= length)) return Number.NaN;
  // Years are counted from March, so that the leap day comes last.
  const years = month > 2 ? year : year - 1;
  const leapDays = Math.floor(years / 4) - Math.floor(years / 100) + Math.floor(years / 400);
  return years * 365 + leapDays + Math.floor((153 * ((month + 9) % 12) + 2) / 5) + day - 719_469;
}

function monthOf(text: string): number {
  if (/^\d/.test(text)) return Number(text);
  return MONTHS.findIndex((name) => name.startsWith(text.toLowerCase())) + 1;
}

function instantOf(parts: Parts): number | bigint | undefined {
  const { year, shortYear, month = "1", day = "1", fraction = "", half, zone = "" } = parts;
  const fullYear = year ? Number(year) : Number(shortYear) + (Number(shortYear) < 69 ? 2000 : 1900);
  const days = daysOf(fullYear, monthOf(month), Number(day));
  const [clock, minute, second] = [Number(parts.hour ?? 0), Number(parts.minute ?? 0), Number(parts.second ?? 0)];
  const [, sign, zoneHours = 0, zoneMinutes = 0] = /([+-])(\d\d):?(\d\d)?/.exec(zone) ?? [];
  if (Number.isNaN(days) || clock > (half ? 12 : 23) || minute > 59 || second > 59) return undefined;
  if (Number(zoneHours) > 23 || Number(zoneMinutes) > 59 || /[^0]/.test(fraction.slice(3))) return undefined;

  const hour = half ? (clock % 12) + (half.toUpperCase() === "PM" ? 12 : 0) : clock;
  const offset = (sign === "-" ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes));
  const time = ((hour * 60 + minute - offset) * 60 + second) * 1000 + Number(fraction.slice(0, 3).padEnd(3, "0"));
  return Math.abs(days) < 1e8 ? days * DAY_MS + time : within64Bits(BigInt(days) * BigInt(DAY_MS) + BigInt(time));
}

function within64Bits(value: bigint): bigint | undefined {
  return BigInt.asIntN(64, value) === value ? value : undefined;
}

function readerOf(...patterns: string[]): DateReader {
  const expressions = patterns.map((pattern) => new RegExp(`^${pattern}$`, "i"));
  return (text) => {
    for (const expression of expressions) {
      const parts = expression.exec(text)?.groups;
      if (parts) return instantOf(parts);
    }
    return undefined;
  };
}

/** ISO 8601, and the other forms that have only one meaning: the year comes first, or the month has a name. */
export const unambiguousDate = readerOf(
  `(?<year>[+-]?\\d{4,9})-(?<month>\\d\\d)-(?<day>\\d\\d)${ANY_TIME}`,
  `(?<year>\\d{4})(?<mark>[-/.])(?<month>\\d\\d?)\\k<mark>(?<day>\\d\\d?)${ANY_TIME}`,
  `(?<day>\\d\\d?)[- ](?<month>[a-z]{3,9})[- ](?<year>\\d{4})${ANY_TIME}`,
  `(?<month>[a-z]{3,9}) (?<day>\\d\\d?),? (?<year>\\d{4})${ANY_TIME}`,
);
export const dayFirstDate = readerOf(`(?<day>\\d\\d?)[-/.](?<month>\\d\\d?)[-/.](?<year>\\d{4})${ANY_TIME}`);
export const monthFirstDate = readerOf(`(?<month>\\d\\d?)[-/.](?<day>\\d\\d?)[-/.](?<year>\\d{4})${ANY_TIME}`);

/** Reads a date of no stated layout, unless it could be two different days. */
export const anyDate: DateReader = (text) => {
  const plain = unambiguousDate(text);
  if (plain !== undefined) return plain;
  const [dayFirst, monthFirst] = [dayFirstDate(text), monthFirstDate(text)];
  if (dayFirst === undefined || monthFirst === undefined) return dayFirst ?? monthFirst;
  return dayFirst === monthFirst ? dayFirst : undefined;
};

function epochReader(exponent: number): DateReader {
  return (text) => {
    const digits = /^-?\d{1,19}(\.\d{1,19})?$/.test(text) ? wholeDigits(`${text}e${exponent}`) : undefined;
    return digits === undefined ? undefined : within64Bits(BigInt(digits));
  };
}

const TOKENS: readonly [token: RegExp, pattern: string][] = [
  [/^yyyy$/i, "(?<year>\\d{4})"],
  [/^yy$/i, "(?<shortYear>\\d\\d)"],
  [/^(MMMM?|mmmm?)$/, "(?<month>[a-z]{3,9})"],
  [/^MM?$/, "(?<month>\\d\\d?)"],
  [/^dddd?$/i, "[a-z]{3,9}"],
  [/^dd?$/i, "(?<day>\\d\\d?)"],
  [/^hh?$/i, "(?<hour>\\d\\d?)"],
  [/^mm?$/, "(?<minute>\\d\\d?)"],
  [/^ss?$/, `(?<second>\\d\\d?)${FRACTION}`],
  [/^(tt|a)$/i, "(?<half>[AP]M)"],
  [/^(z+|x+|k)$/i, ZONE],
  [/^T$/, "T"],
];

/** Compiles a layout such as `dd/MM/yyyy HH:mm`. Gives a sentence that says what is wrong with a bad one. */
export function dateReader(layout: string): DateReader | string {
  const unit = /^epoch_(m?s)$/.exec(layout)?.[1];
  if (unit) return epochReader(unit === "s" ? 3 : 0);
  const hasTime = /h/i.test(layout.replace(/'[^']*'/g, ""));
  // Seconds may always have a fraction, so the layout's own mark for it adds nothing.
  const tokens = layout.replace(/(?<=s)[.,](f+|F+|S+)/, "").match(/'[^']*'|([a-zA-Z])\1*|./gs) ?? [];
  const isNumeric = (token = ""): boolean => /^(y+|mm?|dd?|h+|s+)$/i.test(token);
  let pattern = "";
  for (const [index, token] of tokens.entries()) {
    if (!/^[a-z]/i.test(token)) {
      pattern += token.replace(/^'(.*)'$/s, "$1").replace(/[^\w\s]/g, "\\$&");
      continue;
    }
    const name = hasTime ? token : token.replaceAll("m", "M");
    const part = TOKENS.find(([candidate]) => candidate.test(name))?.[1];
    if (part === undefined) return `has "${token}" in its layout, which is no part of a date. Put plain text in ' '`;
    // Numbers that touch can be told apart only by their width.
    pattern += isNumeric(tokens[index - 1]) || isNumeric(tokens[index + 1]) ? part.replace("\\d\\d?", "\\d\\d") : part;
  }
  if (!hasTime) pattern += ANY_TIME;
  const parts = pattern.match(/\(\?<\w+>/g) ?? [];
  if (new Set(parts).size < parts.length) return "has a part twice in its layout. MM is the month, and mm the minute";
  if (!/<(year|shortYear)>/.test(pattern) || !pattern.includes("<month>")) {
    return 'needs a year and a month in its layout, as in "date(dd/MM/yyyy)"';
  }
  return readerOf(pattern);
}
