/** Splits the unread rest of a range into parts of equal counts. */
import { type Fields, idOf, Raw } from "../../../bson/raw.js";
import type { Divider } from "../../../model/contracts/source.js";
import type { Dataset } from "../../../model/plan.js";
import { isExpected } from "../../../model/unexpected.js";
import { storedName } from "../collections/catalog.js";
import type { Server } from "../connection/server.js";
import { idConditions } from "../reading/id-conditions.js";
import { conditionsFor } from "../reading/key-space.js";
import { parsePosition } from "../reading/position.js";
import { BY_ID } from "../reading/scope.js";

/** The lane waits for the count. The last part takes whatever is beyond it, and can be split again. */
const MAX_COUNTED = 500_000;
/** Without an `_id` index, the server reads the documents that it counts. */
const MAX_SCANNED = 20_000;
const MAX_QUERY_MS = 2000;

/** Other layouts and keys have no order by `_id`, and a source that charges request units would charge for the counting. */
export function dividerFor(server: Server, dataset: Dataset): Divider | undefined {
  const { database, layout, key } = dataset;
  const isIndexed = layout === "indexed";
  const isStoredInOrder = (layout === "clustered" || layout === "buckets") && !server.can.router;
  if (!(isIndexed || isStoredInOrder) || key || !server.can.typeOrder || server.can.requestUnits) return undefined;
  const collection = storedName(dataset);
  const options = { hint: isIndexed ? BY_ID : undefined, maxTimeMS: MAX_QUERY_MS };

  /** Without an index, a condition on the type would scan the whole collection, so the bounds keep the type of `from`. */
  async function conditions(from: Raw, to: Raw | undefined): Promise<(Fields | undefined)[]> {
    if (isIndexed) return idConditions(server, dataset, from, to);
    return conditionsFor(from, to, true).filter((condition) => condition && Object.values(condition).includes(from));
  }

  async function count(_id: unknown, limit: number): Promise<number> {
    const command = { count: collection, query: { _id }, limit, ...options };
    return Number((await server.attempt<{ n: number }>(database, command)).n);
  }

  /** The `_id` that comes `step` documents after `from`, and is not equal to it. */
  async function idAfter(from: Raw, to: Raw | undefined, step: number): Promise<Raw | undefined> {
    let skip = step - 1;
    for (const condition of await conditions(from, to)) {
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
      for (const _id of await conditions(start, end))
        documents += await count(_id, isIndexed ? MAX_COUNTED : MAX_SCANNED);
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
