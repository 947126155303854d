/** How the copy pass writes a collection's documents, and how it counts the results. */
import { printableId } from "../../bson/extended-json.js";
import { NEVER_THROTTLED } from "../../model/contracts/metering.js";
import { afterSuccess, compareOperation } from "../../model/contracts/operations.js";
import { RejectCode, type Rejection } from "../../model/contracts/rejection.js";
import type { Sink } from "../../model/contracts/sink.js";
import type { WriteStrategy } from "../../model/contracts/writer.js";
import type { Placement, PlannedCollection } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import { insertCharge } from "../../model/request-units.js";
import { nameOf } from "../../model/selection.js";
import type { ActivityContext } from "../activity/context.js";
import { recheckEntryOf } from "../report/findings.js";
import type { RangeWork } from "./range-work.js";

/** `rewritten` is a document that was written because a comparison found it missing or different. */
type CopyResult = Rejection | { rewritten: Buffer } | typeof UNCHANGED;

/** The result for a row that has not changed since the previous load. It is neither looked up nor written. */
const UNCHANGED = { unchanged: true } as const;

type IsUnchanged = (document: Buffer) => boolean;

/** Returns a function that gives the work for each collection of one activity call. */
export async function copyWork(
  activity: ActivityContext,
): Promise<(collection: PlannedCollection) => Promise<RangeWork<CopyResult>>> {
  const { source, target } = await activity.endpoints();
  const { compareFirst } = policyOf(activity.record);
  let unchanged: Promise<IsUnchanged | undefined> | undefined;

  async function strategyFor(placement: Placement): Promise<WriteStrategy<CopyResult>> {
    if (!compareFirst && !placement.compareFirst) return target.writer(placement);
    unchanged ??= source.history?.().then((history) => history?.unchanged());
    return compareThenWrite(target, placement, await unchanged);
  }

  return async (collection) => ({
    strategy: await strategyFor(collection.target),
    countsOnly: false,
    knownResults: (page) => page.unfit,
    minBatchCost: insertCharge,
    summarize(results, reader) {
      const namespace = nameOf(collection.source);
      const failed = results.filter((result) => "code" in result);
      // In an online job, a duplicate key may come from an older version of this document or of another. It counts as
      // missing rather than rejected, and every failed document is queued for a recheck.
      const rejections = failed.filter(({ code }) => !source.changes || code !== RejectCode.duplicateKey);
      const rechecks = source.changes ? failed.flatMap(({ document }) => recheckEntryOf(namespace, document)) : [];
      const rewritten = results.flatMap((result) => ("rewritten" in result ? [result.rewritten] : []));
      return {
        tally: {
          rejected: reader.count(rejections.map(({ document }) => document)),
          missing: failed.length - rejections.length,
          different: reader.count(rewritten),
        },
        findings: [
          ...rejections.map((one) => ({
            namespace,
            id: printableId(one.document),
            code: one.code,
            reason: source.locate?.(one) ?? one.reason,
          })),
          ...rechecks,
        ],
      };
    },
  });
}

/** For a target that may hold many of the documents already: writes only those that are missing or differ. */
async function compareThenWrite(
  target: Sink,
  placement: Placement,
  isUnchanged: IsUnchanged | undefined,
): Promise<WriteStrategy<CopyResult>> {
  const writer = await target.writer(placement);
  const reportWritten = afterSuccess<Rejection, CopyResult>((rewritten) => ({ result: { rewritten } }));
  const compare = {
    next: compareOperation(
      target.contents(placement),
      target.metering ?? NEVER_THROTTLED,
      (document, match) => reportWritten(writer.begin(document, match)),
      { consecutive: true },
    ),
  };
  return {
    limits: writer.limits,
    ordered: writer.ordered,
    begin: (document) => (isUnchanged?.(document) ? { result: UNCHANGED } : compare),
  };
}
