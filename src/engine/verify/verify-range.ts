/** Reads a lane's ranges of the source again, and compares each document's bytes with the target's. */
import { printableId } from "../../bson/extended-json.js";
import { NEVER_THROTTLED } from "../../model/contracts/metering.js";
import { compareOperation } from "../../model/contracts/operations.js";
import { LOOKUP_OVERHEAD, type Operation } from "../../model/contracts/writer.js";
import { policyOf } from "../../model/policy.js";
import { readCharge } from "../../model/request-units.js";
import { nameOf } from "../../model/selection.js";
import { sum } from "../../model/sum.js";
import { MAX_OVERHEAD_SHARE } from "../../pipeline/batch-writer.js";
import type { ActivityContext } from "../activity/context.js";
import type { ActivityResult } from "../activity/messages.js";
import { processRanges } from "../copy/copy-range.js";
import { recheckEntryOf } from "../report/findings.js";
import { byIntervals, type MatchedInterval } from "./intervals.js";

interface Mismatch {
  document: Buffer;
  kind: "missing" | "different";
}

type Result = Mismatch | MatchedInterval;

const UNLIMITED = { documents: Number.POSITIVE_INFINITY, bytes: Number.POSITIVE_INFINITY };

/** Finishes every document without a request, for a verification that only counts. */
const COUNT_ONLY: Operation<Result> = {
  writes: false,
  overhead: 0,
  price: () => 0,
  run: async () => ({ outcomes: new Map(), throttled: 0 }),
};

export async function verifyRange(activity: ActivityContext): Promise<ActivityResult> {
  const { target } = await activity.endpoints();
  const countsOnly = activity.record.job.verify === "count";
  const hasCensus = !activity.record.job.online && policyOf(activity.record).extras !== "ignore";

  return processRanges<Result>(activity, "verify", async (collection) => {
    const copy = target.contents(collection.target);
    const compare = compareOperation<Mismatch>(
      copy,
      target.metering ?? NEVER_THROTTLED,
      (document, kind) => ({ result: { document, kind } }),
      { consecutive: true },
    );
    const intervals = hasCensus && !collection.source.key ? copy.intervals : undefined;
    const first = { next: countsOnly ? COUNT_ONLY : byIntervals(intervals, compare) };
    const namespace = nameOf(collection.source);
    return {
      strategy: { limits: UNLIMITED, ordered: false, begin: () => first },
      countsOnly,
      knownResults: ({ unfit }) =>
        new Map(countsOnly ? [] : [...unfit].map(([index, { document }]) => [index, { document, kind: "missing" }])),
      minBatchCost: (bytes) => Math.max(LOOKUP_OVERHEAD + readCharge(bytes), LOOKUP_OVERHEAD / MAX_OVERHEAD_SHARE),
      summarize(results, reader) {
        const mismatches = results.filter((result) => "kind" in result);
        const matched = results.filter((result) => "checksum" in result);
        // The source is still changing, so a mismatch is only queued for a recheck.
        if (activity.record.job.online) {
          return { tally: {}, findings: mismatches.flatMap(({ document }) => recheckEntryOf(namespace, document)) };
        }
        const count = (wanted: Mismatch["kind"]): number =>
          reader.count(mismatches.filter(({ kind }) => kind === wanted).map(({ document }) => document));
        return {
          tally: {
            missing: count("missing"),
            different: count("different"),
            ...(matched.length > 0 && { intervals: sum(matched, ({ checksum }) => checksum) }),
          },
          findings: mismatches.map(({ document, kind }) => ({ namespace, id: printableId(document), kind })),
        };
      },
    };
  });
}
