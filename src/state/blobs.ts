/** Blobs that carry their format version: JSON, written on condition of its ETag, or bytes after a line of JSON. */

import { Problem } from "../model/errors.js";
import type { WriteOptions } from "./blob-store.js";
import { container } from "./container.js";
import { fromStored, toStored } from "./stored-names.js";

export { Conflict, type WriteOptions } from "./blob-store.js";

const FORMAT = 1;
/** A blob is written in a later format only if an earlier release would misread it. */
const LATEST_FORMAT = 2;
const HEAD = Buffer.from(`${JSON.stringify({ format: FORMAT })}\n`);

export interface Stored<T> {
  value: T;
  etag: string;
}

export async function read<T>(name: string): Promise<Stored<T> | undefined> {
  const blob = await (await container()).get(name);
  if (!blob) return undefined;
  const { format, ...value } = parse(name, blob.body);
  checkFormat(name, format);
  return { value: fromStored(name, value) as T, etag: blob.etag };
}

/** Reads what `writeBytes` wrote. */
export async function readBytes(name: string): Promise<Buffer> {
  const blob = await (await container()).get(name);
  if (!blob) throw gone(name);
  const headEnd = blob.body.indexOf("\n") + 1;
  checkFormat(name, /^\{"format":(\d+)/.exec(blob.body.toString("latin1", 0, headEnd))?.[1]);
  return blob.body.subarray(headEnd);
}

export function gone(name: string): Problem {
  return new Problem("storage_error", `The stored ${name} is gone. Cancel the job and send it again.`);
}

/** Returns the new ETag. */
export async function write(name: string, value: object, options: WriteOptions = {}, format = FORMAT): Promise<string> {
  const body = Buffer.from(JSON.stringify({ format, ...toStored(name, value) }));
  return (await container()).put(name, body, { ...options, contentType: "application/json" });
}

/** For bytes that never change, and that count only once a later write names them. */
export async function writeBytes(name: string, pieces: readonly Buffer[]): Promise<void> {
  const body = Buffer.concat([HEAD, ...pieces]);
  await (await container()).put(name, body, { repeatable: true });
}

export async function list(prefix: string): Promise<string[]> {
  return (await container()).list(prefix);
}

export async function remove(name: string, etag?: string): Promise<void> {
  await (await container()).delete(name, etag);
}

/** The parser's own message would quote the blob. */
function parse(name: string, body: Buffer): { format: unknown } {
  try {
    return JSON.parse(body.toString());
  } catch {
    throw new Problem("storage_error", `The stored ${name} is not JSON. Restore it from a backup, or delete it.`);
  }
}

function checkFormat(name: string, format: unknown): void {
  if (Number(format) >= FORMAT && Number(format) <= LATEST_FORMAT) return;
  const message = `The stored ${name} has format ${format}, and this release reads up to format ${LATEST_FORMAT}. Upgrade Cosmoferry.`;
  throw new Problem("unknown_format", message);
}
