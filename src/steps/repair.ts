/** The copy step of a repair: compares each document first, and writes only those that are missing or differ. */
import { compareById } from "../bson/pairing.js";
import type { Rejection } from "../job/engine.js";
import { onArrival } from "../job/errands.js";
import { insertCharge, readCharge } from "../job/request-units.js";
import { type Errand, type Fate, LOOKUP_FARE } from "../job/writer.js";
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
    const compare: Errand<Verdict> = {
      writes: false,
      fare: LOOKUP_FARE,
      price: (document) => readCharge(document.length),
      async run(documents) {
        const throttledBefore = target.throttledReads;
        const matches = await compareById(documents, (ids) => copy.lookup(ids));
        const fates = new Map<number, Fate<Verdict>>();
        documents.forEach((document, index) => {
          if (matches[index] !== "same") fates.set(index, counted(writer.begin(document)));
        });
        return { fates, throttled: target.throttledReads > throttledBefore ? 1 : 0 };
      },
    };
    const first = { next: compare };
    return {
      carrier: { limits: writer.limits, ordered: writer.ordered, begin: () => first },
      countsOnly: false,
      unfitIn: (page) => page.unfit,
      leastBatch: insertCharge,
      account(verdicts, source) {
        const rejections = verdicts.filter((verdict) => "code" in verdict);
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
