/** Copies a lane's ranges. */
import { printableId } from "../bson/extended-json.js";
import type { Rejection } from "../job/engine.js";
import { insertCharge } from "../job/request-units.js";
import { type Namespace, nameOf } from "../job/selection.js";
import type { Reject } from "../job/status.js";
import type { Outcome } from "./call.js";
import { walkLane } from "./lane.js";
import type { Slice } from "./slice.js";

export async function copyRange(slice: Slice): Promise<Outcome> {
  const { target } = await slice.ends();
  return walkLane<Rejection>(slice, "copy", async (collection) => ({
    carrier: await target.writer(collection.target),
    countsOnly: false,
    unfitIn: (page) => page.unfit,
    leastBatch: insertCharge,
    account: (rejections, source) => ({
      tally: { rejected: source.count(rejections.map(({ document }) => document)) },
      findings: rejections.map((rejection) => rejectOf(collection.source, rejection)),
    }),
  }));
}

/** A rejection as the job reports it. */
export function rejectOf(source: Namespace, { document, code, reason }: Rejection): Reject {
  return { namespace: nameOf(source), id: printableId(document), code, reason };
}
