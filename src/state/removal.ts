/**
 * Deletes a job's blobs. Its record is first replaced by a tombstone, in one conditional write. From then on the job is
 * gone, and whoever meets the tombstone finishes the deletion, so neither a crash nor a new job finds half a state.
 */
import pMap from "p-map";
import * as blobs from "./blobs.js";
import { forgetHolder } from "./claims.js";
import { retryOnConflict } from "./contention.js";
import { earlierRuns, forgetEarlierRuns } from "./earlier-runs.js";
import { type JobRecord, jobIds, jobName } from "./jobs.js";
import { outboxName } from "./outbox.js";
import type { RunRef } from "./stage.js";

/** An earlier release would take a tombstone for a job. */
const TOMBSTONE_FORMAT = 2;
const RUN_FOLDERS = ["runs", "stages"];
const LOADS = "loads/";

/** Throws `Conflict` if the record has changed since it was read. */
export async function markAsRemoved({ value, etag }: blobs.Stored<JobRecord>): Promise<void> {
  const names = await Promise.all(RUN_FOLDERS.map((folder) => blobs.list(`${folder}/${value.id}/`)));
  const runs = [value, ...(await earlierRuns(value.id))].map(({ run }) => run);
  const removedRuns = [...new Set([...runs, ...names.flat().map((name) => name.split("/")[2])])];
  await blobs.write(jobName(value.id), { ...value, removedRuns }, { replaces: etag }, TOMBSTONE_FORMAT);
}

/**
 * Returns whether the id had a tombstone. Another caller may finish first and start a new job under the id, so this
 * deletes only the runs that the tombstone names, and anything else only on condition of an ETag that predates that job.
 */
export function finishRemoval(id: string): Promise<boolean> {
  return retryOnConflict(async () => {
    const tombstone = await blobs.read<JobRecord>(jobName(id));
    const runs = tombstone?.value.removedRuns;
    if (!runs) return false;
    const isUnfinished = async (): Promise<boolean> => (await blobs.read(jobName(id)))?.etag === tombstone.etag;

    for (const { load, run, etag } of await loadsOf(id)) {
      if (runs.includes(run)) await blobs.remove(`${LOADS}${load}.json`, etag);
    }
    for (const prefix of RUN_FOLDERS.flatMap((folder) => runs.map((run) => `${folder}/${id}/${run}/`))) {
      await pMap(await blobs.list(prefix), (name) => blobs.remove(name), { concurrency: 16 });
    }
    await forgetEarlierRuns(id, runs);
    await forgetHolder(id, isUnfinished, async () => (await jobIds()).some((other) => other !== id));
    const outbox = await blobs.read(outboxName(id));
    if (outbox && (await isUnfinished())) await blobs.remove(outboxName(id), outbox.etag);
    await blobs.remove(jobName(id), tombstone.etag).catch((error: unknown) => {
      if (!(error instanceof blobs.Conflict)) throw error;
    });
    return true;
  });
}

/** The targets that one of the job's runs was the last to load. */
export async function loadsOf(id: string): Promise<{ load: string; run: string; etag: string }[]> {
  const read = async (name: string) => {
    const stored = await blobs.read<RunRef>(name);
    const load = name.slice(LOADS.length, -".json".length);
    return stored?.value.id === id ? [{ load, run: stored.value.run, etag: stored.etag }] : [];
  };
  return (await pMap(await blobs.list(LOADS), read, { concurrency: 16 })).flat();
}
