/** Estimates the steps of a cutover that follow the last change. */
import { fields, Raw } from "../../bson/raw.js";
import type { Endpoints } from "../../model/contracts/endpoints.js";
import { resourceName } from "../../model/contracts/throughput.js";
import type { CutoverStep } from "../../model/dry-run.js";
import type { Change, Plan, PlannedCollection } from "../../model/plan.js";
import { counted } from "../../model/replies/wording.js";
import { nameOf } from "../../model/selection.js";
import type { Status } from "../../model/status.js";
import { sum } from "../../model/sum.js";
import type { JobRecord } from "../../state/jobs.js";
import { changesOf } from "../../state/target-changes.js";
import { openEndpoints } from "../activity/endpoints.js";
import { isCaptured } from "../cdc/captured-collections.js";
import { GRACE_MS, QUIET_MS } from "../cdc/cutover.js";
import { COUNT_CONCURRENCY } from "../cdc/final-checks.js";
import { lastComparisonSeconds } from "../reverse/estimate.js";
import { comparisonSeconds, countSeconds, scanSeconds, secondsOf } from "./measure.js";

/** Each step measures its largest collections for this long, and the others are taken to cost no more than the last. */
const MEASURE_MS = 5000;
/** Lowering a boost reads the throughput, reads and removes the job's marker, and sets the throughput. */
const REQUESTS_PER_BOOST = 4;

interface Sized {
  collection: PlannedCollection;
  documents: number;
}

export async function finalSteps(record: JobRecord, plan: Plan, status: Status): Promise<CutoverStep[]> {
  const { job } = record;
  const endpoints = await openEndpoints(record);
  const changes = (await changesOf(record.id)).map(({ value }) => value.change);
  const all = plan.collections
    .map((collection, place) => ({ collection, documents: status.collections[place]?.documents.total ?? 0 }))
    .filter(({ collection }) => isCaptured(collection))
    .sort((a, b) => b.documents - a.documents);
  const isComplete = endpoints.source.changes?.isComplete ?? true;

  const counts = await measureEach(all, ({ collection }) => countSeconds(endpoints, job, collection));
  const steps: CutoverStep[] = [
    {
      name: "quiet",
      description: `Check that the source stays quiet for ${QUIET_MS / 1000} seconds. A write calls the cutover off.`,
      seconds: (GRACE_MS + QUIET_MS) / 1000 - (isComplete ? GRACE_MS / 2000 : 0),
    },
    {
      name: "count",
      description: `Retry the rejects, and count ${counted(all.length, "collection")} at both ends. One whose counts differ is compared, which takes longer.`,
      seconds: Math.max(...counts, sum(counts) / COUNT_CONCURRENCY),
    },
  ];
  if (job.reverses) {
    // The old source has its indexes already, and no boost.
    const description = "Compare both ends, since the new target's stream has no deletes.";
    return isComplete
      ? steps
      : [...steps, { name: "comparison", description, seconds: await lastComparisonSeconds(record) }];
  }
  if (!isComplete) {
    const times = await measureEach(all, (one) => comparisonSeconds(endpoints, job, one.collection, one.documents));
    const total = sum(all, ({ documents }) => documents);
    const description = `Compare ${counted(total, "document")}, since the source's stream has no deletes.`;
    steps.push({ name: "comparison", description, seconds: sum(times) });
  }
  return [...steps, ...(await ttlSteps(endpoints, all, plan, changes)), ...(await boostSteps(endpoints, all, changes))];
}

async function measureEach(items: readonly Sized[], measure: (item: Sized) => Promise<number>): Promise<number[]> {
  const deadline = Date.now() + MEASURE_MS;
  const times: number[] = [];
  for (const item of items) times.push(Date.now() < deadline ? await measure(item) : (times.at(-1) ?? 0));
  return times;
}

async function ttlSteps(endpoints: Endpoints, all: Sized[], plan: Plan, changes: Change[]): Promise<CutoverStep[]> {
  const refused = (plan.trials ?? []).map(({ warning }) => warning.code === "index_unsupported" && warning.loss);
  const expiring = all.filter(({ collection: { source, target } }) => {
    const isBuilt = (text: string): boolean => {
      const index = new Map(fields(Raw.fromText(text).bytes));
      const loss = `index:${nameOf(source)}.${index.get("name")?.decode()}`;
      return index.has("expireAfterSeconds") && !refused.includes(loss);
    };
    const isRestored = changes.some((change) => change.kind === "index" && nameOf(change) === nameOf(target));
    return isRestored || target.definition.indexes.some(isBuilt);
  });
  if (expiring.length === 0) return [];
  // Cosmos DB builds in the background, and the job does not wait for it. Elsewhere a build reads every document.
  const times = await measureEach(expiring, ({ collection, documents }) =>
    scanSeconds(endpoints, collection, collection.target.provision ? 0 : documents),
  );
  const description = `Build the TTL indexes of ${counted(expiring.length, "collection")}. Expired documents are then deleted.`;
  return [{ name: "indexes", description, seconds: sum(times) }];
}

async function boostSteps({ target }: Endpoints, all: Sized[], changes: Change[]): Promise<CutoverStep[]> {
  const boosts = changes.filter((change) => change.kind === "boost");
  const smallest = all.at(-1)?.collection.target;
  if (boosts.length === 0 || !smallest) return [];
  const request = await secondsOf(() => target.stillHolds(smallest, {}, 0));
  return boosts.map((boost) => ({
    name: "boost",
    description: `Lower ${resourceName(boost)} from ${boost.to} to ${boost.from.ruPerSecond} RU/s.`,
    seconds: REQUESTS_PER_BOOST * request,
  }));
}
