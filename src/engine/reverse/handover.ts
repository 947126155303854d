/**
 * Hands a job over to its reverse job. The sync step marks the moment in the target's stream, once its own last write has
 * been answered. The settle step then plans the reverse job from there, before the cutover is reported.
 */
import pMap from "p-map";
import type { ChangeCapture, CollectionDefinition } from "../../model/contracts/change-capture.js";
import type { Plan, PlannedCollection } from "../../model/plan.js";
import { reverseJobOf } from "../../model/reverse.js";
import { nameOf, targetOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import type { JobRecord } from "../../state/jobs.js";
import type { Handover } from "../../state/reverse.js";
import { Run } from "../../state/run.js";
import type { ReverseStart, SyncState } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { openEndpoints } from "../activity/endpoints.js";
import { isCaptured } from "../cdc/captured-collections.js";
import { throughputOf } from "./estimate.js";
import { filterOf } from "./jobs.js";
import { DELETES_BY_COMPARISON } from "./preflight.js";

const CONCURRENCY = { concurrency: 8 };

/** `collections` are the forward job's. */
export async function markReverseStart(
  forward: JobRecord,
  collections: readonly PlannedCollection[],
): Promise<ReverseStart> {
  const { source } = await openEndpoints({ ...forward, job: reverseJobOf(forward, collections) });
  const capture = source.changes as ChangeCapture;
  const captured = new Set(collections.filter(isCaptured).map(({ target }) => nameOf(target)));
  const others = (await capture.definitions()).map(nameOf).filter((name) => !captured.has(name));
  const at = Date.now();
  return { position: await capture.now(), at, others };
}

/** Stores the plan of the run that `reverse` is about to start, unless a duplicate of this activity has. */
export async function planReverse(forward: ActivityContext, state: SyncState, reverse: JobRecord): Promise<void> {
  const run = new Run(reverse);
  if (await run.plan()) return;
  const start = state.cutover?.reverse as ReverseStart;
  const { collections: originals } = await forward.plan();
  const [{ source, target }, { target: newTarget }] = await Promise.all([openEndpoints(reverse), forward.endpoints()]);
  const capture = source.changes as ChangeCapture;
  const indexByCopy = new Map(
    originals.flatMap((one, index) => (isCaptured(one) ? [[nameOf(one.target), index]] : [])),
  );
  const others = new Set(start.others);
  // Any other collection is newer than the position, so the stream brings it.
  const defined = (await capture.definitions()).filter(
    (one) => indexByCopy.has(nameOf(one)) || others.has(nameOf(one)),
  );

  const handedOver: Handover["collections"] = {};
  const planOne = async ({ obstacle: _, ...copy }: CollectionDefinition, index: number): Promise<PlannedCollection> => {
    const [from, { definition, layout }] = [indexByCopy.get(nameOf(copy)) ?? -1, copy];
    const original = originals[from];
    const { documents = 0, bytes = 0 } = original?.source ?? {};
    const dataset = { ...copy, documents, bytes, counted: false, bounds: [], late: true };
    if (!original) {
      const namespace = targetOf(reverse.job, copy);
      return {
        source: dataset,
        target: { ...namespace, action: "skip", definition, layout, inheritsValidator: false },
      };
    }
    const { placement } = await target.place(dataset);
    const copied = state.counts?.[from] ?? null;
    const isWhole = filterOf(reverse.job, copy) === undefined;
    const filteredOut = isWhole ? 0 : copied === null ? null : (await target.size(placement)) - copied;
    handedOver[index] = { filteredOut, ruPerSecond: throughputOf(original) };
    return {
      source: { ...dataset, inheritedIndexes: definition.indexes },
      target: { ...placement, definition: { ...placement.definition, indexes: [] } },
    };
  };
  const collections = await pMap(defined, planOne, CONCURRENCY);

  const copyOf = new Map(originals.map((one) => [nameOf(one.source), nameOf(one.target)]));
  const rejects = ((await forward.run.sync.rejects().load())?.items ?? []).map(({ namespace, rawId }) => ({
    namespace: copyOf.get(namespace) ?? namespace,
    rawId,
  }));
  const blob = run.sync.reverse.handover();
  await blob.load();
  await blob.save({ position: state.position, identity: newTarget.identity, rejects, collections: handedOver });

  const leftAlone = collections.filter((one) => !isCaptured(one) && one.source.definition.type !== "view");
  const warnings = [...(capture.isComplete ? [] : [DELETES_BY_COMPARISON]), ...leftAlone.map(notReversed)];
  await run.savePlan({
    collections,
    lanes: [],
    start: start.position,
    assessment: nothingToCopy(target.kind, warnings),
  });
}

function nothingToCopy(target: Plan["assessment"]["target"], warnings: Warning[]): Plan["assessment"] {
  const size = { documents: 0, bytes: 0, collections: [] };
  return { target, runnable: true, refusals: [], ...size, estimates: null, steadyState: null, warnings };
}

function notReversed({ source }: PlannedCollection): Warning {
  const namespace = nameOf(source);
  const message = `${namespace} was on the new target without having been copied there, so its changes do not go to the old source.`;
  return { code: "not_reversed", namespace, message };
}
