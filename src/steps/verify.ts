/** Reads a lane's ranges of the source again, and compares each document's bytes with the target's. */
import { printableId } from "../bson/extended-json.js";
import { compareById } from "../bson/pairing.js";
import type { Contents, Target } from "../job/engine.js";
import { readCharge } from "../job/request-units.js";
import { nameOf } from "../job/selection.js";
import { type Errand, type Fate, LOOKUP_FARE } from "../job/writer.js";
import { MOST_FARE } from "../pacing/courier.js";
import type { Outcome } from "./call.js";
import { walkLane } from "./lane.js";
import type { Slice } from "./slice.js";

interface Mismatch {
  document: Buffer;
  kind: "missing" | "different";
}

const UNLIMITED = { documents: Number.POSITIVE_INFINITY, bytes: Number.POSITIVE_INFINITY };

const COUNTING: Errand<Mismatch> = {
  writes: false,
  fare: 0,
  price: () => 0,
  run: async () => ({ fates: new Map(), throttled: 0 }),
};

export async function verifyRange(slice: Slice): Promise<Outcome> {
  const { target } = await slice.ends();
  const countsOnly = slice.record.job.verify === "count";

  return walkLane<Mismatch>(slice, "verify", async (collection) => {
    const first = { next: countsOnly ? COUNTING : comparing(target, target.contents(collection.target)) };
    const namespace = nameOf(collection.source);
    return {
      carrier: { limits: UNLIMITED, ordered: false, begin: () => first },
      countsOnly,
      unfitIn: ({ unfit }) =>
        new Map(countsOnly ? [] : [...unfit].map(([place, { document }]) => [place, { document, kind: "missing" }])),
      leastBatch: (bytes) => Math.max(LOOKUP_FARE + readCharge(bytes), LOOKUP_FARE / MOST_FARE),
      account(mismatches, source) {
        const count = (wanted: Mismatch["kind"]): number =>
          source.count(mismatches.filter(({ kind }) => kind === wanted).map(({ document }) => document));
        return {
          tally: { missing: count("missing"), different: count("different") },
          findings: mismatches.map(({ document, kind }) => ({ namespace, id: printableId(document), kind })),
        };
      },
    };
  });
}

function comparing(target: Target, copy: Contents): Errand<Mismatch> {
  return {
    writes: false,
    fare: LOOKUP_FARE,
    price: (document) => readCharge(document.length),
    async run(documents) {
      const throttledBefore = target.throttledReads;
      const matches = await compareById(documents, (ids) => copy.lookup(ids));
      const fates = new Map<number, Fate<Mismatch>>();
      matches.forEach((kind, index) => {
        if (kind !== "same") fates.set(index, { verdict: { document: documents[index] as Buffer, kind } });
      });
      // A throttled lookup has waited and got through by now, and does not say how much of it was held up.
      return { fates, throttled: target.throttledReads > throttledBefore ? 0.5 : 0 };
    },
  };
}
