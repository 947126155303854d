/** Times samples of the reads that a cutover makes. Nothing here writes. */
import { byteLength } from "../../bson/raw.js";
import type { Contents } from "../../model/contracts/contents.js";
import type { Endpoints } from "../../model/contracts/endpoints.js";
import type { PlannedCollection } from "../../model/plan.js";
import { readCharge } from "../../model/request-units.js";
import type { Job } from "../../model/schema.js";

/** A sample is small, since it is read beside the job and outside its limits. */
const SAMPLE = { ms: 1000, bytes: { metered: 256 * 1024, unmetered: 16 * 1024 * 1024 }, pages: 4 };

export async function secondsOf(work: () => Promise<unknown>): Promise<number> {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

/** The time to count a collection at both ends, as the cutover does. */
export function countSeconds({ source, target }: Endpoints, job: Job, collection: PlannedCollection): Promise<number> {
  return secondsOf(async () => {
    await source.inspect(collection.source);
    if (job.verify !== "none") await target.size(collection.target);
  });
}

/** The time to read `documents` from the target and, with `other`, to look each up there. */
export async function scanSeconds(
  { target }: Endpoints,
  collection: PlannedCollection,
  documents: number,
  other?: Contents,
): Promise<number> {
  const limit = SAMPLE.bytes[collection.target.provision ? "metered" : "unmetered"];
  const deadline = Date.now() + SAMPLE.ms;
  let [read, bytes] = [0, 0];
  const seconds = await secondsOf(async () => {
    for await (const page of target.contents(collection.target).read(0, { pageBytes: () => limit / SAMPLE.pages })) {
      await other?.compare(page.documents);
      read += page.documents.length;
      bytes += byteLength(page.documents);
      if (bytes >= limit || Date.now() >= deadline) break;
    }
  });
  return read === 0 ? seconds : seconds * Math.max(1, documents / read);
}

/** The time to compare a collection, which the job's limits and the target's throughput may make longer. */
export async function comparisonSeconds(
  endpoints: Endpoints,
  job: Job,
  collection: PlannedCollection,
  documents: number,
): Promise<number> {
  const { source, target } = collection;
  const contents = endpoints.source.contents({ ...source, bounds: [], key: undefined });
  const measured = await scanSeconds(endpoints, collection, documents, contents);
  const meanBytes = source.bytes / Math.max(source.documents, 1);
  const unlimited = Number.POSITIVE_INFINITY;
  const ruPerSecond = Math.min(target.provision?.throughput?.ruPerSecond ?? unlimited, job.maxRuPerSecond ?? unlimited);
  return Math.max(
    measured,
    documents / (job.maxDocumentsPerSecond ?? unlimited),
    (documents * meanBytes) / 1e6 / (job.maxMBPerSecond ?? unlimited),
    target.provision ? (documents * readCharge(meanBytes)) / ruPerSecond : 0,
  );
}
