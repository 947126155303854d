/** Reads a range of the source again, and compares each document's bytes with the target's. */
import { compareById, type Match } from "../bson/pairing.js";
import { byteLength } from "../bson/raw.js";
import { nameOf } from "../job/selection.js";
import type { Outcome } from "./call.js";
import { printableId } from "./findings.js";
import { walkLane } from "./lane.js";
import { readAhead } from "./read-ahead.js";
import type { Slice } from "./slice.js";

const PAGE_BYTES = 2 * 1024 * 1024;

export async function verifyRange(slice: Slice): Promise<Outcome> {
  const { source, target } = await slice.ends();
  const countsOnly = slice.record.job.verify === "count";

  return walkLane(slice, "verify", async function* ({ collection, range, after }) {
    const original = source.contents(collection.source);
    const copy = target.contents(collection.target);
    const namespace = nameOf(collection.source);

    const pages = original.read(range, { after, pageBytes: () => PAGE_BYTES, idsOnly: countsOnly });
    for await (const { documents, unfit, positionAfter } of readAhead(pages)) {
      const matches = countsOnly ? [] : await compareById(documents, (ids) => copy.lookup(ids));
      const that = (match: Match): Buffer[] =>
        matches.flatMap((found, at) =>
          (unfit.has(at) ? "missing" : found) === match ? [documents[at] as Buffer] : [],
        );
      const wrong = { missing: that("missing"), different: that("different") };
      yield {
        tally: {
          read: original.count(documents),
          bytes: byteLength(documents),
          missing: original.count(wrong.missing),
          different: original.count(wrong.different),
        },
        position: positionAfter(documents.length),
        findings: (["missing", "different"] as const).flatMap((kind) =>
          wrong[kind].map((document) => ({ namespace, id: printableId(document), kind })),
        ),
      };
    }
  });
}
