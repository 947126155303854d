/**
 * Detects foreign writes: those on the target of a stopped online job that are not the job's own. The baseline from
 * when it stopped decides where it can. Where there is none, or one of the job's writes may have landed after it,
 * source and target are compared.
 */

import { printableId } from "../../bson/extended-json.js";
import { byteLength, idOf, type Raw } from "../../bson/raw.js";
import { queryFieldsOf } from "../../model/collection-queries.js";
import type { TargetProbe, WriteEvidence } from "../../model/contracts/baseline.js";
import { BrokenStream, type ChangeCapture } from "../../model/contracts/change-capture.js";
import type { Contents } from "../../model/contracts/contents.js";
import { withTimeout } from "../../model/durations.js";
import { RetryableError } from "../../model/errors.js";
import { collectionAt, type Plan, type PlannedCollection } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import { nameOf } from "../../model/selection.js";
import type { JobRecord } from "../../state/jobs.js";
import { Run } from "../../state/run.js";
import type { RecheckEntry, SyncStore } from "../../state/sync.js";
import { openEndpoints, openProbe } from "../activity/endpoints.js";
import { lastWorkingAttempt, writesLandBy } from "./baseline.js";
import { isCaptured } from "./captured-collections.js";
import { removeChanged } from "./changed-since.js";

const PROBE_MS = 20_000;
/** Azure ends a request after 230 s, and a resume has more to do. */
const TIMEOUT_MS = 120_000;
const SCAN_MS = 15_000;
/** Reads cost request units, which an application may need. */
const MAX_METERED_BYTES = 4 * 2 ** 20;
const PAGE_BYTES = { metered: 64 * 1024, unmetered: 2 ** 20 };
const MAX_DIFFERENCES = 100_000;
const MAX_ID_LENGTH = 120;

interface Found {
  /** The collection's name on the target. */
  namespace: string;
  evidence: string;
  /** If false, the evidence may have another cause. */
  certain: boolean;
}

export interface ForeignWrites {
  /** The first that was found. */
  found?: Found;
  /** The collections that could not be checked. */
  unchecked: string[];
}

export async function findForeignWrites(record: JobRecord, plan: Plan): Promise<ForeignWrites> {
  const result = await withTimeout(TIMEOUT_MS, search(record, plan));
  if (result) return result;
  const message = `The servers did not show within ${TIMEOUT_MS / 1000} s whether the target has been written since the job stopped. Check that both answer reads, and try again.`;
  throw new RetryableError("server_fault", message);
}

async function search(record: JobRecord, plan: Plan): Promise<ForeignWrites> {
  const { sync } = new Run(record);
  const attempt = lastWorkingAttempt(record);
  const [probe, baseline, state, rechecks] = await Promise.all([
    openProbe(record.job),
    sync.baseline(attempt).load(),
    sync.state().load(),
    sync.recheckPages(),
  ]);
  const collections = plan.collections.filter(isCaptured);
  const placements = collections.map(({ target }) => target);
  const deadline = Date.now() + PROBE_MS;
  // A baseline that a later attempt took misses what was written between the stop and that attempt.
  const isFromStop = baseline?.attempt === attempt;
  const sinceBaseline: WriteEvidence = baseline ? await probe.writesSince(baseline, placements, deadline) : new Map();
  const landedBy = state && writesLandBy(state, rechecks);
  const lastWriteAt = state && landedBy !== undefined && Math.max(landedBy, state.savedAt);
  const sinceLastWrite: WriteEvidence =
    !isFromStop && lastWriteAt && lastWriteAt < Date.now()
      ? await probe.writesSince(await probe.baselineAt(lastWriteAt), placements, deadline)
      : new Map();

  // Any other due time marks a write that was never answered, which a server may have delayed for any time.
  const isAnswered = state && rechecks.every(({ dueAt }) => dueAt === 0 || dueAt === state.copyEndsAt);
  const isAfterOwnWrites = baseline?.stateSavedAt === state?.savedAt && (baseline?.takenAt ?? 0) >= (landedBy ?? 0);
  const proof = isAnswered && (firstEvidence(sinceLastWrite) ?? (isAfterOwnWrites && firstEvidence(sinceBaseline)));
  if (proof) return { found: { ...proof, certain: true }, unchecked: [] };

  const undecided = collections.filter(({ target }) => !isFromStop || sinceBaseline.get(nameOf(target)) !== null);
  // These were being re-snapshotted when the job stopped, so a difference in them proves nothing.
  const repairingIndexes = [...Object.keys(state?.resnapshots ?? {}).map(Number), ...(state?.forced?.places ?? [])];
  const repairing = new Set(repairingIndexes.map((index) => nameOf(collectionAt(plan, index).target)));
  const comparable = undecided.filter(({ target }) => !repairing.has(nameOf(target)));
  const { found, explained } = await unexplainedDifferences(record, plan, comparable, probe);
  if (found) return { found, unchecked: [] };
  const left = undecided.map(({ target }) => nameOf(target)).filter((name) => !explained.has(name));
  const sign = firstEvidence(
    new Map(left.map((name) => [name, sinceBaseline.get(name) ?? sinceLastWrite.get(name) ?? null])),
  );
  if (sign) return { found: { ...sign, certain: false }, unchecked: [] };
  return { unchecked: left.filter((name) => sinceLastWrite.get(name) !== null && !repairing.has(name)) };
}

function firstEvidence(evidence: WriteEvidence): { namespace: string; evidence: string } | undefined {
  for (const [namespace, found] of evidence) if (found !== null) return { namespace, evidence: found };
  return undefined;
}

/** By source namespace, and then by the id in its text form. */
type Differences = Map<string, Map<string, Found>>;

/**
 * Compares source and target for as long as a request may take. Every difference that the job itself has left is in a
 * change not yet applied, the recheck queue or the rejects. Any other is a foreign write. `explained` has the target
 * namespaces that were compared in full.
 */
async function unexplainedDifferences(
  record: JobRecord,
  plan: Plan,
  collections: readonly PlannedCollection[],
  probe: TargetProbe,
): Promise<{ found?: Found | undefined; explained: Set<string> }> {
  const explained = new Set<string>();
  if (collections.length === 0) return { explained };
  const [{ job }, { repairsAdopted, extras }] = [record, policyOf(record)];
  const run = new Run(record);
  const [endpoints, state, amendments, prepared] = await Promise.all([
    openEndpoints(record),
    run.sync.state().load(),
    run.sync.amendments().load(),
    run.stepProgress("prepare").load(),
  ]);
  const capture = endpoints.source.changes as ChangeCapture;
  // Until the copy has ended, a repair or an append leaves documents on the target that the job never wrote.
  if (!capture.isComplete || (!state && (repairsAdopted || extras === "ignore"))) return { explained };
  const isPrepared = (collection: PlannedCollection): boolean => {
    const index = plan.collections.indexOf(collection);
    return collection.source.late
      ? amendments?.builds[index]?.step !== "prepare"
      : !!prepared?.collections[index]?.done;
  };

  // Read before and after the scan, since a job that is still stopping may resolve some of these and add others.
  const pending = await pendingIn(run.sync);
  const since = await capture.now();
  const differences: Differences = new Map();
  const budget = { deadline: Date.now() + SCAN_MS, meteredBytes: MAX_METERED_BYTES, differences: MAX_DIFFERENCES };
  const isSpent = (): boolean => Date.now() >= budget.deadline || budget.meteredBytes <= 0 || budget.differences <= 0;

  for (const collection of collections.filter(isPrepared)) {
    if (isSpent()) break;
    const { source, target } = collection;
    const sourceContents = endpoints.source.contents({ ...source, bounds: [], key: undefined, since });
    const targetContents = endpoints.target.contents(target);
    const inCollection = new Map<string, Found>();
    differences.set(nameOf(source), inCollection);
    const pageBytes = (): number => PAGE_BYTES[target.provision ? "metered" : "unmetered"];

    /** Returns whether `side` was read to its end. `wording` describes each kind of difference that counts. */
    const scan = async (side: Contents, other: Contents, wording: Record<string, string | false>): Promise<boolean> => {
      for await (const { documents } of side.read(0, { pageBytes })) {
        if (isSpent()) return false;
        const matches = await other.compare(documents);
        documents.forEach((document, at) => {
          const how = wording[matches[at] as string];
          if (!how) return;
          const evidence = `the document with _id ${JSON.stringify(printableId(document)).slice(0, MAX_ID_LENGTH)} ${how}`;
          inCollection.set((idOf(document) as Raw).toText(), { namespace: nameOf(target), evidence, certain: true });
          budget.differences--;
        });
        if (target.provision) budget.meteredBytes -= byteLength(documents);
      }
      return true;
    };
    const onTarget = {
      missing: extras !== "ignore" && "is not in the source",
      // A pipeline may give another result each time.
      different: queryFieldsOf(job, source).pipeline === undefined && "is not as in the source",
    };
    const holdsAll = state !== undefined && !(await probe.deletesByItself(target));
    const isRead =
      (await scan(targetContents, sourceContents, onTarget)) &&
      (!holdsAll || (await scan(sourceContents, targetContents, { missing: "is gone" })));
    if (isRead && onTarget.different) explained.add(nameOf(target));
  }

  for (const { namespace, rawId } of [...pending, ...(await pendingIn(run.sync))])
    differences.get(namespace)?.delete(rawId);
  try {
    const caughtUp = await removeChanged(capture, run.sync, state?.position ?? (plan.start as string), differences);
    return caughtUp ? { found: firstDifference(differences), explained } : { explained: new Set() };
  } catch (error) {
    if (!(error instanceof BrokenStream)) throw error;
    // A resume would now repair the whole target, so even uncertain evidence is reported.
    const found = firstDifference(differences);
    return { found: found && { ...found, certain: false }, explained };
  }
}

/** The documents in the recheck queue and the rejects. */
async function pendingIn(store: SyncStore): Promise<RecheckEntry[]> {
  const lists = [];
  for (const page of await store.recheckPages()) lists.push(await page.read());
  return [...lists.flat(), ...((await store.rejects().load())?.items ?? [])];
}

function firstDifference(differences: Differences): Found | undefined {
  for (const inCollection of differences.values()) for (const found of inCollection.values()) return found;
  return undefined;
}
