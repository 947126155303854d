/** Finds range bounds by paging through the key's index, skipping one range's documents at a time. Exact, but slow. */
import * as z from "zod";
import { type Fields, fieldAt, Raw } from "../../../bson/raw.js";
import { raisedLimit } from "../../../model/batch-limit.js";
import { defineState, type StepContext } from "../../../model/contracts/step.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { isTimeOut, TimedOut } from "../connection/errors.js";
import { Retries } from "../connection/retries.js";
import type { Server } from "../connection/server.js";
import { SPLITTABLE_BRACKETS, withoutArrays } from "../reading/key-space.js";
import { TypeFilters } from "../reading/type-filters.js";

const paginationState = defineState({
  walk: z.object({
    bounds: z.array(z.string()),
    /** The index of the current type bracket. */
    kind: z.number(),
    /** Every id is in one bracket, so that one is walked without `$type`. */
    untyped: z.boolean().optional(),
    /** The last value visited in that bracket. */
    after: z.string().optional(),
    /** How many documents of the current range have been passed. */
    passed: z.number(),
    /** The most documents that one request skips, once a request has timed out. */
    maxSkip: z.number().optional(),
  }),
});

/** With fewer documents for each request, splitting would take longer than it saves. */
const MIN_SKIP = 50;

export function resetPagination(context: StepContext): void {
  delete paginationState(context.state).walk;
}

/** Returns `undefined` at the deadline. The next call resumes from the step state. */
export async function paginatedBounds(
  server: Server,
  { database, collection, key = "_id" }: Namespace & { key?: string },
  records: number,
  ranges: number,
  context: StepContext,
): Promise<Raw[] | undefined> {
  const state = paginationState(context.state);
  const types = new TypeFilters(server, { database, collection });
  state.walk ??= { bounds: [], kind: 0, passed: 0, untyped: key === "_id" && (await types.haveOneBracket()) };
  const brackets = state.walk.untyped ? [undefined] : SPLITTABLE_BRACKETS;
  const { walk } = state;
  const step = Math.ceil(records / ranges);

  async function advance(ofType: Fields | undefined, skip: number): Promise<void> {
    const rest = ofType || walk.after ? { [key]: { ...ofType, $gt: walk.after && Raw.fromText(walk.after) } } : {};
    const filter = types.accepted(key === "_id" ? rest : { $and: [rest, ...withoutArrays(key)] });
    const page = { find: collection, filter, sort: { [key]: 1 }, projection: { [key]: 1 }, skip, limit: 1 };
    let value: string | undefined;
    for await (const [found] of server.pages(database, page))
      value = fieldAt(found as Buffer, key.split("."))?.toText();
    if (!value) {
      const { n } = await server.attempt<{ n: number }>(database, { count: collection, query: filter });
      Object.assign(walk, { kind: walk.kind + 1, after: undefined, passed: walk.passed + Number(n) });
    } else if (walk.passed + skip < step) {
      Object.assign(walk, { after: value, passed: walk.passed + skip + 1 });
    } else {
      walk.bounds.push(value);
      Object.assign(walk, { after: value, passed: 1 });
    }
  }

  const retries = new Retries(server);
  while (walk.bounds.length < ranges - 1 && walk.kind < brackets.length) {
    const skip = Math.min(Math.max(0, step - walk.passed), walk.maxSkip ?? step);
    try {
      await advance(brackets[walk.kind], skip);
      if (walk.maxSkip) walk.maxSkip = Math.floor(raisedLimit(walk.maxSkip, skip));
      retries.progressed();
    } catch (error) {
      if (types.adaptTo(error)) continue;
      const maxSkip = walk.maxSkip ?? step;
      if (isTimeOut(error) && maxSkip > MIN_SKIP) walk.maxSkip = Math.max(MIN_SKIP, Math.floor(maxSkip / 4));
      else if (error instanceof TimedOut && key === "_id") {
        const namespace = nameOf({ database, collection });
        const message = `${namespace} is read in ${walk.bounds.length + 1} of the ${ranges} ranges planned, since the queries that split it keep timing out. Only the speed differs.`;
        context.warnings.push({ code: "partitioning_replaced", namespace, message });
        break;
      } else await retries.after(error);
    }
    if (Date.now() >= context.deadline) return undefined;
  }
  return walk.bounds.map(Raw.fromText);
}
