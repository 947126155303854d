/**
 * `earlier/<id>/`: the last job record of each run that has been replaced. While a record is here, its run's plan,
 * report and rejects stay under `runs/`. The blob's name holds all that pruning needs, so pruning reads no blob.
 */
import pMap from "p-map";
import { Refusal } from "../model/errors.js";
import * as blobs from "./blobs.js";
import type { JobRecord } from "./jobs.js";
import { Run } from "./run.js";

/** The limit per job stops a schedule's many runs from evicting the report of another job that had the id before. */
const MAX_RUNS = { perJob: 10, perId: 50 };
const NAME = /\/[^/_]+_([^/_]+)_([^/_]+)\.json$/;

interface Entry {
  name: string;
  run: string;
  fingerprint: string;
}

export async function archiveRun(record: JobRecord): Promise<void> {
  const { id, startedAt, run, fingerprint } = record;
  await blobs.write(`earlier/${id}/${startedAt.replace(/\D/g, "")}_${run}_${fingerprint.slice(0, 16)}.json`, record);
}

export async function getEarlierRun(id: string, run: string): Promise<JobRecord> {
  const entry = (await entriesOf(id)).find((one) => one.run === run);
  const stored = entry && (await blobs.read<JobRecord>(entry.name));
  if (stored) return stored.value;
  const message = `The job "${id}" has no such run, or no longer keeps it. Leave out ?run= for its latest.`;
  throw new Refusal("job_not_found", message);
}

/** Newest first. */
export async function earlierRuns(id: string): Promise<JobRecord[]> {
  const stored = await pMap(await entriesOf(id), ({ name }) => blobs.read<JobRecord>(name), { concurrency: 8 });
  return stored.flatMap((one) => one?.value ?? []);
}

export async function forgetEarlierRuns(id: string, runs: readonly string[]): Promise<void> {
  for (const { name, run } of await entriesOf(id)) if (runs.includes(run)) await blobs.remove(name);
}

/**
 * Deletes the oldest runs beyond the limits. The entry is deleted last, so an interrupted deletion is finished later.
 */
export async function pruneRuns(id: string): Promise<void> {
  const counts = new Map<string, number>();
  let kept = 0;
  for (const { name, run, fingerprint } of await entriesOf(id)) {
    const count = (counts.get(fingerprint) ?? 0) + 1;
    counts.set(fingerprint, count);
    if (count <= MAX_RUNS.perJob && ++kept <= MAX_RUNS.perId) continue;
    await new Run({ id, run }).discard();
    await blobs.remove(name);
  }
}

/** Newest first. */
async function entriesOf(id: string): Promise<Entry[]> {
  return (await blobs.list(`earlier/${id}/`))
    .sort()
    .reverse()
    .flatMap((name) => {
      const [, run, fingerprint] = NAME.exec(name) ?? [];
      return run && fingerprint ? [{ name, run, fingerprint }] : [];
    });
}
