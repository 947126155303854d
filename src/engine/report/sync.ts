/** CDC's part of an online job's status. It overrides the copy's counts, which go out of date. */
import { hash } from "node:crypto";
import { policyOf } from "../../model/policy.js";
import { type NotReadyReason, READY_LAG_SECONDS, readiness } from "../../model/replies/readiness.js";
import { lateWriteObstacle } from "../../model/reverse.js";
import type { CollectionStatus, Reject, Status, SyncStatus, Warning } from "../../model/status.js";
import type { Checkpoint } from "../../state/checkpoint.js";
import type { JobRecord } from "../../state/jobs.js";
import { appliedUntil, type Build, type SyncReject, type SyncState, type SyncStore } from "../../state/sync.js";
import { capturedOf } from "./captured.js";
import { indexBuildOf } from "./index-build.js";

const TARGET_SILENCE_MS = 2000;

export interface SyncProgress {
  status: SyncStatus;
  captured: Status["captured"];
  /** Absent until the copy's rejects have been retried. */
  rejects: Reject[] | undefined;
  warnings: Warning[];
  paces: Pick<Checkpoint, "pace" | "done">[];
  rechecked: number;
  builds: Record<number, Build>;
  amend(collection: CollectionStatus, index: number): CollectionStatus;
}

export async function syncProgressOf(record: JobRecord, store: SyncStore): Promise<SyncProgress> {
  const { job } = record;
  const [state, stored, amendments] = await Promise.all([
    store.state().load(),
    store.rejects().load(),
    store.amendments().load(),
  ]);
  const rejects = state?.caughtUp ? sortedRejects(stored?.items ?? []) : undefined;
  const rejected = new Map<string, number>();
  for (const { namespace } of rejects ?? []) rejected.set(namespace, (rejected.get(namespace) ?? 0) + 1);
  const lagSeconds = state ? lagOf(state) : null;
  const captured = await capturedOf(store, state);

  return {
    status: {
      lagSeconds,
      windowSeconds: state?.windowSeconds ?? null,
      changes: state?.changes ?? 0,
      verified: state?.verified ?? false,
      ...(state?.counts
        ? { ready: false, waitingFor: [] }
        : readiness(waitsOf(record, state, lagSeconds, rejects, captured))),
      ...(rejects?.length && { rejectsDigest: hash("sha256", JSON.stringify(rejects)).slice(0, 16) }),
    },
    captured,
    rejects,
    warnings: [
      ...Object.values(amendments?.builds ?? {}).flatMap(({ warnings }) => warnings),
      ...(state?.cutover?.lacking ?? []).map(targetShortfall),
    ],
    paces: state?.paces.map(([, pace]) => ({ pace, done: state.counts !== undefined })) ?? [],
    rechecked: state?.rechecked ?? 0,
    builds: amendments?.builds ?? {},
    amend(collection, index) {
      if (!rejects) return collection;
      const count = state?.counts?.[index];
      const lacking = rejected.get(collection.namespace) ?? 0;
      const total = Math.max(count ?? collection.documents.total, lacking);
      const uncounted = count === null && collection.type !== "view" && collection.state !== "skipped";
      const build = amendments?.builds[index];
      return {
        ...collection,
        documents: { total, copied: job.reverses ? 0 : total - lacking, rejected: lacking },
        indexBuild: build && build.step !== "done" ? indexBuildOf(build) : null,
        verification:
          job.verify === "none"
            ? collection.verification
            : {
                ...collection.verification,
                missing: lacking,
                extra: uncounted && policyOf({ job, task: "copy" }).extras !== "ignore" ? null : 0,
              },
      };
    },
  };
}

/** Sorts the rejects for stable paging, since the job reorders its list as it retries them. */
function sortedRejects(rejects: readonly SyncReject[]): Reject[] {
  const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);
  return rejects
    .toSorted((a, b) => compare(a.namespace, b.namespace) || compare(a.rawId, b.rawId))
    .map(({ rawId: _, ...reject }) => reject);
}

/** Lag is measured against the current time, so it keeps growing if the job is stuck or dead. */
function lagOf(state: SyncState): number {
  if (state.counts) return 0;
  const seconds = Math.max(0, Math.round((Date.now() - appliedUntil(state)) / 100) / 10);
  return state.waiting === "none" && seconds <= READY_LAG_SECONDS ? 0 : seconds;
}

function waitsOf(
  { job, unansweredWriteAt }: JobRecord,
  state: SyncState | undefined,
  lagSeconds: number | null,
  rejects: Reject[] | undefined,
  captured: Status["captured"],
): NotReadyReason[] {
  const isBehind = !state?.caughtUp || state.waiting === "backlog" || (lagSeconds ?? 0) > READY_LAG_SECONDS;
  const waits: (NotReadyReason | false)[] = [
    (isBehind || Boolean(captured?.pending)) && "lag",
    // Measured at the last save: for a job that has not saved recently, only the lag is known.
    state !== undefined && state.savedAt - (state.targetSilentSince ?? state.savedAt) > TARGET_SILENCE_MS && "target",
    (!state?.verified || Boolean(state.forced?.places.length)) && "verification",
    Boolean(rejects?.length) && "rejects",
    !job.reverses && lateWriteObstacle(unansweredWriteAt) !== undefined && "reverse",
  ];
  return waits.filter((wait) => wait !== false);
}

function targetShortfall(namespace: string): Warning {
  const message = `The target took the documents of ${namespace}, but holds fewer. It is capped, a TTL index of its own deletes them, or something else writes there. Fix that, then run "verify --repair" before the application writes to the target.`;
  return { code: "target_changed", namespace, message, shortfall: true };
}

export function stateOf({ state, step, cutover, request }: JobRecord): Pick<Status, "state" | "request"> {
  const asked = cutover !== undefined && state === "running" ? "cutover" : null;
  return { state: state === "running" && step === "sync" ? "syncing" : state, request: request ?? asked };
}
