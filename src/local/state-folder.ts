import { accessSync, constants, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, LocalStartError, messageOf } from "./errors.js";
import { lockFolder, type Unlock } from "./lock.js";
import { DamagedStateError, syncFolder } from "./storage/files.js";

/** Creates the folder if it is missing, and takes its lock. */
export async function claimStateFolder(dir: string): Promise<Unlock> {
  const firstCreated = mkdirSync(dir, { recursive: true, mode: 0o700 });
  if (firstCreated !== undefined) {
    // Only in a folder of our own making: the user's may hold files that belong in Git.
    writeFileSync(join(dir, ".gitignore"), "*\n");
    await syncFolder(dirname(firstCreated));
  }
  accessSync(dir, constants.R_OK | constants.W_OK | constants.X_OK);
  return lockFolder(dir);
}

/** Words a failure to open the folder for the user. Anything unforeseen passes through unchanged. */
export function explainFolderError(dir: string, error: unknown): unknown {
  if (error instanceof DamagedStateError) {
    return new LocalStartError(
      `The state folder ${dir} cannot be read: ${error.message}. Restore it from a backup, or choose another ` +
        "folder with --state; unfinished jobs cannot resume from there.",
      { cause: error },
    );
  }
  if (codeOf(error) === undefined) return error;
  return new LocalStartError(
    `Cannot write to the state folder ${dir} (${messageOf(error)}). ` +
      "Make sure that it is a writable folder on a disk with room, or choose another with --state.",
    { cause: error },
  );
}
