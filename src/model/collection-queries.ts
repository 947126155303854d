/** Which filter and pipeline apply to a collection: those of its entry in `source.collections`, or else the job's. */
import { Refusal } from "./errors.js";
import { suggestion } from "./nearest.js";
import { type Query, queryOf } from "./query.js";
import type { Job } from "./schema.js";
import { type Namespace, nameOf } from "./selection.js";
import type { Warning } from "./status.js";

export type QueryFields = Pick<Job["source"], "filter" | "pipeline">;

/** Every query of a job, with the path of the object that holds it. */
export function allQueryFields({ source }: Job): [path: string, fields: QueryFields][] {
  const own = Object.entries(source.collections ?? {});
  return [["source", source], ...own.map(([name, fields]): [string, QueryFields] => [pathOf(name), fields])];
}

export function queryFieldsOf(job: Job, namespace: Namespace): QueryFields {
  return ownQueryFields(job, namespace) ?? job.source;
}

export function queryFor(job: Job, namespace: Namespace): Query {
  return queryOf(queryFieldsOf(job, namespace));
}

export function ownQueryFields(job: Job, namespace: Namespace): QueryFields | undefined {
  const { collections = {} } = job.source;
  const name = namesOf(job, namespace).find((candidate) => Object.hasOwn(collections, candidate));
  return name === undefined ? undefined : collections[name];
}

/** Refuses entries that would have no effect, and warns of a job-wide field that an entry switches off unasked. */
export function checkCollectionQueries(job: Job, selected: readonly Namespace[]): Warning[] {
  const { collections, database } = job.source;
  if (!collections) return [];
  const known = new Set(selected.flatMap((namespace) => namesOf(job, namespace)));
  for (const name of Object.keys(collections).filter((one) => !known.has(one))) {
    const inFull = selected.find(({ collection }) => collection === name);
    const hint = inFull ? ` Without source.database, write "${nameOf(inFull)}".` : suggestion(name, [...known]);
    throw new Refusal("source_not_found", `source.collections "${name}" is not among what the job copies.${hint}`);
  }
  const twice = database && selected.find((one) => namesOf(job, one).every((name) => Object.hasOwn(collections, name)));
  if (twice) {
    const message = `source.collections has both "${twice.collection}" and "${nameOf(twice)}", which are one collection. Keep one.`;
    throw new Refusal("invalid_job", message);
  }
  return Object.entries(collections).flatMap(([name, own]) =>
    (["filter", "pipeline"] as const)
      .filter((field) => job.source[field] !== undefined && own[field] === undefined)
      .map((field) => ({
        code: "query_replaced",
        message: `source.${field} does not apply to "${name}", whose entry in source.collections replaces the job's filter and pipeline. Repeat it there, or confirm this with "${field}": ${field === "filter" ? "{}" : "[]"}.`,
      })),
  );
}

/** The full name first. Without `source.database`, a short name is a database's, as in `target.collections`. */
function namesOf({ source }: Job, namespace: Namespace): string[] {
  return [nameOf(namespace), source.database ? namespace.collection : namespace.database];
}

const pathOf = (name: string): string => `source.collections.${name}`;
