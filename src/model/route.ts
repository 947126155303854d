/** Which kinds of server a job reads from and writes to. */
import type { Job } from "./schema.js";

type Endpoints = Pick<Job, "source" | "target">;

export function isFromSql({ source }: Endpoints): boolean {
  return (source.query ?? source.table) !== undefined;
}

export function isFromFiles({ source }: Endpoints): boolean {
  return source.path !== undefined;
}

export function isIntoRedis({ target }: Endpoints): boolean {
  return target.key !== undefined;
}

/** Whether the job is a load: its rows are converted, and staged in Blob Storage before the target is touched. */
export function isStaged(job: Endpoints): boolean {
  return isFromSql(job) || isIntoRedis(job);
}
