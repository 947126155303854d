/** Computes a job's status from its stored state. The number of blobs read depends only on the number of lanes. */

import type { Plan } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import type { Job } from "../../model/schema.js";
import {
  type CollectionStatus,
  hasReached,
  type Reject,
  type Status,
  type Step,
  type Verification,
  type Warning,
} from "../../model/status.js";
import { sum } from "../../model/sum.js";
import type { Checkpoint, Pass } from "../../state/checkpoint.js";
import type { JobRecord } from "../../state/jobs.js";
import { type Audit, type CollectionStep, Run, type StepProgress } from "../../state/run.js";
import { waitingIn } from "../../state/waits.js";
import { STILL_WRITTEN } from "../cdc/cutover.js";
import { extractionOf } from "../staging/extract.js";
import { auditState, censusOf } from "../verify/step-state.js";
import { capturedOf } from "./captured.js";
import { collectionStatus } from "./collection.js";
import { driftWarnings } from "./drift.js";
import { MAX_EXAMPLES } from "./findings.js";
import { incrementalStatus } from "./incremental.js";
import { lateWriteWarnings } from "./late-writes.js";
import { withLosses } from "./losses.js";
import { paceOf } from "./pace.js";
import { type SyncProgress, stateOf, syncProgressOf } from "./sync.js";
import { type CollectionTally, tallyByCollection } from "./tallies.js";
import { planWarnings } from "./trials.js";

export interface Progress {
  status: Status;
  /** The newest page of each chain in the dead-letter log. */
  heads: { rejects: (string | null)[]; differences: (string | null)[] };
  /** Replaces the chains of rejects once an online job has caught up. */
  rejects: Reject[] | undefined;
}

/** Each step's saved progress, which is empty until the job reaches that step. */
interface Saved
  extends Record<Pass, (Checkpoint | undefined)[]>,
    Record<"prepare" | "sweep" | "index" | "census" | "finish", StepProgress["collections"]> {
  plan: Plan | undefined;
  audit: Audit | undefined;
  sync: SyncProgress | undefined;
}

export async function progressOf(record: JobRecord): Promise<Progress> {
  const saved = await load(record);
  const { plan, copy, verify, sweep, census, sync } = saved;
  const planned = plan?.collections ?? [];
  const [copied, verified] = plan ? [tallyByCollection(plan, copy), tallyByCollection(plan, verify)] : [[], []];
  const collections = planned.map((collection, planIndex) => {
    const status = collectionStatus(record, collection, {
      copy: copied[planIndex] as CollectionTally,
      verify: verified[planIndex] as CollectionTally,
      index: saved.index[planIndex],
      census: census[planIndex],
    });
    return sync?.amend(status, planIndex) ?? status;
  });
  const differences = [
    ...verify.map((checkpoint) => checkpoint?.findings),
    ...planned.map((_, planIndex) => censusOf(census[planIndex]).findings),
  ];

  const { state, request } = stateOf(record);
  const { id, task, step, attempt, startedAt, finishedAt, retrying, error, job } = record;
  const waiting = record.state === "running" ? waitingIn(record.waits) : undefined;
  const captured = sync ? sync.captured : job.online && (await capturedOf(new Run(record).sync, undefined));
  const status: Status = {
    ...{ id, task, state, step, request, attempt, startedAt, finishedAt },
    ...(job.online && { online: true }),
    ...(step === "extract" && { extraction: await extractionOf(record) }),
    ...incrementalStatus(record),
    documents: documentsIn(collections),
    bytes: sum(collections, ({ bytes }) => bytes),
    pace: paceOf(job, planned, [...copy, ...verify, ...(sync?.paces ?? [])]),
    ...(captured && { captured }),
    ...(sync && { sync: sync.status }),
    collections,
    warnings: warningsOf(record, saved, collections),
    verification: {
      level: job.verify,
      ...verificationOf(job, collections, sync?.rechecked ?? 0),
      repaired: sum(copied, ({ different }) => different),
      deleted: sum(Object.values(sweep), (progress) => censusOf(progress).extra ?? 0),
      examples: differences.flatMap((findings) => findings?.examples ?? []).slice(0, MAX_EXAMPLES),
    },
    retrying,
    ...(waiting && { waiting }),
    error,
    nextSteps: [],
  };
  const heads = {
    rejects: copy.map((checkpoint) => checkpoint?.findings.head ?? null),
    differences: differences.map((findings) => findings?.head ?? null),
  };
  return { status: withLosses(job, status), heads, rejects: sync?.rejects };
}

async function load(record: JobRecord): Promise<Saved> {
  const run = new Run(record);
  const plan = await run.currentPlan();
  const reached = (step: Step): boolean => plan !== undefined && hasReached(record.step, step);
  const lanes = async (pass: Pass) => (plan && reached(pass) ? run.checkpoints(pass, plan) : []);
  const stepProgress = async (step: Step & CollectionStep) =>
    (reached(step) ? await run.stepProgress(step).load() : undefined)?.collections ?? {};
  const [copy, verify, prepare, sweep, index, census, finish, audit] = await Promise.all([
    lanes("copy"),
    lanes("verify"),
    stepProgress("prepare"),
    policyOf(record).extras === "delete" || policyOf(record).refreshes ? stepProgress("sweep") : {},
    stepProgress("index"),
    stepProgress("census"),
    stepProgress("finish"),
    reached("census") ? run.audit(record.attempt).load() : undefined,
  ]);
  const sync = record.job.online && reached("sync") ? await syncProgressOf(record, run.sync) : undefined;
  return { plan, copy, verify, prepare, sweep, index, census, finish, audit, sync };
}

function documentsIn(collections: readonly CollectionStatus[]): Status["documents"] {
  const each = collections.map(({ documents }) => documents);
  const total = (name: keyof Status["documents"]): number => sum(each, (documents) => documents[name] ?? 0);
  return {
    total: total("total"),
    copied: total("copied"),
    rejected: total("rejected"),
    ...(each.some((documents) => "unchanged" in documents) && { unchanged: total("unchanged") }),
  };
}

function verificationOf({ verify }: Job, collections: readonly CollectionStatus[], rechecked: number): Verification {
  const each = collections.map(({ verification }) => verification);
  const total = (name: keyof Verification): number => sum(each, (verification) => verification[name] ?? 0);
  return {
    checked: total("checked") + rechecked,
    missing: verify === "none" ? null : total("missing"),
    extra: verify === "none" || each.some(({ extra }) => extra === null) ? null : total("extra"),
    different: verify === "full" ? total("different") : null,
  };
}

function warningsOf(
  record: JobRecord,
  { plan, prepare, sweep, index, census, finish, audit, sync }: Saved,
  collections: readonly CollectionStatus[],
): Warning[] {
  const { state, step, job, notes } = record;
  // This warning says that the job keeps syncing, which is true only while it runs.
  const noted = notes.filter(({ code }) => code !== STILL_WRITTEN || state === "running");
  const stepWarnings = [prepare, sweep, index, audit?.collections ?? {}, finish]
    .flatMap((stepProgress) => Object.values(stepProgress))
    .flatMap(({ warnings }) => warnings);
  // An online job expects its source to change.
  const expectedUnchanged = job.online ? [] : (plan?.collections ?? []);
  const drift = expectedUnchanged.flatMap((collection, planIndex) =>
    driftWarnings(record, collection, collections[planIndex] as CollectionStatus, {
      ...auditState(audit?.collections[planIndex]?.state ?? {}),
      verified: census[planIndex]?.done ?? hasReached(step, "finish"),
    }),
  );
  const late = lateWriteWarnings(record, plan, [prepare, index, audit?.collections ?? {}, finish, sync?.builds ?? {}]);
  const planned = planWarnings(plan, { prepare, index, finish });
  return [late, planned, noted, stepWarnings, audit?.warnings, sync?.warnings, drift].flatMap((some) => some ?? []);
}
