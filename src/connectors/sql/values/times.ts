/** Dates and timestamps, from ISO 8601 text. The process's time zone plays no part. */
import { Type } from "../../../bson/raw.js";
import type { BsonWriter } from "../../../bson/writer.js";
import { type Codec, identity, writeString } from "./codec.js";

const ISO = /^([+-]?\d{4,})-(\d\d)-(\d\d)(?:T(\d\d):(\d\d):(\d\d)(?:\.(\d{1,3})0*)?(?:Z|([+-])(\d\d):(\d\d)))?$/;
/** The calendar repeats every 400 years, so any year can be shifted into the range of `Date.UTC`. */
const CYCLE = { years: 400, ms: 146_097 * 86_400_000 } as const;

/** A BSON date where that is exact. A finer time, an infinite one or a day that does not exist stays text. */
export const instant: Codec = {
  text: identity,
  json: (value) => `"${value}"`,
  bson: (writer, value) => writeDate(writer, value) ?? writeString(writer, value),
  fallsBackFrom: "dates",
};

function writeDate(writer: BsonWriter, value: string): number | undefined {
  const parts = ISO.exec(value);
  if (!parts) return undefined;
  const at = (group: number): number => Number(parts[group] ?? 0);
  const cycles = Math.floor(at(1) / CYCLE.years) - 5;
  const [year, month, day] = [at(1) - cycles * CYCLE.years, at(2), at(3)];
  const midnight = Date.UTC(year, month - 1, day);
  if (month < 1 || month > 12 || day < 1 || (day > 28 && midnight >= Date.UTC(year, month, 1))) return undefined;

  const offset = (parts[8] === "-" ? -1 : 1) * (at(9) * 60 + at(10));
  const time = ((at(4) * 60 + at(5) - offset) * 60 + at(6)) * 1000 + Number(parts[7]?.padEnd(3, "0") ?? 0);
  const ms = midnight + time + cycles * CYCLE.ms;
  writer.int64(Number.isSafeInteger(ms) ? ms : BigInt(midnight + time) + BigInt(cycles) * BigInt(CYCLE.ms));
  return Type.date;
}

/** Removes trailing zeros from a time's fraction, and the point if no digit is left. */
export function trimFraction(time: string): string {
  return time.includes(".") ? time.replace(/\.?0*$/, "") : time;
}
