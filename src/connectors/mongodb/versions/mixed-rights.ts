/** Warns in the plan of the buckets that mixed-buckets.ts could not write, because the target's user lacks `collMod`. */
import type { Fields } from "../../../bson/raw.js";
import type { Placement } from "../../../model/plan.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { storedName } from "../collections/catalog.js";
import { definedOptions } from "../collections/options.js";
import { isDenied, ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { QUICK_COUNT_MS, Scope } from "../reading/scope.js";
import { isAtLeast } from "./release.js";
import { notesMixedBuckets } from "./storage-engine.js";

/** Matches a bucket in which a top-level field's least and greatest values have different types. */
const IS_MIXED = { $expr: { $not: { $setEquals: [typesIn("$control.min"), typesIn("$control.max")] } } };

export async function checkMixedBuckets(
  from: Server,
  { database, collection }: Namespace,
  to: Server,
  placement: Placement,
): Promise<Warning[]> {
  const isMarked = notesMixedBuckets(definedOptions(placement.definition).get("storageEngine"));
  if (isMarked || !isAtLeast(to, "6.0") || (await mayModify(to, placement.database))) return [];
  const buckets = storedName({ database, collection, layout: "buckets" });
  const scope = new Scope(from, { database, collection: buckets, layout: "indexed" });
  if (!(await scope.anyWithin(IS_MIXED, QUICK_COUNT_MS))) return [];
  const namespace = nameOf({ database, collection });
  const message = `The time series ${namespace} has buckets in which a field has several types. From MongoDB 6.0.17 they are rejected unless the series is marked as having them. Give the target's user the role dbAdmin on "${placement.database}".`;
  return [{ code: "values_unsupported", namespace, message, loss: `documents:${namespace}` }];
}

/** A `collMod` without options, on a name that is not in use, changes nothing. The server checks the right first. */
async function mayModify(server: Server, database: string): Promise<boolean> {
  try {
    await server.command(database, { collMod: "cosmoferry-unused" });
    return true;
  } catch (error) {
    if (!(error instanceof ServerProblem)) throw error;
    return !isDenied(error);
  }
}

function typesIn(document: string): Fields {
  const type = { $cond: [{ $isNumber: "$$this.v" }, "number", { $type: "$$this.v" }] };
  return { $map: { input: { $objectToArray: document }, in: ["$$this.k", type] } };
}
