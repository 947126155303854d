/** A job's runs, each with its attempts. */
import pMap from "p-map";
import type { Orchestrations } from "../engine/activity/messages.js";
import type { RunSummary } from "../model/runs.js";
import { attemptOf, earlierAttempts } from "../state/attempts.js";
import { earlierRuns } from "../state/earlier-runs.js";
import { getJob, type JobRecord } from "../state/jobs.js";
import { statusOf, withRealState } from "./queries.js";

/** Newest first. */
export async function listRuns(id: string, orchestrations: Orchestrations): Promise<RunSummary[]> {
  const current = await withRealState((await getJob(id)).value, orchestrations);
  // A run is archived before it is replaced, and the replacement may have failed.
  const earlier = (await earlierRuns(id)).filter(({ run }) => run !== current.run);
  return pMap([current, ...earlier], summaryOf, { concurrency: 8 });
}

async function summaryOf(record: JobRecord): Promise<RunSummary> {
  const { task, state, step, startedAt, finishedAt, documents, error } = await statusOf(record);
  const attempts = [...(await earlierAttempts(record)), { ...attemptOf(record), state }];
  return { run: record.run, task, state, step, startedAt, finishedAt, documents, error, attempts };
}
