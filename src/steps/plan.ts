/** Inspects both ends, refuses what cannot work, cuts ranges and deals them to lanes. */
import pMap from "p-map";
import type { Ends } from "../job/engine.js";
import { type PlannedCollection, type RangeRef, rangeCount } from "../job/plan.js";
import type { Namespace } from "../job/selection.js";
import type { Warning } from "../job/status.js";
import type { Outcome } from "./call.js";
import { MORE, type Slice } from "./slice.js";

const DEFAULT_LANES = 4;
const AT_ONCE = 8;
/** What a document and a range cost apart from their size, in bytes of copying. */
const DOCUMENT_WEIGHT = 500;
const RANGE_WEIGHT = 100_000;

export async function plan(slice: Slice): Promise<Outcome> {
  const made = await slice.run.plan();
  if (made) return { next: "done", lanes: made.lanes.length };

  const ends = await slice.ends();
  const lanes = slice.record.job.concurrency ?? DEFAULT_LANES;
  const slot = slice.run.draft();
  const draft = (await slot.load()) ?? { ...(await ends.survey()), collections: [] };
  for (;;) {
    const next = draft.namespaces.slice(draft.collections.length, draft.collections.length + AT_ONCE);
    for (const { warnings, ...collection } of await pMap(next, (namespace) => planOne(slice, ends, namespace, lanes))) {
      draft.collections.push(collection);
      draft.warnings.push(...warnings);
    }
    if (draft.collections.length === draft.namespaces.length) break;
    if (slice.isOver) {
      await slot.save(draft);
      return MORE;
    }
  }

  const { collections, warnings } = draft;
  const dealt = deal(collections, lanes);
  await slice.run.savePlan({ collections, lanes: dealt, warnings });
  return { next: "done", lanes: dealt.length };
}

async function planOne(
  slice: Slice,
  { source, target }: Ends,
  namespace: Namespace,
  lanes: number,
): Promise<PlannedCollection & { warnings: Warning[] }> {
  const { dataset, warnings: ofSource } = await source.inspect(namespace, lanes);
  const { placement, warnings: ofTarget } = await target.place(dataset);
  const lacking = slice.record.task === "verify" ? await target.audit(placement) : [];
  return { source: dataset, target: placement, warnings: [...ofSource, ...ofTarget, ...lacking] };
}

export function rangeWeight(collection: PlannedCollection): number {
  const { bytes, documents } = collection.source;
  return RANGE_WEIGHT + (bytes + documents * DOCUMENT_WEIGHT) / rangeCount(collection);
}

/** Largest first, each to the lane that has least, so that the lanes end together. */
function deal(collections: readonly PlannedCollection[], most: number): RangeRef[][] {
  const ranges = collections.flatMap((collection, index) =>
    Array.from({ length: rangeCount(collection) }, (_, range) => ({
      ref: [index, range] as RangeRef,
      weight: rangeWeight(collection),
    })),
  );
  const lanes = Array.from({ length: Math.min(most, ranges.length) }, () => ({ refs: [] as RangeRef[], weight: 0 }));
  for (const { ref, weight } of ranges.sort((a, b) => b.weight - a.weight)) {
    const lightest = lanes.reduce((best, lane) => (lane.weight < best.weight ? lane : best));
    lightest.refs.push(ref);
    lightest.weight += weight;
  }
  return lanes.map(({ refs }) => refs);
}
