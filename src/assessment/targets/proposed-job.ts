/** The job that an assessment proposes for a target, as a user would write it. */
import type { AssessmentRequest } from "../../model/input/assessment-request.js";
import type { Placement } from "../../model/plan.js";
import { MIN_RU } from "../../model/request-units.js";
import { nameOf } from "../../model/selection.js";

export function proposedJob(
  source: AssessmentRequest["source"],
  collections: readonly { target: Placement; addedIndexes: readonly string[] }[],
  boostRuPerSecond: number | undefined,
): Record<string, unknown> {
  const settings = collections.flatMap(({ target, addedIndexes }) => {
    const { autoscale, ruPerSecond = MIN_RU } = target.provision?.throughput ?? {};
    const own = {
      ...(target.shardKey && { shardKey: target.shardKey }),
      ...(autoscale && { throughput: { autoscaleMax: ruPerSecond } }),
      ...(!autoscale && ruPerSecond > MIN_RU && { throughput: ruPerSecond }),
      ...(addedIndexes.length > 0 && { indexes: addedIndexes.map(asWritten) }),
    };
    const name = source.database && target.collection !== "__proto__" ? target.collection : nameOf(target);
    return Object.keys(own).length > 0 ? [[name, own] as const] : [];
  });
  return {
    source,
    target: {
      connection: source.connection.toUpperCase() === "TARGET" ? "NEW" : "TARGET",
      ...(settings.length > 0 && { collections: Object.fromEntries(settings) }),
    },
    ...(boostRuPerSecond && { boostRuPerSecond }),
  };
}

/** An object would move a field whose name is a number to the front of the key, so such an index stays text. */
function asWritten(index: string): unknown {
  const parsed: unknown = JSON.parse(index);
  return JSON.stringify(parsed) === index ? parsed : index;
}
