/** Empties a collection by deleting, which unlike dropping keeps its shard key, throughput and indexes. */
import { setTimeout as sleep } from "node:timers/promises";
import { encode, fieldAt, idOf } from "../bson/raw.js";
import type { Placement } from "../job/plan.js";
import { Throttled } from "../job/problem.js";
import { insertCharge } from "../job/request-units.js";
import { sizeOf, storedName } from "./catalog.js";
import { Code, hasCode } from "./errors.js";
import type { Server } from "./server.js";
import { Sequence } from "./wire.js";

interface DeleteReply {
  n: number;
  writeErrors?: { code: number; errmsg?: string }[];
}

const MOST_A_BATCH = 500;
const GRACE_MS = 2000;

/** Returns false when time ran out. What is deleted by then stays deleted. */
export async function clear(
  server: Server,
  placement: Placement,
  { deadline, writeConcern, maxRuPerSecond }: { deadline: number; writeConcern: object; maxRuPerSecond?: number },
): Promise<boolean> {
  const remove = async (statements: Buffer[]): Promise<void> => {
    // A delete that ran long after its deadline could meet documents that have been copied since.
    if (Date.now() > deadline + GRACE_MS) throw server.error(Code.timeLimit, "time ran out before a delete was sent");
    const maxTimeMS = Math.max(1000, deadline - Date.now());
    const command = {
      delete: storedName(placement),
      deletes: new Sequence(statements),
      ordered: false,
      maxTimeMS,
      writeConcern,
    };
    const [error] = (await server.attempt<DeleteReply>(placement.database, command)).writeErrors ?? [];
    if (error) throw server.error(error.code, error.errmsg ?? "");
  };
  if (server.can.requestUnits) return oneByOne(server, placement, deadline, maxRuPerSecond, remove);
  try {
    await remove([encode({ q: {}, limit: 0 })]);
    return true;
  } catch (error) {
    if (hasCode(error, Code.timeLimit)) return false;
    throw error;
  }
}

/** Cosmos DB wants the shard key in each filter, and charges a delete as it does an insert. */
async function oneByOne(
  server: Server,
  placement: Placement,
  deadline: number,
  maxRuPerSecond: number | undefined,
  remove: (statements: Buffer[]) => Promise<void>,
): Promise<boolean> {
  const { database, collection, shardKey = "_id", provision } = placement;
  const { records, bytes } = await sizeOf(server, placement);
  const charge = insertCharge(bytes / Math.max(records, 1)) + 1;
  const rate = maxRuPerSecond ?? provision?.boost ?? provision?.throughput?.ruPerSecond ?? Number.POSITIVE_INFINITY;
  const limit = Math.max(1, Math.min(MOST_A_BATCH, Math.floor(rate / charge / 2)));

  do {
    const started = Date.now();
    const found = await server.all(database, { find: collection, projection: { _id: 1, [shardKey]: 1 }, limit });
    if (found.length === 0) return true;
    const statements = found.map((document) => {
      const key = fieldAt(document, shardKey.split(".")) ?? null;
      return encode({ q: { _id: { $eq: idOf(document) }, [shardKey]: { $eq: key } }, limit: 1 });
    });
    // Those that are throttled are simply found again.
    await remove(statements).catch((error: unknown) => {
      if (!(error instanceof Throttled)) throw error;
    });
    await sleep(Math.max(0, started + (1000 * found.length * charge) / rate - Date.now()));
  } while (Date.now() < deadline);
  return false;
}
