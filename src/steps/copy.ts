/** Copies a range: the next page is read while this one is written, in batches that the pacer sizes. */
import { performance } from "node:perf_hooks";
import { byteLength } from "../bson/raw.js";
import { nameOf } from "../job/selection.js";
import { batchEnd, Pacer } from "../pacing/pacer.js";
import type { Outcome } from "./call.js";
import { printableId } from "./findings.js";
import { walkLane } from "./lane.js";
import { readAhead } from "./read-ahead.js";
import type { Slice } from "./slice.js";

export async function copyRange(slice: Slice): Promise<Outcome> {
  const { source, target } = await slice.ends();
  const { maxBatchSize = Number.POSITIVE_INFINITY } = slice.record.job;
  const ceiling = { ...target.limits, documents: Math.min(target.limits.documents, maxBatchSize) };

  return walkLane(slice, "copy", async function* ({ collection, range, after, checkpoint }) {
    const pacer = new Pacer(ceiling, checkpoint.pace);
    const contents = source.contents(collection.source);
    const namespace = nameOf(collection.source);

    for await (const page of readAhead(contents.read(range, { after, pageBytes: () => pacer.next().bytes * 0.9 }))) {
      for (let from = 0, to = 0; from < page.documents.length; from = to) {
        to = batchEnd(page.documents, from, pacer.next());
        const batch = page.documents.slice(from, to);
        const fit = batch.filter((_, index) => !page.unfit.has(from + index));
        const bytes = byteLength(batch);

        const sentAt = performance.now();
        const refused = await target.write(collection.target, fit);
        pacer.observe({ documents: fit.length, bytes, latencyMs: performance.now() - sentAt });
        checkpoint.pace = pacer.pace;

        const unfit = [...page.unfit].filter(([at]) => at >= from && at < to).map(([, rejection]) => rejection);
        const rejections = [...unfit, ...refused];
        yield {
          tally: { read: contents.count(batch), bytes, rejected: contents.count(rejections.map((r) => r.document)) },
          position: page.positionAfter(to),
          findings: rejections.map(({ document, code, reason }) => ({
            namespace,
            id: printableId(document),
            code,
            reason,
          })),
        };
      }
    }
  });
}
