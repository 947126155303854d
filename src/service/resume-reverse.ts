/** Resumes a reverse job. It never starts again as a new run, which would copy and delete as any other job does. */
import { openEndpoints } from "../engine/activity/endpoints.js";
import type { Orchestrations } from "../engine/activity/messages.js";
import { CapturedCollections, isCaptured } from "../engine/cdc/captured-collections.js";
import { claim, namespacesWritten } from "../engine/plan/claims.js";
import { BrokenStream, type ChangeCapture } from "../model/contracts/change-capture.js";
import { Problem } from "../model/errors.js";
import type { Plan } from "../model/plan.js";
import { nameOf } from "../model/selection.js";
import type { Warning } from "../model/status.js";
import type { Stored } from "../state/blobs.js";
import type { JobRecord } from "../state/jobs.js";
import { Run } from "../state/run.js";
import { initialSyncState } from "../state/sync.js";
import { startNextAttempt } from "./attempts.js";
import { isLive } from "./liveness.js";

/** What else was written to the old source meanwhile is no reason to refuse: the job reports it, and leaves it. */
export async function resumeReverse(
  { value: record, etag }: Stored<JobRecord>,
  autoResume: JobRecord["autoResume"],
  orchestrations: Orchestrations,
): Promise<JobRecord> {
  const plan = await new Run(record).currentPlan();
  if (!plan) throw new Problem("storage_error", "The reverse job's state is gone from Blob Storage. Cancel it.");
  const { source, target } = await openEndpoints(record);
  await claim(record.id, target, namespacesWritten(plan), (holder) => isLive(holder, orchestrations));
  const isBroken = BrokenStream.CODES.includes(record.error?.code ?? "");
  const warnings = isBroken ? await followFromNow(record, plan, source.changes as ChangeCapture) : [];
  const notes = [
    ...record.notes.filter((note) => !warnings.some(({ message }) => message === note.message)),
    ...warnings,
  ];
  const value = { ...record, autoResume, notes, workingAttempt: record.attempt + 1 };
  return startNextAttempt({ value, etag }, null, orchestrations);
}

/** Moves the position to the present, and queues a comparison of every collection for what was missed. */
async function followFromNow(record: JobRecord, plan: Plan, capture: ChangeCapture): Promise<Warning[]> {
  const { sync } = new Run(record);
  const blob = sync.state();
  const [state, position] = [await blob.load(), await capture.now()];
  const present = new Set((await capture.definitions()).map(nameOf));
  const collections = await CapturedCollections.open(sync, plan);
  const gone = collections.all.filter((one) => one.target.action !== "skip" && !present.has(nameOf(one.source)));
  for (const one of gone) {
    delete collections.builds[collections.indexFor(one.source)];
    collections.put({ ...one, target: { ...one.target, action: "skip" } });
  }
  if (gone.length > 0) await collections.save();
  await blob.save({
    ...(state ?? initialSyncState(position, Date.parse(record.startedAt), 0)),
    ...{ position, round: undefined, cutover: undefined, resnapshots: {}, definitionsReadAt: 0 },
    forced: { attempt: record.attempt + 1, places: collections.capturedIndexes },
  });

  const cause = record.error?.message.replace(/ Resume the job.*/, "");
  return [
    { code: "started_again", message: `${cause} So the job compares both ends, and follows from then on.` },
    ...gone.filter(isCaptured).map(({ source, target }) => ({
      code: "not_reversed",
      namespace: nameOf(source),
      message: `${nameOf(source)} is gone from the new target. The old source keeps ${nameOf(target)} as it was, so drop it there if that is meant.`,
      shortfall: true,
    })),
  ];
}
