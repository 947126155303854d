/** Splits the unread rest of a range into parts of equal counts, on the `_id` index alone. */
import { idOf, Raw } from "../../../bson/raw.js";
import type { Divider } from "../../../model/contracts/source.js";
import type { Dataset } from "../../../model/plan.js";
import { isExpected } from "../../../model/unexpected.js";
import type { Server } from "../connection/server.js";
import { conditionsFor } from "../reading/key-space.js";
import { parsePosition } from "../reading/position.js";
import { BY_ID } from "../reading/scope.js";

/** The lane waits for the count. The last part takes whatever is beyond it, and can be split again. */
const MAX_COUNTED = 500_000;
const MAX_QUERY_MS = 2000;

/** Other layouts and keys have no such index, and a source that charges request units would charge for the counting. */
export function dividerFor(server: Server, { database, collection, layout, key }: Dataset): Divider | undefined {
  if (layout !== "indexed" || key || !server.can.typeOrder || server.can.requestUnits) return undefined;
  const options = { hint: BY_ID, maxTimeMS: MAX_QUERY_MS };

  async function count(_id: unknown, limit: number): Promise<number> {
    const command = { count: collection, query: { _id }, limit, ...options };
    return Number((await server.attempt<{ n: number }>(database, command)).n);
  }

  /** The `_id` that comes `step` documents after `from`, and is not equal to it. */
  async function idAfter(from: Raw, to: Raw | undefined, step: number): Promise<Raw | undefined> {
    let skip = step - 1;
    for (const condition of conditionsFor(from, to, true)) {
      const _id = { ...condition, $ne: from };
      const find = { find: collection, filter: { _id }, sort: BY_ID, projection: BY_ID, skip, limit: 1, ...options };
      for await (const [found] of server.pages(database, find)) {
        const id = found && idOf(found);
        if (id) return Raw.fromText(id.toText());
      }
      if (skip > 0) skip -= await count(_id, skip);
    }
    return undefined;
  }

  return async ({ after, to, parts: wanted, minDocuments }) => {
    const [start, end] = [parsePosition(after).id, to === undefined ? undefined : Raw.fromText(to)];
    if (!start) return [];
    const bounds: Raw[] = [];
    try {
      let documents = 0;
      for (const _id of conditionsFor(start, end, true)) documents += await count(_id, MAX_COUNTED);
      const parts = Math.min(wanted, Math.floor(documents / minDocuments));
      while (bounds.length < parts - 1) {
        const bound = await idAfter(bounds.at(-1) ?? start, end, Math.floor(documents / parts));
        if (!bound) break;
        bounds.push(bound);
      }
    } catch (error) {
      // Any bounds will do, also none. If the server is in trouble, the next read reports that.
      if (!isExpected(error)) throw error;
    }
    return bounds.map((bound) => bound.toText());
  };
}
