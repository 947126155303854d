/** `claims/`: for each target server, the job that last claimed each collection for writing. */
import { hash } from "node:crypto";
import * as blobs from "./blobs.js";

/** Job ids by namespace. */
type Holders = Map<string, string>;

const PREFIX = "claims/";
/** No job can have this id. */
const REMOVED_JOB = "-";

function nameOf(server: string): string {
  return `${PREFIX}${hash("sha256", server)}.json`;
}

export async function readHolders(server: string): Promise<{ holders: Holders; etag: string | null }> {
  const stored = await blobs.read<{ holders: [string, string][] }>(nameOf(server));
  return { holders: new Map(stored?.value.holders), etag: stored?.etag ?? null };
}

/** Throws `Conflict` if another job has claimed anything on the server since `etag` was read. */
export async function writeHolders(server: string, holders: Holders, etag: string | null): Promise<void> {
  await blobs.write(nameOf(server), { holders: [...holders] }, { replaces: etag });
}

/**
 * Takes a removed job out of every claim, unless `isWanted` has become false. While other jobs exist, its collections
 * stay marked as taken, since a job that wrote there before must still learn that another has written since.
 */
export async function forgetHolder(
  id: string,
  isWanted: () => Promise<boolean>,
  hasOtherJobs: () => Promise<boolean>,
): Promise<void> {
  for (const name of await blobs.list(PREFIX)) {
    const stored = await blobs.read<{ holders: [string, string][] }>(name);
    if (!stored?.value.holders.some(([, holder]) => holder === id || holder === REMOVED_JOB)) continue;
    const marked = stored.value.holders.map(([namespace, holder]) => [namespace, holder === id ? REMOVED_JOB : holder]);
    const holders = (await hasOtherJobs()) ? marked : marked.filter(([, holder]) => holder !== REMOVED_JOB);
    if (!(await isWanted())) return;
    if (holders.length > 0) await blobs.write(name, { holders }, { replaces: stored.etag });
    else await blobs.remove(name, stored.etag);
  }
}
