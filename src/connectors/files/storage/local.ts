/** A folder of this machine as a root. Links are followed only to places under it. */
import { type BigIntStats, constants } from "node:fs";
import { open, readdir, realpath, stat } from "node:fs/promises";
import { basename, isAbsolute, join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { type Connection, invalidConnection } from "../../../model/connections.js";
import { Refusal, RetryableError } from "../../../model/errors.js";
import { handOver } from "../memory.js";
import { childPath, fileChanged, type Listing, outsideRoot, type Root, type StoredFile } from "./root.js";

const CHUNK_BYTES = 2 ** 20;
const ABSENT: ReadonlySet<string> = new Set(["ENOENT", "ENOTDIR", "ENAMETOOLONG", "ELOOP"]);

export class LocalRoot implements Root {
  readonly name: string;

  private constructor(private readonly folder: string) {
    this.name = basename(folder);
  }

  static async open(connection: Connection): Promise<LocalRoot> {
    let path: string;
    try {
      path = fileURLToPath(connection.uri);
    } catch {
      throw invalidConnection(connection, "must be the URL of a folder on this machine, such as file:///data/dumps.");
    }
    const folder = await realpath(path).catch((error: unknown) => undefinedIfAbsent(path, error));
    if (folder !== undefined && (await stat(folder)).isDirectory()) return new LocalRoot(folder);
    throw invalidConnection(connection, `leads to ${path}, which is not a folder. Name a file in source.path.`);
  }

  async entry(path: string): Promise<StoredFile | "folder" | undefined> {
    const real = await this.resolve(path);
    const stats = real && (await stat(real, { bigint: true }).catch((error) => undefinedIfAbsent(path, error)));
    if (!stats) return undefined;
    if (stats.isDirectory()) return "folder";
    if (stats.isFile()) return { path, size: Number(stats.size), stamp: stampOf(stats) };
    const message = `${path} is a pipe, a socket or a device, and a job reads its source more than once. Save its content as a file.`;
    throw new Refusal("unreadable_file", message);
  }

  async list(folder: string): Promise<Listing> {
    const real = await this.resolve(folder);
    const listing: Listing = { files: [], folders: [] };
    const entries =
      real && (await readdir(real, { withFileTypes: true }).catch((error) => undefinedIfAbsent(folder, error)));
    for (const entry of entries || []) {
      const isFolder = entry.isSymbolicLink()
        ? (await this.entry(childPath(folder, entry.name))) === "folder"
        : entry.isDirectory();
      (isFolder ? listing.folders : listing.files).push(entry.name);
    }
    return listing;
  }

  async *chunks(file: StoredFile, offset: number): AsyncGenerator<Buffer> {
    const real = await this.resolve(file.path);
    // Without O_NONBLOCK, a pipe that has taken the file's place would block the call for ever.
    const flags = constants.O_RDONLY | (constants.O_NONBLOCK ?? 0);
    const handle = real && (await open(real, flags).catch((error) => undefinedIfAbsent(file.path, error)));
    if (!handle) throw fileChanged(file);
    const readAt = async (at: number): Promise<Buffer | undefined> => {
      if (at >= file.size) return undefined;
      const chunk = Buffer.allocUnsafeSlow(Math.min(CHUNK_BYTES, file.size - at));
      const read = await handle.read(chunk, 0, chunk.length, at).catch((error) => undefinedIfAbsent(file.path, error));
      if (!read?.bytesRead || stampOf(await handle.stat({ bigint: true })) !== file.stamp) throw fileChanged(file);
      return handOver(chunk.subarray(0, read.bytesRead));
    };
    try {
      let at = offset;
      for (let chunk = await readAt(at); chunk; ) {
        at += chunk.length;
        // Read while the caller parses. Its error matters only if the caller goes on.
        const next = readAt(at);
        next.catch(() => undefined);
        yield chunk;
        chunk = await next;
      }
    } finally {
      await handle.close();
    }
  }

  private async resolve(path: string): Promise<string | undefined> {
    const real = await realpath(join(this.folder, path)).catch((error) => undefinedIfAbsent(path, error));
    const inner = real && relative(this.folder, real);
    if (inner && (inner.split(sep)[0] === ".." || isAbsolute(inner))) throw outsideRoot(path);
    return real;
  }
}

/** A program can set the time of modification back, but not the time of change. */
function stampOf({ size, mtimeNs, ctimeNs }: BigIntStats): string {
  return `${size}-${mtimeNs}-${ctimeNs}`;
}

function undefinedIfAbsent(path: string, error: unknown): undefined {
  const { code = "unknown error" } = error as NodeJS.ErrnoException;
  if (ABSENT.has(code)) return undefined;
  if (code === "EACCES" || code === "EPERM") {
    throw new Refusal("unreadable_file", `This user may not read ${path || "the folder"}. Check its permissions.`);
  }
  throw new RetryableError("unreadable_file", `${path || "The folder"} cannot be read (${code}). Check its disk.`);
}
