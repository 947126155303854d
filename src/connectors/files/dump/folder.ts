/** The folder of one database in a dump: `NAME.bson` and `NAME.metadata.json` for each collection, perhaps gzipped. */
import { field, Raw } from "../../../bson/raw.js";
import { bsonFault } from "../../../bson/validate.js";
import { nameOf } from "../../../model/selection.js";
import { invalidFile, MAX_DEPTH } from "../format.js";
import { bytesAt, inputOf, packedFile } from "../input.js";
import type { Candidate, Member } from "../member.js";
import { childPath, listedFile, type Root, type StoredFile } from "../storage/root.js";
import { frames } from "./frames.js";
import {
  BUCKETS,
  escapeName,
  isCut,
  MAX_METADATA_BYTES,
  type Metadata,
  PLAIN_COLLECTION,
  parseMetadata,
  unescapeName,
} from "./metadata.js";

export const DUMP_FILE = /\.(bson|metadata\.json)(\.gz)?$/;

/** `names` are the folder's files that match `DUMP_FILE`. */
export async function dumpCandidates(
  root: Root,
  folder: string,
  names: readonly string[],
  database: string,
): Promise<Candidate[]> {
  const [data, metadata] = [new Map<string, string>(), new Map<string, string>()];
  for (const name of names) {
    const [paths, stem] = [/\.bson(\.gz)?$/.test(name) ? data : metadata, name.replace(DUMP_FILE, "")];
    const [path, other] = [childPath(folder, name), paths.get(stem)];
    if (other) throw invalidFile(path, `${other} is there too, so two dumps are mixed. Remove the files of one.`);
    paths.set(stem, path);
  }
  const take = (stem: string): string | undefined => {
    const path = data.get(stem);
    data.delete(stem);
    return path;
  };
  // Dumps from before metadata files list all indexes of a database in this collection.
  const legacyIndexes = metadata.size === 0 ? take("system.indexes") : undefined;

  const candidate = (collection: string, dataPath: string | undefined, metadataPath?: string): Candidate => ({
    database,
    collection,
    async load() {
      const member: Member = { database, collection, definition: PLAIN_COLLECTION };
      if (dataPath) member.file = { ...(await packedFile(root, await listedFile(root, dataPath))), format: "bson" };
      if (metadataPath) {
        member.metadata = await listedFile(root, metadataPath);
        member.definition = (await readMetadata(root, member.metadata)).definition;
      } else if (legacyIndexes) {
        member.metadata = await listedFile(root, legacyIndexes);
        member.definition = { ...PLAIN_COLLECTION, indexes: await indexesIn(root, member.metadata, collection) };
      }
      return member;
    },
  });

  const candidates: Candidate[] = [];
  for (const [stem, path] of metadata) {
    const stated = isCut(stem) ? (await readMetadata(root, await listedFile(root, path))).collectionName : undefined;
    const collection = stated ?? unescapeName(stem);
    const dataPath = take(BUCKETS + stem) ?? take(escapeName(BUCKETS + collection)) ?? take(stem);
    candidates.push(candidate(collection, dataPath, path));
  }
  for (const [stem, path] of data) {
    const isSeries = stem.startsWith(BUCKETS);
    const found = candidate(unescapeName(isSeries ? stem.slice(BUCKETS.length) : stem), path);
    const lacking = isSeries ? "the settings of its time series" : "its collection's whole name";
    const fault = `its .metadata.json file is missing, which holds ${lacking}. Put it beside this one, or leave the collection out with source.exclude.`;
    const load = (): Promise<Member> => Promise.reject(invalidFile(path, fault));
    candidates.push(isSeries || isCut(stem) ? { ...found, load } : found);
  }
  return candidates;
}

async function readMetadata(root: Root, file: StoredFile): Promise<Metadata> {
  const bytes = await bytesAt(inputOf(root, await packedFile(root, file)), 0, MAX_METADATA_BYTES + 1);
  if (bytes.length <= MAX_METADATA_BYTES) return parseMetadata(new TextDecoder().decode(bytes), file.path);
  throw invalidFile(file.path, "it is larger than 16 MB, which no collection's metadata is. Make the dump again.");
}

async function indexesIn(root: Root, file: StoredFile, collection: string): Promise<string[]> {
  const indexes: string[] = [];
  for await (const { documents } of frames(inputOf(root, await packedFile(root, file)), 0)) {
    for (const document of documents) {
      if (bsonFault(document, MAX_DEPTH)) throw invalidFile(file.path, "it is damaged. Make the dump again.");
      // The folder may have been renamed since, so the database is not compared.
      const namespace = String(field(document, "ns")?.decode());
      if (namespace !== nameOf({ database: namespace.split(".")[0] ?? "", collection })) continue;
      indexes.push(Raw.document(document).toText());
    }
  }
  return indexes;
}
