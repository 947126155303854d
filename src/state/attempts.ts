/** `runs/<id>/<run>/attempts/`: how each attempt ended that a later one has replaced. */
import pMap from "p-map";
import type { AttemptSummary } from "../model/runs.js";
import * as blobs from "./blobs.js";
import type { JobRecord } from "./jobs.js";

const folderOf = ({ id, run }: JobRecord): string => `runs/${id}/${run}/attempts/`;

export function attemptOf({ attempt, state, step, error, attemptedAt, finishedAt }: JobRecord): AttemptSummary {
  return { attempt, state, step, error, startedAt: attemptedAt, finishedAt };
}

export async function archiveAttempt(record: JobRecord): Promise<void> {
  await blobs.write(`${folderOf(record)}${record.attempt}.json`, attemptOf(record));
}

/** The attempts before the record's own, oldest first. */
export async function earlierAttempts(record: JobRecord): Promise<AttemptSummary[]> {
  const names = record.attempt > 1 ? await blobs.list(folderOf(record)) : [];
  const stored = await pMap(names, (name) => blobs.read<AttemptSummary>(name), { concurrency: 8 });
  return stored
    .flatMap((one) => (one && one.value.attempt < record.attempt ? [one.value] : []))
    .sort((one, other) => one.attempt - other.attempt);
}
