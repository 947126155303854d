/** Finds the collections that a job selects at its path: those of a dump, or one for each data file. */
import pMap from "p-map";
import { Refusal } from "../../model/errors.js";
import { pathOf } from "../../model/files.js";
import { refuseAbove } from "../../model/limits.js";
import { suggestion } from "../../model/nearest.js";
import type { Job } from "../../model/schema.js";
import { type Namespace, nameOf, SERVER_DATABASES, select } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { findCandidates } from "./candidates.js";
import type { Candidate, Member } from "./member.js";
import { baseName, parentPath, type Root } from "./storage/root.js";

/** It is JSON, and a run keeps it, so that every step reads the same versions of the same files. */
export interface Catalog {
  members: Member[];
  warnings: Warning[];
}

export async function catalogOf(root: Root, job: Job): Promise<Catalog> {
  const path = pathOf(job);
  const entry = await root.entry(path);
  const where = path === "" ? `The folder ${root.name}` : path;
  if (!entry) {
    const { files, folders } = await root.list(parentPath(path));
    const hint = suggestion(baseName(path), [...files, ...folders]) || " Check source.path.";
    throw new Refusal(
      "source_not_found",
      `The connection ${job.source.connection} has no file or folder ${path}.${hint}`,
    );
  }
  const found = await findCandidates(root, job, path, entry);
  const inScope = narrow(job, found.candidates, where);
  const { selected, warnings } = select(job, inScope.filter(isUserCollection));
  refuseAbove("collections", selected.length);
  refuseAbove("ranges", selected.length * (job.partitioning?.count ?? 1));
  checkNames(job, selected, where);
  const members = await pMap(selected, (candidate) => candidate.load(), { concurrency: 8 });

  for (const namespace of inScope.filter(({ collection }) => collection === "system.js").map(nameOf)) {
    warnings.push({
      code: "scripts_left_out",
      namespace,
      message: `The stored scripts in ${namespace} are not copied.`,
    });
  }
  for (const member of members.filter(({ file, definition }) => !file && definition.type !== "view")) {
    const namespace = nameOf(member);
    const message = `The dump has the metadata of ${namespace}, but no file of its documents, so it arrives empty. Check that the whole dump was fetched.`;
    warnings.push({ code: "data_file_missing", namespace, message, loss: `documents:${namespace}` });
  }
  if (job.source.types && members.every(({ file }) => !file || file.format === "bson" || file.format === "archive")) {
    throw new Refusal("invalid_job", "source.types is for JSON and CSV. A dump keeps its own types, so leave it out.");
  }
  return { members, warnings: [...found.warnings, ...warnings] };
}

function isUserCollection({ collection }: Namespace): boolean {
  return !collection.startsWith("system.");
}

/** Applies `source.database` and `source.collection`. */
function narrow({ source }: Job, candidates: readonly Candidate[], where: string): Candidate[] {
  const { database, collection } = source;
  const inDatabase = candidates
    .filter((one) => (database === undefined ? !SERVER_DATABASES.has(one.database) : one.database === database))
    .sort((one, other) => (nameOf(one) < nameOf(other) ? -1 : 1));
  const named = inDatabase.filter((one) => collection === undefined || one.collection === collection);
  if (named.some(isUserCollection)) return named;
  const lacks = (what: string, name: string, among: string[]): Refusal =>
    new Refusal(
      "source_not_found",
      `${where} has no ${what} "${name}".${suggestion(name, among) || " Check the name."}`,
    );
  if (collection !== undefined && inDatabase.length > 0) {
    throw lacks(
      "collection",
      collection,
      inDatabase.map((one) => one.collection),
    );
  }
  if (database !== undefined && candidates.length > 0) {
    throw lacks(
      "database",
      database,
      candidates.map((one) => one.database),
    );
  }
  const message = `${where} holds no collection to copy. Name the folder that mongodump wrote, an archive, or a BSON, JSON, CSV or TSV file.`;
  throw new Refusal("source_not_found", message);
}

function checkNames({ target }: Job, selected: readonly Candidate[], where: string): void {
  const twice = selected.find((one, index) => index > 0 && nameOf(one) === nameOf(selected[index - 1] as Candidate));
  if (twice) throw new Refusal("invalid_job", `${where} has two files for ${nameOf(twice)}. Remove one, or name one.`);
  const databases = new Set(selected.map(({ database }) => database)).size;
  if (target.database !== undefined && databases > 1) {
    const fix = "Choose one with source.database (--database), or use target.rename.";
    throw new Refusal("invalid_job", `${where} holds ${databases} databases, and target.database names one. ${fix}`);
  }
  if ((target.collection ?? target.key) !== undefined && selected.length > 1) {
    const field = target.key === undefined ? "target.collection" : "target.key";
    const fix = "Choose one with source.collection (--collection).";
    throw new Refusal("invalid_job", `${where} holds ${selected.length} collections, and ${field} is for one. ${fix}`);
  }
}
