/** The copy step of a repair: compares each document first, and writes only those that are missing or differ. */
import type { Rejection } from "../job/engine.js";
import { comparing, onArrival } from "../job/errands.js";
import { insertCharge } from "../job/request-units.js";
import type { Outcome } from "./call.js";
import { rejectOf } from "./copy.js";
import { walkLane } from "./lane.js";
import type { Slice } from "./slice.js";

type Verdict = Rejection | { repaired: Buffer };

export async function repairRange(slice: Slice): Promise<Outcome> {
  const { target } = await slice.ends();
  return walkLane<Verdict>(slice, "copy", async (collection) => {
    const [writer, copy] = [await target.writer(collection.target), target.contents(collection.target)];
    const counted = onArrival<Rejection, Verdict>((repaired) => ({ verdict: { repaired } }));
    const first = { next: comparing(copy, target, (document) => counted(writer.begin(document))) };
    return {
      carrier: { limits: writer.limits, ordered: writer.ordered, begin: () => first },
      countsOnly: false,
      unfitIn: (page) => page.unfit,
      leastBatch: insertCharge,
      account(verdicts, source) {
        const rejections = verdicts.filter((verdict) => "code" in verdict);
        // The copy pass has no other use for `different`, so it counts what was found wanting and written.
        const repaired = verdicts.flatMap((verdict) => ("repaired" in verdict ? [verdict.repaired] : []));
        return {
          tally: {
            rejected: source.count(rejections.map(({ document }) => document)),
            different: source.count(repaired),
          },
          findings: rejections.map((rejection) => rejectOf(collection.source, rejection)),
        };
      },
    };
  });
}
