/** Variants of a reverse job, for reading its servers as the forward job did. */
import type { Job } from "../../model/schema.js";

/** Reads only those documents of the new target that match the forward job's filter. */
export function withFilter(job: Job): Job {
  return { ...job, source: { ...job.source, filter: job.reverses?.source.filter } };
}

/** Reads the old source, through the forward job's selection and filter. */
export function forwardOf({ reverses, ...job }: Job): Job {
  return reverses ? { ...job, source: reverses.source, target: reverses.target } : job;
}
