/** How long a rollback compares both ends, which it does only where the new target's stream has no deletes. */
import type { Dataset, PlannedCollection } from "../../model/plan.js";
import { readCharge } from "../../model/request-units.js";
import { sum } from "../../model/sum.js";
import type { JobRecord } from "../../state/jobs.js";
import { Run } from "../../state/run.js";
import { openEndpoints } from "../activity/endpoints.js";
import { isCaptured } from "../cdc/captured-collections.js";

/** What one reader can use, and what is assumed of an account that reports no throughput. */
export const READER_RU_PER_SECOND = 5000;

/** For an online job that is about to be reversed, or for its reverse job. */
export async function lastComparisonSeconds(record: JobRecord): Promise<number> {
  const run = new Run(record);
  const collections = (await run.currentPlan())?.collections ?? [];
  const { reverses, maxRuPerSecond = Number.POSITIVE_INFINITY } = record.job;
  const { source, target } = await openEndpoints(record);
  if (reverses ? source.changes?.isComplete : target.kind !== "cosmos-ru") return 0;
  const handedOver = (await run.sync.reverse.handover().load())?.collections;

  const seconds: number[] = [];
  for (const [index, collection] of collections.entries()) {
    if (!isCaptured(collection)) continue;
    const documents = await target.size(collection.target);
    const provisioned = handedOver ? handedOver[index]?.ruPerSecond : throughputOf(collection);
    const rate = Math.min(maxRuPerSecond, provisioned ?? READER_RU_PER_SECOND, READER_RU_PER_SECOND);
    seconds.push((documents * lookupCharge(collection.source)) / rate);
  }
  return Math.ceil(sum(seconds));
}

export function throughputOf({ target }: PlannedCollection): number | undefined {
  return target.provision?.throughput?.ruPerSecond;
}

/** The request units for looking up one of its documents. */
export function lookupCharge({ bytes, documents }: Dataset): number {
  return readCharge(bytes / Math.max(documents, 1));
}
