/** Applies a job's `strict` and `accept` to its status, and what its losses mean for a cutover. */
import {
  accepts,
  documentsLoss,
  FAILED_TRIAL,
  LOSS_NOT_ACCEPTED,
  lossesIn,
  markAccepted,
  notAccepted,
  unusedAccepts,
} from "../../model/losses.js";
import { type NotReadyReason, readiness } from "../../model/replies/readiness.js";
import type { Job } from "../../model/schema.js";
import { type CollectionStatus, hasReached, type Status, type SyncStatus } from "../../model/status.js";

/** `isFinal` says that every step has run, so no further loss can be found. */
export function withLosses(job: Job, status: Status, isFinal = false): Status {
  const warnings = markAccepted(
    job,
    status.warnings.filter(({ code }) => !isFinal || code !== FAILED_TRIAL),
  );
  const rejecting = acceptedRejects(job, status).map(({ namespace }) => documentsLoss(namespace));
  const losses = [...new Set([...lossesIn(warnings), ...rejecting])];
  const refusal = status.error ? undefined : notAccepted(job, warnings);
  const judged = {
    ...status,
    warnings: [
      ...(refusal ? [{ ...refusal, shortfall: true }] : []),
      ...warnings.filter(({ code }) => code !== refusal?.code && code !== "accept_unused"),
      ...(hasReached(status.step, "prepare") ? unusedAccepts(job, losses, isFinal) : []),
    ],
  };
  return status.sync ? { ...judged, sync: syncWithLosses(judged, status.sync, losses) } : judged;
}

/** Whether every document arrived, and nothing else is short but what the job accepts. A reject always counts. */
export function isComplete({ verification, documents, warnings }: Status): boolean {
  const { missing, extra, different } = verification;
  return !(missing || extra || different || documents.rejected || warnings.some(({ shortfall }) => shortfall));
}

function acceptedRejects(job: Job, { collections }: Status): CollectionStatus[] {
  return collections.filter(({ namespace, documents }) => documents.rejected && accepts(job, documentsLoss(namespace)));
}

function syncWithLosses(status: Status, sync: SyncStatus, losses: string[]): SyncStatus {
  const named = losses.length > 0 ? { ...sync, losses } : sync;
  // After the cutover, a job is not ready and waits for nothing.
  if (!sync.ready && !sync.waitingFor?.length) return named;
  const open = status.warnings.filter(({ loss, shortfall, accepted }) => (loss ? !accepted : shortfall));
  const waits: NotReadyReason[] = [...(sync.waitingFor ?? [])];
  const isIndex = (loss: string | undefined): boolean => loss?.startsWith("index:") ?? false;
  if (status.collections.some(({ indexBuild }) => indexBuild) || open.some(({ loss }) => isIndex(loss)))
    waits.push("index");
  if (open.some(({ code, loss }) => !isIndex(loss) && code !== LOSS_NOT_ACCEPTED)) waits.push("loss");
  return { ...named, ...readiness(waits) };
}
