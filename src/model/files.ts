/** Rules for jobs that read files, which the command line and the engine need too. */
import { connectionNamed, databaseInUri } from "./connections.js";
import type { Job } from "./schema.js";

export { isAzureBlobUrl } from "./connection-strings.js";

/** The code of a failure after which a resume starts a new run. */
export const FILE_CHANGED = "file_changed";

/** `source.path` without `.` or empty parts, so that the root itself is "". */
export function pathOf({ source }: Job): string {
  const parts = (source.path ?? "").split("/");
  return parts.filter((part) => part !== "" && part !== ".").join("/");
}

/** The database of files that name none themselves, as a dump does. Redis needs none, but a job's status does. */
export function databaseForFiles({ source, target }: Job): string | undefined {
  if (target.key !== undefined) return source.database ?? "files";
  // An assessment has no target.
  if (target.connection === "") return source.database;
  return source.database ?? target.database ?? databaseInUri(connectionNamed(target.connection));
}
