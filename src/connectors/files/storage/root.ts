/** The folder or container that a files connection leads to. Paths are relative to it, with `/` between their parts. */
import { Problem, Refusal } from "../../../model/errors.js";
import { FILE_CHANGED } from "../../../model/files.js";

/** A file as it was when it was listed. */
export interface StoredFile {
  path: string;
  size: number;
  /** Changes whenever the file is written or replaced. */
  stamp: string;
}

export interface Listing {
  files: string[];
  folders: string[];
}

export interface Root {
  /** The last part of the root's own path. */
  readonly name: string;
  /** The root itself is the path "". */
  entry(path: string): Promise<StoredFile | "folder" | undefined>;
  /** The names in a folder. */
  list(folder: string): Promise<Listing>;
  /** Throws `fileChanged` instead of giving bytes of another version of the file. */
  chunks(file: StoredFile, offset: number): AsyncIterable<Buffer>;
}

export function childPath(folder: string, name: string): string {
  return folder === "" ? name : `${folder}/${name}`;
}

export function baseName(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

export function parentPath(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}

export function fileChanged({ path }: StoredFile): Problem {
  const message = `${path} was changed, replaced or removed after the job began to read it. Once nothing writes to it, resume the job: it will start again with the file as it is then.`;
  return new Problem(FILE_CHANGED, message);
}

export function outsideRoot(path: string): Refusal {
  const message = `${path} leads outside its connection's root. Put the file itself under the root, or point the connection at a folder that holds it.`;
  return new Refusal("path_outside_root", message);
}

export async function checkUnchanged(root: Root, file: StoredFile): Promise<void> {
  const now = await root.entry(file.path);
  if (typeof now !== "object" || now.stamp !== file.stamp) throw fileChanged(file);
}

/** For a file that a listing has just named. */
export async function listedFile(root: Root, path: string): Promise<StoredFile> {
  const file = await root.entry(path);
  if (typeof file === "object") return file;
  throw new Refusal("source_not_found", `${path} was removed while the job looked at its folder. Send the job again.`);
}
