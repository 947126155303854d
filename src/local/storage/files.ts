import { open, writeFile } from "node:fs/promises";
import { codeOf } from "../errors.js";

/** What is on disk is not what was written. A crash alone never causes this. */
export class DamagedStateError extends Error {}

/** Writes a whole file, for this user alone, and waits until its bytes are on disk. */
export async function writeSynced(path: string, chunks: Iterable<string> | AsyncIterable<Buffer>): Promise<void> {
  const file = await open(path, "w", 0o600);
  try {
    await writeFile(file, chunks);
    await file.datasync();
  } finally {
    await file.close();
  }
}

/** Makes new and renamed entries of a folder survive a power cut. */
export async function syncFolder(dir: string): Promise<void> {
  // Windows cannot open a folder for this; NTFS journals its entries.
  if (process.platform === "win32") return;
  const folder = await open(dir, "r");
  try {
    await folder.sync();
  } catch (error) {
    // Some network file systems cannot sync a folder.
    if (!["EINVAL", "ENOTSUP"].includes(codeOf(error) ?? "")) throw error;
  } finally {
    await folder.close();
  }
}
