/** Checks at the end of a job that a target collection was not changed or replaced, and builds its missing indexes. */
import * as z from "zod";
import { Raw } from "../../../bson/raw.js";
import type { Expectation } from "../../../model/contracts/schema-manager.js";
import { defineState, type StepContext } from "../../../model/contracts/step.js";
import type { Placement } from "../../../model/plan.js";
import { nameOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import type { Server } from "../connection/server.js";
import { EXACT_COUNT_MS, Scope } from "../reading/scope.js";
import { type Catalog, keyOf, listIndexes, type Options, optionsOf } from "./catalog.js";
import { acceptedButMissing } from "./index-read-back.js";
import { isReported } from "./index-warnings.js";
import { awaitBuilds, buildIndexes, type IndexHost, indexesOf, indexName, isUnique, phaseOf } from "./indexes.js";
import { differingOptions, EXPIRY } from "./options.js";
import { prepareState } from "./prepare-state.js";
import { recordCountOf } from "./record-count.js";

const auditState = defineState({
  /** The names of the indexes that were missing at the first call. */
  missing: z.array(z.string()),
});

export async function auditCollection(
  catalog: Catalog,
  placement: Placement,
  expected: Expectation,
): Promise<{ lost: boolean; warnings: Warning[] }> {
  const namespace = nameOf(placement);
  const { documents } = expected;
  const prepared = prepareState(expected.prepared);
  const shortfall = (code: string, message: string): Warning => ({ code, namespace, message, shortfall: true });
  if (prepared.leftOut) return { lost: false, warnings: [] };
  const entry = await catalog.entry(placement);
  if (!entry || (prepared.uuid !== undefined && entry.uuid !== prepared.uuid)) {
    const message = `${namespace} was dropped, renamed or replaced on the target while the job ran. Drop what is there under that name, then run the job again.`;
    return { lost: true, warnings: [shortfall("target_replaced", message)] };
  }

  const warnings: Warning[] = [];
  const before = prepared.options === undefined ? entry.options : optionsOf(Raw.fromText(prepared.options));
  const changed = differingOptions(before, entry.options).filter((name) => name !== EXPIRY);
  if (changed.length > 0) {
    const message = `The options of ${namespace} were changed on the target while the job ran: ${changed.join(", ")}. Compare them with the source's.`;
    warnings.push(shortfall("target_changed", message));
  }
  const count = await countIfFewer(catalog.server, placement, documents);
  // With a TTL, a lower count is expected.
  const expires = async (): Promise<boolean> =>
    entry.options.has(EXPIRY) || (await listIndexes(catalog.server, placement)).some((index) => index.has(EXPIRY));
  if (count !== undefined && !(await expires())) {
    const message = `The target took ${documents} documents of ${namespace}, but holds ${count}. Something else deletes there, or a crash or failover undid writes. Fix the cause, then run "verify --repair".`;
    warnings.push(shortfall("target_changed", message));
  }
  return { lost: false, warnings };
}

/**
 * Returns the exact count if it is below `expected`. Skips capped collections, which evict documents, and time series,
 * which do not report their count.
 */
async function countIfFewer(server: Server, placement: Placement, expected: number): Promise<number | undefined> {
  if (expected === 0 || (placement.layout !== "indexed" && placement.layout !== "clustered")) return undefined;
  if ((await recordCountOf(server, placement)).records >= expected) return undefined;
  // After a crash the estimated count can be too low, so count exactly.
  const count = await new Scope(server, placement).countWithin(EXACT_COUNT_MS);
  return count !== undefined && count < expected ? count : undefined;
}

/** Skips TTL indexes, which are built later, and indexes whose failure is already among `reported`. */
export async function buildMissingIndexes(
  host: IndexHost,
  placement: Placement,
  reported: readonly Warning[],
  context: StepContext,
): Promise<boolean> {
  const { server } = host;
  const due = indexesOf(placement).filter(
    (index) => phaseOf(index) !== "last" && !isReported(placement, index, reported),
  );
  if (due.length === 0) return true;
  const state = auditState(context.state);
  state.missing ??= (await missingAmong(server, placement, due)).map(indexName);
  const missing = due.filter((index) => state.missing?.includes(indexName(index)));
  if (missing.length === 0) return true;
  if (!(await buildIndexes(host, placement, missing, context))) return false;
  if (server.can.backgroundBuilds && !(await awaitBuilds(server, placement, context))) return false;

  const [namespace, present] = [nameOf(placement), await listIndexes(server, placement)];
  for (const index of missing.filter((one) => !isReported(placement, one, context.warnings))) {
    const subject = `The index "${indexName(index)}" of ${namespace}`;
    if (present.some((one) => isSame(server, one, index))) {
      const message = `${subject} was not on the target at the end of the job, and has been built.`;
      context.warnings.push({ code: "late_index_built", namespace, message });
    } else if (!present.some((one) => indexName(one) === indexName(index) || keyOf(one) === keyOf(index))) {
      context.warnings.push(acceptedButMissing(placement, index));
    }
  }
  return true;
}

async function missingAmong(server: Server, placement: Placement, wanted: readonly Options[]): Promise<Options[]> {
  const present = await listIndexes(server, placement);
  return wanted.filter((index) => !present.some((one) => isSame(server, one, index)));
}

/** Cosmos DB has one index for each key, and may give it a name of its own. */
function isSame(server: Server, one: Options, other: Options): boolean {
  const named = server.can.requestUnits || indexName(one) === indexName(other);
  return named && keyOf(one) === keyOf(other) && isUnique(one) === isUnique(other);
}
