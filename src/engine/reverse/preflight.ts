/** Refuses, before the cutover, a reverse job that could not work or could not be right. It changes nothing. */
import pMap from "p-map";
import { toRaw } from "../../bson/raw.js";
import { allQueryFields } from "../../model/collection-queries.js";
import type { ChangeCapture } from "../../model/contracts/change-capture.js";
import { Refusal, refuseIfAny } from "../../model/errors.js";
import type { PlannedCollection } from "../../model/plan.js";
import { isWholeCollection, queryOf } from "../../model/query.js";
import { lateWriteObstacle, reverseJobOf } from "../../model/reverse.js";
import type { Job } from "../../model/schema.js";
import { nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import type { JobRecord } from "../../state/jobs.js";
import { openEndpoints, openProbe } from "../activity/endpoints.js";
import { isCaptured } from "../cdc/captured-collections.js";
import { refuseIfClaimed } from "../plan/claims.js";
import { withFilters } from "./jobs.js";

const CONCURRENCY = { concurrency: 8 };

/** `collections` are the forward job's. Returns what the user should know about the reverse job. */
export async function checkReversible(
  forward: JobRecord,
  collections: readonly PlannedCollection[],
  isActive: (holder: JobRecord) => Promise<boolean>,
): Promise<Warning[]> {
  const captured = collections.filter(isCaptured);
  const obstacle = obstacleIn(forward.job, captured) ?? lateWriteObstacle(forward.unansweredWriteAt);
  if (obstacle) throw new Refusal("cannot_reverse", `The job "${forward.id}" was not cut over. ${obstacle}`);
  const job = reverseJobOf(forward, collections);
  try {
    return await checkServers({ ...forward, job, adopted: [], repairs: false }, captured, isActive);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const message = `The job "${forward.id}" was not cut over, because its reverse job, from ${job.source.connection} to ${job.target.connection}, could not run. ${error.message.replace(/,? or copy offline| Copy offline instead\./, "")}`;
    throw new Refusal(error.code, message);
  }
}

function obstacleIn(job: Job, captured: readonly PlannedCollection[]): string | undefined {
  const instead = "Cut over without --reverse.";
  if (job.reverses) return `It is itself a reverse job. ${instead}`;
  for (const [path, fields] of allQueryFields(job)) {
    const { stages, unrepeatable } = queryOf(fields);
    if (!isWholeCollection(queryOf({ pipeline: fields.pipeline })))
      return `The results of ${path}.pipeline cannot be turned back into the source's documents. ${instead}`;
    if (unrepeatable || stages.length > 0)
      return `${path}.filter uses ${unrepeatable ?? "$text"}, so the documents that it left out cannot be told from others. ${instead}`;
  }
  const shared = captured.find(({ source, target }) => !source.late && target.action !== "create");
  if (job.mode !== "append" || !shared) return undefined;
  return `In mode "append", ${nameOf(shared.target)} may hold documents that never were the source's, and a reverse job would write those there. ${instead}`;
}

async function checkServers(
  reverse: JobRecord,
  captured: readonly PlannedCollection[],
  isActive: (holder: JobRecord) => Promise<boolean>,
): Promise<Warning[]> {
  const { job } = reverse;
  const [{ source, target }, probe] = await Promise.all([
    openEndpoints({
      ...reverse,
      job: withFilters(
        job,
        captured.map(({ target }) => target),
      ),
    }),
    openProbe(job),
  ]);
  const capture = source.changes as ChangeCapture;
  const checkCollection = async ({ source: old, target: copy }: PlannedCollection): Promise<void> => {
    const dataset = { ...old, database: copy.database, collection: copy.collection, since: undefined };
    await probe.checkWritable(old);
    refuseIfAny((await target.place(dataset)).refusals);
    // Shows that the new target can be read, and can run the filter.
    for await (const _ of capture.lookup(dataset, [toRaw(0)])) break;
  };
  const warnings = await capture.check(
    captured.map(({ target: { database, collection } }) => ({ database, collection })),
  );
  await pMap(captured, checkCollection, CONCURRENCY);
  const written = captured.map((one) => nameOf(one.source));
  await refuseIfClaimed(job.id as string, target, written, isActive);
  return capture.isComplete ? warnings : [DELETES_BY_COMPARISON];
}

export const DELETES_BY_COMPARISON: Warning = {
  code: "deletes_not_followed",
  message:
    "Cosmos DB's change stream has no deletes. The reverse job finds them by comparing ids, so they arrive later than other changes, and a rollback compares every document once more.",
};
