/** Resumes a stopped job: from its checkpoints if they still describe the target, and otherwise as a new run. */
import { isDeepStrictEqual } from "node:util";
import pMap from "p-map";
import { openTarget, previewEndpoints } from "../engine/activity/endpoints.js";
import type { Orchestrations } from "../engine/activity/messages.js";
import { claim, claimedByOthers, namespacesWritten } from "../engine/plan/claims.js";
import { tallyByCollection } from "../engine/report/tallies.js";
import { obstacleToResume } from "../engine/staging/increment.js";
import { BrokenStream } from "../model/contracts/change-capture.js";
import type { Sink } from "../model/contracts/sink.js";
import { type Failure, Refusal } from "../model/errors.js";
import { FILE_CHANGED } from "../model/files.js";
import type { Plan } from "../model/plan.js";
import { policyOf, type RunPolicy } from "../model/policy.js";
import { limitsOf } from "../model/rate-limits.js";
import { isFromFiles, isStaged } from "../model/route.js";
import type { Job } from "../model/schema.js";
import { nameOf } from "../model/selection.js";
import { hasReached, type Warning } from "../model/status.js";
import type { Stored } from "../state/blobs.js";
import type { JobRecord } from "../state/jobs.js";
import { Run } from "../state/run.js";
import { Stage } from "../state/stage.js";
import { startNewRun, startNextAttempt } from "./attempts.js";
import { withChangedLimits } from "./limits.js";
import { isLive } from "./liveness.js";
import { resumeReverse } from "./resume-reverse.js";
import { guardTarget } from "./target-guard.js";

interface ResumeOptions {
  /** An online job undoes other writes on its target. */
  force?: boolean;
  /** Set if the app resumes the job by itself. A resume that the user asks for begins a new count. */
  autoResume?: JobRecord["autoResume"];
}

/** Resumes a job that was sent again. It may differ from the stored one in settings outside its fingerprint. */
export function resumeAsSent(
  { value, etag }: Stored<JobRecord>,
  sent: Job,
  orchestrations: Orchestrations,
  force = false,
): Promise<JobRecord> {
  const stored = { value: { ...value, sentLimits: value.sentLimits && limitsOf(sent) }, etag };
  return resumeJob(stored, withChangedLimits(sent, value), orchestrations, { force });
}

export async function resumeJob(
  stored: Stored<JobRecord>,
  job: Job,
  orchestrations: Orchestrations,
  { force = false, autoResume }: ResumeOptions = {},
): Promise<JobRecord> {
  if (stored.value.job.reverses) return resumeReverse(stored, autoResume, orchestrations);
  const plan = await new Run(stored.value).currentPlan();
  const { notes: guardNotes, ...forced } = await guardTarget(stored, plan, force);
  const earlierNotes = stored.value.notes.filter(({ code }) => !guardNotes.some((note) => note.code === code));
  const record = { ...stored.value, ...forced, job, autoResume, notes: [...earlierNotes, ...guardNotes] };
  const workingAttempt = record.attempt + 1;
  const continueRun = (notes = record.notes): Promise<JobRecord> =>
    startNextAttempt({ ...stored, value: { ...record, notes, workingAttempt } }, null, orchestrations);
  const startAgain = (changes: Partial<JobRecord> = {}, notes: Warning[] = []): Promise<JobRecord> =>
    startNewRun({ ...record, previousRun: undefined, ...changes }, stored, orchestrations, [...notes, ...guardNotes]);

  const obstacle = await obstacleToResume(record);
  if (obstacle && autoResume) throw new Refusal("wrong_state", `A full run is needed: ${obstacle}. Resume the job.`);
  if (obstacle) return startAgain();

  const extraction = isStaged(job) ? await new Stage(record).extraction().load() : undefined;
  if (!plan) {
    if (autoResume) await refuseIfTakenOver(record);
    // After a refusal the user has probably fixed the source or the partitioning, so the source is staged again.
    const isSamePartitioning = isDeepStrictEqual(job.partitioning, stored.value.job.partitioning);
    const hasRead = isStaged(job) ? extraction : isFromFiles(job);
    const isUsable = !record.error?.refused && record.error?.code !== FILE_CHANGED;
    return hasRead && isUsable && isSamePartitioning ? continueRun() : startAgain();
  }

  const target = await openTarget(record);
  const policy = policyOf(record);
  const written = policy.writes ? namespacesWritten(plan) : [];
  const taken = await claimedByOthers(record.id, target, written);
  const adopted = written.filter((namespace) => !taken.includes(namespace));
  if (record.error && BrokenStream.CODES.includes(record.error.code)) {
    return startAgain({ adopted, repairs: true }, brokenStreamWarnings(policy, record.error));
  }

  if (record.error?.code === FILE_CHANGED) {
    const message = "A file had changed, so the job started again, and compared both ends.";
    return startAgain({ adopted, repairs: record.task === "copy" }, [{ code: "started_again", message }]);
  }

  const startAgainBecause = (cause: string): Promise<JobRecord> => {
    // Someone has changed the target since, so only the user can say that the job should write there again.
    if (autoResume) throw new Refusal("wrong_state", `${cause}. Resume the job to start it again.`);
    const warning = { code: "started_again", message: `${cause}, so the job started again.` };
    return startAgain({ adopted, repairs: job.online }, [warning]);
  };
  if (taken.length > 0) return startAgainBecause(`${taken[0]} was written by another job while this job was stopped`);
  const lost = await droppedOrEmptied(record, plan, target);
  if (lost) return startAgainBecause(`${lost} was dropped or emptied while this job was stopped`);
  if (isStaged(job) && !extraction) return startAgainBecause("The rows that the job had read were no longer kept");

  await claim(record.id, target, written, (holder) => isLive(holder, orchestrations));
  if (!extraction || record.notes.some(({ code }) => code === "rows_reused")) return continueRun();
  const message = `The job went on with the rows that it had read at ${extraction.startedAt}. For later changes, run it again.`;
  return continueRun([...record.notes, { code: "rows_reused", message }]);
}

/** For a job without a plan, which claimed its collections when it was sent. */
async function refuseIfTakenOver(record: JobRecord): Promise<void> {
  if (!policyOf(record).writes) return;
  const { survey, target } = await previewEndpoints(record);
  const written = (await survey()).namespaces.map((namespace) => nameOf(target.namespaceFor(namespace)));
  const [taken] = await claimedByOthers(record.id, target, written);
  if (taken === undefined) return;
  const message = `${taken} was written by another job while this job was stopped. Resume the job to write there regardless.`;
  throw new Refusal("wrong_state", message);
}

function brokenStreamWarnings({ extras }: RunPolicy, { message }: Failure): Warning[] {
  const cause = message.slice(0, message.lastIndexOf(" Resume the job"));
  const again = { code: "started_again", message: `${cause} So the job started again, and compared both ends.` };
  const unseen = `In mode "append", documents that were deleted from the source meanwhile cannot be told from the target's own, and stay.`;
  return extras === "ignore"
    ? [again, { code: "deletes_lost", message: unseen, shortfall: true, loss: "source:deletes" }]
    : [again];
}

/** The name of a collection that this run prepared and that has since been dropped or has lost documents. */
async function droppedOrEmptied(record: JobRecord, plan: Plan, target: Sink): Promise<string | undefined> {
  const run = new Run(record);
  const prepared = (await run.stepProgress("prepare").load())?.collections ?? {};
  const tallies = tallyByCollection(plan, await run.checkpoints("copy", plan));
  const intact = await pMap(
    plan.collections,
    async (collection, index) => {
      const progress = prepared[index];
      if (!progress?.done || collection.target.action === "skip") return true;
      const { read = 0, rejected = 0, missing = 0 } = tallies[index] ?? {};
      // Once changes are applied or TTL indexes are on, documents can be deleted legitimately.
      const minDocuments = hasReached(record.step, "sync") ? 0 : read - rejected - missing;
      return target.stillHolds(collection.target, progress.state, minDocuments);
    },
    { concurrency: 8 },
  );
  const lost = plan.collections[intact.indexOf(false)];
  return lost && nameOf(lost.target);
}
