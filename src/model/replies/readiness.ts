/** Whether an online job is ready for cutover, and if not, why. The browser loads this, so it must not import zod. */
import type { CutoverDryRun } from "../dry-run.js";
import type { Status, SyncStatus } from "../status.js";

/** The reasons why a job may not be ready, in the order in which they are shown. */
export const NOT_READY_REASONS = [
  "stopped",
  "lag",
  "target",
  "verification",
  "rejects",
  "index",
  "loss",
  "reverse",
] as const;
export type NotReadyReason = (typeof NOT_READY_REASONS)[number];

/** With more lag than this, a cutover keeps the application down noticeably longer. */
export const READY_LAG_SECONDS = 5;
/** How long a client may treat a status as current. */
export const STATUS_FRESH_MS = 8000;

const MAX_LOSSES_NAMED = 3;

const DESCRIPTIONS: Record<NotReadyReason, string> = {
  stopped: "the job is not following the source",
  lag: "the target is not known to have caught up",
  target: "the target is not answering",
  verification: "the copy is still being verified",
  rejects: "some documents are rejected",
  index: "an index is still being built, or is lost and not accepted",
  loss: "the target lacks something that the job does not accept",
  reverse: "a write that the target did not answer may still land, so --reverse is refused for now",
};

/** `reverse` holds up only a cutover that starts a reverse job. */
export function readiness(waits: readonly NotReadyReason[]): Pick<SyncStatus, "ready" | "waitingFor"> {
  return {
    ready: waits.every((wait) => wait === "reverse"),
    waitingFor: NOT_READY_REASONS.filter((wait) => waits.includes(wait)),
  };
}

/** Only a job that is syncing, and is not about to stop, can be ready. */
export function withReadiness(status: Status): Status {
  const { sync, state, step, request } = status;
  const isSyncing = state === "syncing" && request !== "pause" && request !== "cancel";
  if (!sync || isSyncing || step !== "sync") return status;
  return { ...status, sync: { ...sync, ...readiness(["stopped", ...(sync.waitingFor ?? [])]) } };
}

/** Adjusts a status that arrived `ms` ago, assuming that the job has made no progress since. */
export function adjustedForAge(status: Status, ms: number): Status {
  const { sync, state } = status;
  if (!sync || state !== "syncing" || ms < STATUS_FRESH_MS) return status;
  const lagSeconds = sync.lagSeconds === null ? null : sync.lagSeconds + Math.round(ms / 1000);
  return { ...status, sync: { ...sync, lagSeconds, ...readiness(["lag", ...(sync.waitingFor ?? [])]) } };
}

/** Why the job is not ready, or `undefined` if it is. An app of another release may give unknown reasons, or none. */
export function whyNotReady({ ready, waitingFor = [] }: Pick<SyncStatus, "ready" | "waitingFor">): string | undefined {
  if (ready) return undefined;
  return waitingFor.map((wait) => DESCRIPTIONS[wait] ?? wait).join(", and ") || "the app does not say that it is";
}

/** Names what the target lacks, accepted or not. It goes with every invitation to cut over. */
export function describeLosses({ losses = [] }: SyncStatus): string | undefined {
  if (losses.length === 0) return undefined;
  const more = losses.length - MAX_LOSSES_NAMED;
  return `${losses.slice(0, MAX_LOSSES_NAMED).join(", ")}${more > 0 ? ` and ${more} more` : ""}`;
}

/** What a job that is otherwise ready has to add. */
export function whyNotReversible({
  ready,
  waitingFor = [],
}: Pick<SyncStatus, "ready" | "waitingFor">): string | undefined {
  return ready && waitingFor.includes("reverse") ? DESCRIPTIONS.reverse : undefined;
}

export function describeReverse({ id, lastComparisonSeconds }: NonNullable<CutoverDryRun["reverse"]>): string {
  const rollback =
    lastComparisonSeconds > 0 ? `would compare both ends for about ${lastComparisonSeconds} s` : "needs no comparison";
  return `The reverse job ${id} can run. A rollback ${rollback}.`;
}
