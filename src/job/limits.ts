/** Bounds on what one job may be, well above real use. Past them a job is refused at once. */
import { Refusal } from "./problem.js";

export const MOST = {
  requestBytes: 4 * 1024 * 1024,
  /** MongoDB itself stops at 200 levels in a command. */
  nesting: 128,
  collections: 20_000,
  ranges: 200_000,
  /** Unless the job sets `maxRejects`. */
  rejects: 100_000,
} as const;

export function refuseAbove(limit: "collections" | "ranges", count: number): void {
  if (count <= MOST[limit]) return;
  const fix =
    limit === "ranges"
      ? "Make ranges larger with partitioning.sizeMB"
      : "Split it with source.database or source.include";
  throw new Refusal("job_too_large", `The job has ${count} ${limit}, and the limit is ${MOST[limit]}. ${fix}.`);
}
