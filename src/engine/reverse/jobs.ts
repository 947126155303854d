/** Variants of a reverse job, for reading its servers as the forward job did. */
import { queryFieldsOf } from "../../model/collection-queries.js";
import type { Job } from "../../model/schema.js";
import { type Namespace, nameOf, targetOf } from "../../model/selection.js";

/** The forward job's filter for a collection on the new target. */
export function filterOf(job: Job, copy: Namespace): string | undefined {
  return queryFieldsOf(forwardOf(job), targetOf(job, copy)).filter;
}

/** Reads only those documents of these collections on the new target that match the forward job's filters. */
export function withFilters(job: Job, copies: readonly Namespace[]): Job {
  const collections = Object.fromEntries(copies.map((copy) => [nameOf(copy), { filter: filterOf(job, copy) }]));
  return { ...job, source: { ...job.source, collections } };
}

/** Reads the old source, through the forward job's selection and filters. */
export function forwardOf({ reverses, ...job }: Job): Job {
  return reverses ? { ...job, source: reverses.source, target: reverses.target } : job;
}
