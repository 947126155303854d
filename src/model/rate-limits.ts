/** The job fields that limit its rate, and can be changed while it runs. The browser loads this, so it has no zod. */
import type { Job } from "./schema.js";

export const LIMIT_FIELDS = ["maxRuPerSecond", "maxDocumentsPerSecond", "maxMBPerSecond"] as const;
export type LimitField = (typeof LIMIT_FIELDS)[number];
export type RateLimits = Pick<Job, LimitField>;
/** `null` lifts a limit, and a field that is left out stays as it is. */
export type LimitChanges = { [field in LimitField]?: number | null };

/** The bytes in a megabyte of `maxMBPerSecond`, which is also the one in which sizes are shown. */
export const LIMIT_MB = 1_000_000;

const UNITS: Record<LimitField, string> = {
  maxRuPerSecond: "RU/s",
  maxDocumentsPerSecond: "documents/s",
  maxMBPerSecond: "MB/s",
};

/** Only the limits that are set. */
export function limitsOf(job: RateLimits): RateLimits {
  return Object.fromEntries(LIMIT_FIELDS.flatMap((field) => (job[field] === undefined ? [] : [[field, job[field]]])));
}

export function hasReadLimit({ maxDocumentsPerSecond, maxMBPerSecond }: RateLimits): boolean {
  return maxDocumentsPerSecond !== undefined || maxMBPerSecond !== undefined;
}

/** How long one read of this much takes at the limits. 0 if there are none. */
export function secondsToRead(limits: RateLimits, documents: number, bytes: number): number {
  const { maxDocumentsPerSecond = Number.POSITIVE_INFINITY, maxMBPerSecond = Number.POSITIVE_INFINITY } = limits;
  return Math.max(documents / maxDocumentsPerSecond, bytes / (maxMBPerSecond * LIMIT_MB));
}

/** With 4 lanes a range then takes a minute, which leaves room to lower the limit while the load runs. */
const RANGE_SECONDS = 15;
const ASSUMED_LANES = 4;

/** The most rows for one range of a load, which has to be read within a time limit. Infinite without a read limit. */
export function rowsPerRangeAtLimits(job: RateLimits & Pick<Job, "concurrency">, rowBytes: number): number {
  const seconds = (RANGE_SECONDS * ASSUMED_LANES) / Math.max(job.concurrency ?? 0, ASSUMED_LANES);
  return Math.max(1, seconds / secondsToRead(job, 1, rowBytes));
}

/** Such as "2,000 documents/s, 0.5 MB/s". Empty if there are none. */
export function describeLimits(limits: RateLimits = {}): string {
  const describe = (field: LimitField): string[] => {
    const value = limits[field];
    return value === undefined ? [] : [`${value.toLocaleString("en-US")} ${UNITS[field]}`];
  };
  return LIMIT_FIELDS.flatMap(describe).join(", ");
}
