/** Decides whether a run of an incremental load can start from the watermark, or must read every row. */
import type { Sink } from "../../model/contracts/sink.js";
import { type FullRun, fullRunDue, type IncrementalRun, isPartial, type Standing } from "../../model/incremental.js";
import { collectionAt } from "../../model/plan.js";
import type { Job } from "../../model/schema.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import type { JobRecord } from "../../state/jobs.js";
import { Run } from "../../state/run.js";
import { Stage } from "../../state/stage.js";
import { loadOf, openFeed, openTarget } from "../activity/endpoints.js";
import { claimedByOthers } from "../plan/claims.js";
import { datasetOf } from "./dataset.js";
import { manifestOf } from "./lineage.js";

const SAMPLED_KEYS = { pageBytes: () => 4096, idsOnly: true };

type NewRun = Pick<JobRecord, "id" | "job" | "task" | "fingerprint">;

/** The run to start if the target cannot be asked. `undefined` for any but a copy with `source.incremental`. */
export function uncheckedRun({ job, task }: Pick<NewRun, "job" | "task">): IncrementalRun | undefined {
  return job.source.incremental && task === "copy" ? { reason: "the target was too busy to be checked" } : undefined;
}

/** Call this before the job claims its target, since the claim shows whether another job has written there. */
export async function incrementalRun(
  next: NewRun,
  earlier: JobRecord | undefined,
  target: Sink,
): Promise<IncrementalRun | undefined> {
  if (!uncheckedRun(next)) return undefined;
  if (!earlier) return { reason: "it is the first" };
  if (earlier.fingerprint !== next.fingerprint) return { reason: "the run before had another query, job or task" };
  const before = await standingAfter(earlier);
  if (!before) return { reason: "no full run has succeeded yet" };

  const { namespace, increments } = await openFeed(next.job);
  if (increments?.shape !== before.mark.shape) return { reason: "the source's columns have changed" };
  if ((await claimedByOthers(next.id, target, [nameOf(target.namespaceFor(namespace))])).length > 0) {
    return { reason: "another job has written to the target" };
  }
  if (!(await stillHolds(next.job, target, namespace, before.full))) {
    return { reason: "the target was replaced or has lost rows" };
  }
  const since = before.mark.value;
  const reason = since === undefined ? "there is no watermark yet" : fullRunDue(next.job, before.full);
  return reason ? { before, reason } : { before, since };
}

/** Why a stopped incremental run must not go on: its changed rows no longer complete the target. */
export async function obstacleToResume(record: JobRecord): Promise<string | undefined> {
  const run = isPartial(record) ? await incrementalRun(record, record, await openTarget(record)) : undefined;
  return run?.before ? undefined : run?.reason;
}

async function standingAfter(record: JobRecord): Promise<Standing | undefined> {
  const { before, reached: mark } = record.incremental ?? {};
  if (record.state !== "succeeded" || !mark) return before;
  if (isPartial(record)) return before && { ...before, mark };
  const run = new Run(record);
  const [plan, prepare] = await Promise.all([run.plan(), run.stepProgress("prepare").load()]);
  if (!plan) return undefined;
  const { documents } = collectionAt(plan, 0).source;
  return { mark, full: { startedAt: record.startedAt, documents, prepared: prepare?.collections[0]?.state ?? {} } };
}

/** No run since the full one has deleted anything, so the target must hold at least as many documents. */
async function stillHolds(job: Job, target: Sink, namespace: Namespace, full: FullRun): Promise<boolean> {
  const { placement } = await target.place(datasetOf(namespace));
  if (placement.action === "create" || !(await target.stillHolds(placement, full.prepared, full.documents))) {
    return false;
  }
  if (target.listsContents) return true;
  // Such a sink counts the keys of other jobs too, so some of this job's are looked up.
  const load = await Stage.ofLoad(loadOf(job));
  for await (const { documents } of manifestOf(load, async () => load).read(SAMPLED_KEYS)) {
    return !(await target.contents(placement).compare(documents)).includes("missing");
  }
  return load !== undefined;
}
