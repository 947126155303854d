/** Opens a stored file's content, which may be gzipped, and finds its format. */

import { hash } from "node:crypto";
import { csv } from "./csv/index.js";
import { isArchive } from "./dump/archive.js";
import { bson } from "./dump/bson-file.js";
import { type Format, type Input, invalidFile } from "./format.js";
import { json } from "./json/index.js";
import { gunzip, isGzip } from "./storage/gzip.js";
import type { Root, StoredFile } from "./storage/root.js";

export const ARCHIVE = "archive";
const HEAD_BYTES = 64 * 1024;
/** In the order in which they are tried. */
const FORMATS: readonly Format[] = [bson, json, csv];

export interface PackedFile extends StoredFile {
  gzip: boolean;
}

export interface DataFile extends PackedFile {
  /** The name of a `Format`, or `ARCHIVE`. */
  format: string;
}

export function formatOf({ format }: DataFile): Format {
  return FORMATS.find(({ name }) => name === format) ?? bson;
}

/** Names one version of a file in the run's store. */
export function keyOf({ path, stamp }: StoredFile): string {
  return hash("sha256", JSON.stringify([path, stamp])).slice(0, 20);
}

export function inputOf(root: Root, file: PackedFile, onExpansion?: (ratio: number) => void): Input {
  return {
    name: file.path,
    chunks: (offset) => (file.gzip ? gunzip(root, file, offset, onExpansion) : root.chunks(file, offset)),
  };
}

/** Up to `length` bytes. */
export async function bytesAt(input: Input, offset: number, length: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let total = 0;
  for await (const chunk of input.chunks(offset)) {
    chunks.push(chunk);
    total += chunk.length;
    if (total >= length) break;
  }
  return Buffer.concat(chunks, Math.min(total, length));
}

export async function packedFile(root: Root, file: StoredFile): Promise<PackedFile> {
  if (file.size < 3 && /\.gz$/i.test(file.path)) {
    throw invalidFile(file.path, "its gzip stream is cut short. Make or fetch the file again.");
  }
  const head = await bytesAt(inputOf(root, { ...file, gzip: false }), 0, HEAD_BYTES);
  // A document of 559,903 bytes starts like a gzip stream.
  return { ...file, gzip: isGzip(head) && !(file.path.endsWith(".bson") && bson.detect(head)) };
}

export async function dataFile(root: Root, stored: StoredFile): Promise<DataFile> {
  const file = await packedFile(root, stored);
  const head = await bytesAt(inputOf(root, file), 0, HEAD_BYTES);
  if (isArchive(head)) return { ...file, format: ARCHIVE };
  const format = head.length === 0 ? bson : FORMATS.find((one) => one.detect(head));
  if (format) return { ...file, format: format.name };
  const fault =
    "it is not a dump, BSON, JSON, CSV or TSV. Unpack a zip or tar file first, and save a spreadsheet as CSV.";
  throw invalidFile(file.path, fault);
}
