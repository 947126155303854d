/** Writes a batch of entries as one pipeline, and checks every reply. Writes are idempotent. */
import type { Rejection } from "../../model/contracts/rejection.js";
import type { Operation, Outcome, Writer } from "../../model/contracts/writer.js";
import type { Job } from "../../model/schema.js";
import { replaceHash, SetAll, setExpiring } from "./commands.js";
import type { Server } from "./server.js";

const LIMITS = { documents: 10_000, bytes: 1024 * 1024 };

export function writerOf(server: Server, { format, ttlSeconds }: Job["target"]): Writer {
  /** Gives each entry's result. */
  async function send(entries: readonly Buffer[]): Promise<PromiseSettledResult<unknown>[]> {
    if (format === "hash") return server.pipeline(entries.map((entry) => replaceHash(entry, ttlSeconds)));
    if (ttlSeconds) return server.pipeline(entries.map((entry) => setExpiring(entry, ttlSeconds)));
    const sent = await server.pipelineInGroups(entries, (group) => new SetAll(group));
    const results = new Array<PromiseSettledResult<unknown>>(entries.length);
    let start = 0;
    for (const { group, result } of sent) {
      results.fill(result, start, start + group.length);
      start += group.length;
    }
    return results;
  }

  const write = writeOperation(async (entries) => {
    const results = await send(entries);
    const outcomes = new Map<number, Outcome<Rejection>>();
    const failed = results.find((result) => result.status === "rejected");
    if (!failed) return { outcomes, throttled: 0 };

    // Redis errors are never specific to a key. The failed keys get an operation that throws, so that the keys which
    // were written are counted first.
    const error = await server.classify(failed.reason);
    const fail = writeOperation(() => Promise.reject(error));
    for (const [index, { status }] of results.entries()) if (status === "rejected") outcomes.set(index, fail);
    return { outcomes, throttled: 0 };
  });
  return { limits: LIMITS, ordered: false, begin: () => write };
}

function writeOperation(run: Operation<Rejection>["run"]): Outcome<Rejection> {
  return { next: { writes: true, overhead: 0, price: () => 0, run } };
}
