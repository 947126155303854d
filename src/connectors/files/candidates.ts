/** Names the collections at a path. Their files are opened only once the job has selected them. */
import { Refusal } from "../../model/errors.js";
import { databaseForFiles } from "../../model/files.js";
import type { Job } from "../../model/schema.js";
import { nameOf, SERVER_DATABASES } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { readPrelude } from "./dump/archive.js";
import { DUMP_FILE, dumpCandidates } from "./dump/folder.js";
import { PLAIN_COLLECTION, parseMetadata } from "./dump/metadata.js";
import { ARCHIVE, type DataFile, dataFile, inputOf } from "./input.js";
import type { Candidate } from "./member.js";
import {
  baseName,
  childPath,
  type Listing,
  listedFile,
  parentPath,
  type Root,
  type StoredFile,
} from "./storage/root.js";

const TEXT_FILE = /\.(json|jsonl|ndjson|csv|tsv)(\.gz)?$/i;
const OPLOG = /^oplog\.bson(\.gz)?$/;
/** What mongodump and operating systems leave beside the data. */
const NO_DATA = /^prelude\.json(\.gz)?$|^\./;
const MAX_NAMED = 10;

interface Found {
  candidates: Candidate[];
  warnings: Warning[];
}

export async function findCandidates(root: Root, job: Job, path: string, entry: StoredFile | "folder"): Promise<Found> {
  if (entry === "folder") return inFolder(root, job, path);
  const file = await dataFile(root, entry);
  if (file.format === ARCHIVE) return inArchive(root, file);
  const [database, name] = [databaseFor(job, path), baseName(path)];
  if (file.format !== "bson" || !/\.bson(\.gz)?$/.test(name)) {
    return { candidates: [fileCandidate(database, path, async () => file)], warnings: [] };
  }
  // Like mongorestore, take the options and indexes from the metadata beside the file.
  const stem = name.replace(DUMP_FILE, "").replace(/^system\.buckets\./, "");
  const beside = [`${stem}.metadata.json`, `${stem}.metadata.json.gz`];
  const entries = await Promise.all(beside.map((one) => root.entry(childPath(parentPath(path), one))));
  const names = [name, ...beside.filter((_, index) => typeof entries[index] === "object").slice(0, 1)];
  return { candidates: await dumpCandidates(root, parentPath(path), names, database), warnings: [] };
}

async function inArchive(root: Root, file: DataFile): Promise<Found> {
  const { entries } = await readPrelude(inputOf(root, file));
  const candidates = entries
    .filter(({ database }) => database !== "")
    .map(({ metadata, ...namespace }) => ({
      ...namespace,
      async load() {
        const { definition } = parseMetadata(metadata, `${file.path}, at ${nameOf(namespace)}`);
        return { ...namespace, definition, file };
      },
    }));
  return { candidates, warnings: candidates.length < entries.length ? [oplogNotReplayed(file.path)] : [] };
}

/** The files of a folder are one database, and so are those of each folder in it. Nothing deeper is read. */
async function inFolder(root: Root, job: Job, path: string): Promise<Found> {
  const top = await root.list(path);
  const folders = new Map<string, Listing>([[path, top]]);
  for (const name of top.folders.filter((one) => !NO_DATA.test(one)).sort()) {
    folders.set(childPath(path, name), await root.list(childPath(path, name)));
  }
  const isDump = [...folders.values()].some(({ files }) => files.some((name) => DUMP_FILE.test(name)));
  const found: Found = { candidates: [], warnings: [] };
  const leftOut: string[] = [];
  for (const [folder, listing] of folders) {
    const isTop = folder === path;
    // A collection named "oplog" has metadata, and lies in its database's folder.
    const hasOplog = isTop && !listing.files.some((name) => name.startsWith("oplog.metadata.json"));
    const oplog = hasOplog ? listing.files.find((name) => OPLOG.test(name)) : undefined;
    if (oplog) found.warnings.push(oplogNotReplayed(childPath(folder, oplog)));
    const names = listing.files.filter((name) => name !== oplog && !NO_DATA.test(name)).sort();
    const isData = (name: string): boolean => (isDump ? DUMP_FILE : TEXT_FILE).test(name);
    const others = [...names.filter((name) => !isData(name)), ...(isTop ? [] : listing.folders)];
    leftOut.push(...others.map((name) => childPath(folder, name)));

    const data = names.filter(isData);
    if (data.length === 0) continue;
    const database = isTop && !isDump ? databaseFor(job, path) : baseName(folder) || root.name;
    const open = async (file: string): Promise<DataFile> => dataFile(root, await listedFile(root, file));
    const candidates = isDump
      ? await dumpCandidates(root, folder, data, database)
      : data.map((name) => fileCandidate(database, childPath(folder, name), open));
    found.candidates = found.candidates.concat(candidates);
  }
  if (leftOut.length > 0) {
    const more = leftOut.length > MAX_NAMED ? ` and ${leftOut.length - MAX_NAMED} more` : "";
    const what = isDump ? "part of the dump" : "named as JSON, CSV or TSV files";
    const message = `These are not ${what}, and are left out: ${leftOut.slice(0, MAX_NAMED).join(", ")}${more}. To copy one, give it a job of its own.`;
    found.warnings.push({ code: "files_left_out", message });
  }
  return found;
}

function fileCandidate(database: string, path: string, open: (path: string) => Promise<DataFile>): Candidate {
  const name = baseName(path).replace(/\.gz$/i, "");
  const namespace = { database, collection: name.replace(/(?<=.)\.[A-Za-z]\w{0,6}$/, "") };
  return { ...namespace, load: async () => ({ ...namespace, definition: PLAIN_COLLECTION, file: await open(path) }) };
}

function databaseFor(job: Job, path: string): string {
  const database = databaseForFiles(job);
  if (database !== undefined && !SERVER_DATABASES.has(database)) return database;
  const fix =
    job.target.connection === ""
      ? "Name one of your own with source.database (--database)."
      : "Name one of your own with target.database (--target-database), or in the target's URI.";
  const message = `${path || "The folder"} does not say which database it belongs in. ${fix}`;
  throw new Refusal("invalid_job", message);
}

function oplogNotReplayed(path: string): Warning {
  const message = `${path} holds the oplog of the writes that were made during the dump, and it is not replayed. Each document arrives as mongodump read it, so the copy is not of one point in time. If the source was written to meanwhile, restore the dump to a MongoDB server with mongorestore --oplogReplay, and copy from there.`;
  return { code: "oplog_not_replayed", message, loss: "documents:oplog" };
}
