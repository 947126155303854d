/** Which collections a job selects, and their names on the target. */

import { Refusal } from "./errors.js";
import { suggestion } from "./nearest.js";
import { isFromFiles, isFromSql } from "./route.js";
import { collectionName, databaseName, type Job } from "./schema.js";
import type { Warning } from "./status.js";

export interface Namespace {
  database: string;
  collection: string;
}

export const SERVER_DATABASES: ReadonlySet<string> = new Set(["admin", "config", "local"]);

export function nameOf({ database, collection }: Namespace): string {
  return `${database}.${collection}`;
}

/** Applies `include` and `exclude`. */
export function select<T extends Namespace>(job: Job, found: readonly T[]): { selected: T[]; warnings: Warning[] } {
  const { include, exclude = [], database } = job.source;
  const matching = (pattern: string): T[] => found.filter((namespace) => matchesNamespace(job, pattern, namespace));

  const included = new Set(
    include?.flatMap((pattern) => {
      const matched = matching(pattern);
      if (matched.length > 0) return matched;
      const hint = suggestion(
        pattern,
        found.map((one) => (database ? one.collection : nameOf(one))),
      );
      throw new Refusal("source_not_found", `source.include "${pattern}" matches nothing in the source.${hint}`);
    }) ?? found,
  );
  const warnings: Warning[] = [];
  for (const pattern of exclude) {
    const matched = matching(pattern);
    for (const namespace of matched) included.delete(namespace);
    if (matched.length === 0) {
      warnings.push({ code: "exclude_unused", message: `source.exclude "${pattern}" matches nothing in the source.` });
    }
  }
  if (included.size === 0) {
    throw new Refusal("source_not_found", "source.exclude leaves nothing to copy. Narrow its patterns.");
  }
  return { selected: found.filter((namespace) => included.has(namespace)), warnings };
}

/** Whether the job would copy a collection of this name. */
export function isInScope(job: Job, namespace: Namespace): boolean {
  if (job.reverses) return originOf(job, namespace) !== undefined;
  const { database, collection, include, exclude } = job.source;
  if (database ? namespace.database !== database : SERVER_DATABASES.has(namespace.database)) return false;
  if (collection ? namespace.collection !== collection : namespace.collection.startsWith("system.")) return false;
  const isMatch = (pattern: string): boolean => matchesNamespace(job, pattern, namespace);
  return (include?.some(isMatch) ?? true) && !exclude?.some(isMatch);
}

/** The names by which a job can refer to a namespace: short and full. A load's goes by its table or its target. */
function namesOf(job: Job, namespace: Namespace): string[] {
  if (isFromSql(job)) {
    const ends = [namespace, targetOf(job, namespace)];
    return [...new Set([job.source.table ?? [], ends.map((end) => end.collection), ends.map(nameOf)].flat())];
  }
  if (isFromFiles(job) && job.source.database === undefined) {
    return [...new Set([namespace.database, namespace.collection, nameOf(namespace)])];
  }
  return [job.source.database ? namespace.collection : namespace.database, nameOf(namespace)];
}

function matchesNamespace(job: Job, pattern: string, namespace: Namespace): boolean {
  return namesOf(job, namespace).some((name) => matches(pattern, name));
}

/** `*` matches any run of characters. Every other character matches itself. */
function matches(pattern: string, name: string): boolean {
  const [first = "", ...rest] = pattern.split("*");
  const last = rest.pop();
  if (last === undefined) return name === first;
  if (!name.startsWith(first)) return false;
  let at = first.length;
  for (const part of rest) {
    at = name.indexOf(part, at);
    if (at < 0) return false;
    at += part.length;
  }
  return name.length - last.length >= at && name.endsWith(last);
}

/** The target namespace of a source collection. */
export function targetOf(job: Job, source: Namespace): Namespace {
  if (job.reverses) return originOf(job, source) ?? source;
  if (isFromSql(job)) {
    return { database: job.target.database ?? source.database, collection: job.target.collection ?? source.collection };
  }
  const renamed = (name: string): string | undefined =>
    job.target.rename && Object.hasOwn(job.target.rename, name) ? job.target.rename[name] : undefined;

  const full = renamed(nameOf(source));
  if (full !== undefined) {
    const [database = "", ...collection] = full.split(".");
    return { database, collection: collection.join(".") };
  }
  if (isFromFiles(job)) {
    // A short name that both have renames the database, unless the job names that already.
    const named = job.target.database ?? job.source.database;
    const isTaken = named === undefined && source.collection === source.database;
    return {
      database: named ?? renamed(source.database) ?? source.database,
      collection: job.target.collection ?? (isTaken ? undefined : renamed(source.collection)) ?? source.collection,
    };
  }
  if (job.source.database === undefined) return { ...source, database: renamed(source.database) ?? source.database };
  const named = source.collection === job.source.collection ? job.target.collection : undefined;
  return {
    database: job.target.database ?? source.database,
    collection: named ?? renamed(source.collection) ?? source.collection,
  };
}

/** For a reverse job: the old source's name for a collection on the new target, if the forward job would select it. */
function originOf({ reverses, ...job }: Job, copy: Namespace): Namespace | undefined {
  if (!reverses) return undefined;
  const forward = { ...job, source: reverses.source, target: reverses.target };
  const { database, collection } = forward.source;
  const split = (name: string): Namespace => {
    const [first = "", ...rest] = name.split(".");
    return { database: first, collection: rest.join(".") };
  };
  const planned = job.target.rename?.[nameOf(copy)];
  if (planned !== undefined) return split(planned);
  const renamed = Object.entries(forward.target.rename ?? {}).flatMap(([from, to]) => {
    if (to === nameOf(copy) && from.includes(".")) return [split(from)];
    if (database === undefined) return to === copy.database ? [{ database: from, collection: copy.collection }] : [];
    return to === copy.collection ? [{ database, collection: from }] : [];
  });
  const unrenamed = { database: database ?? copy.database, collection: collection ?? copy.collection };
  return [...renamed, unrenamed].find(
    (one) => isInScope(forward, one) && nameOf(targetOf(forward, one)) === nameOf(copy),
  );
}

/** The shard key and throughput that the job asks for a source collection: its own entry's, or else the target's. */
export function settingsOf(job: Job, source: Namespace): Pick<Job["target"], "shardKey" | "throughput"> {
  const { shardKey, throughput, collections = {} } = job.target;
  return Object.assign(
    { shardKey, throughput },
    ...namesOf(job, source).map((name) => Object.hasOwn(collections, name) && collections[name]),
  );
}

/** The indexes that the job adds to a source collection, under any of its names. */
export function addedIndexesOf(job: Job, source: Namespace): string[] {
  const { collections = {} } = job.target;
  return namesOf(job, source).flatMap((name) => (Object.hasOwn(collections, name) && collections[name]?.indexes) || []);
}

/** Refuses renames that match nothing, give an illegal name or map two collections to one. */
export function checkTargets(job: Job, sources: readonly Namespace[]): void {
  const known = new Set(sources.flatMap((source) => namesOf(job, source)));
  for (const field of ["rename", "collections"] as const) {
    for (const name of Object.keys(job.target[field] ?? {})) {
      if (known.has(name)) continue;
      const hint = suggestion(name, [...known]);
      throw new Refusal("source_not_found", `target.${field} "${name}" is not among what the job copies.${hint}`);
    }
  }

  const taken = new Map<string, string>();
  for (const source of sources) {
    const target = targetOf(job, source);
    const route = `${nameOf(source)} would go to "${nameOf(target)}"`;
    const illegal =
      nameError("database", databaseName.safeParse(target.database).error?.issues[0]?.message) ??
      nameError("collection", collectionName.safeParse(target.collection).error?.issues[0]?.message);
    const renaming =
      isFromSql(job) || (isFromFiles(job) && sources.length === 1)
        ? "target.database and target.collection"
        : "target.rename";
    if (illegal) throw new Refusal("invalid_job", `${route}, but ${illegal}. Give it another with ${renaming}.`);
    if (SERVER_DATABASES.has(target.database)) {
      throw new Refusal("invalid_job", `${route}, in one of the server's own databases. Choose another database.`);
    }
    const other = taken.get(nameOf(target));
    if (other) throw new Refusal("invalid_job", `${route}, and so would ${other}. Give each a name of its own.`);
    taken.set(nameOf(target), nameOf(source));
  }
}

function nameError(part: string, message: string | undefined): string | undefined {
  return message && `a ${part} name ${message}`;
}
