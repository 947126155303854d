/** Compares documents with an interval of the `_id` index, which also shows that the collection has none between them. */
import { hash } from "node:crypto";
import { idOf, type Raw } from "../../../bson/raw.js";
import type { Intervals } from "../../../model/contracts/contents.js";
import { shardKeyPaths } from "../collections/sharding.js";
import { RetryableServerError } from "../connection/errors.js";
import { outermostId } from "./id-conditions.js";
import { isStorableId } from "./key-space.js";
import { BY_ID, type Scope } from "./scope.js";

/** Short enough for sums over thousands of ranges to stay exact. */
const HASH_BYTES = 5;

export class IdIntervals implements Intervals {
  /** Unset until the first scan. After one interval has failed the sum cannot come out, so no more are scanned. */
  private isWorthScanning: boolean | undefined;

  constructor(private readonly scope: Scope) {}

  async match(documents: readonly Buffer[]): Promise<number | undefined> {
    const { server, collection } = this.scope;
    // A sharded collection is stored by its shard key, so each scan in `_id` order would read all of it.
    this.isWorthScanning ??= !(await shardKeyPaths(server, collection))?.length;
    if (!this.isWorthScanning) return undefined;
    const checksum = await this.scan(documents).catch((error: unknown) => {
      if (!(error instanceof RetryableServerError)) throw error;
      return undefined;
    });
    this.isWorthScanning &&= checksum !== undefined;
    return checksum;
  }

  async whole(): Promise<number | undefined> {
    const { server, collection } = this.scope;
    const [lowest, highest] = [await outermostId(server, collection, 1), await outermostId(server, collection, -1)];
    return lowest && highest && hashOf("before", lowest) - hashOf("after", highest);
  }

  /** Reads one document more than it compares. The interval ends before that one, where the next interval starts. */
  private async scan(documents: readonly Buffer[]): Promise<number | undefined> {
    const [first, last] = [documents[0], documents.at(-1)].map((document) => document && idOf(document));
    if (!first || !last || !isStorableId(first)) return undefined;
    const limit = documents.length + 1;
    const command = this.scope.select([{ _id: { $gte: first } }], { sort: BY_ID, hint: BY_ID, limit }, limit);
    let matched = 0;
    for await (const page of this.scope.results(command)) {
      for (const stored of page) {
        if (matched === documents.length) return hashOf("before", first) - hashOf("before", idOf(stored));
        if (!documents[matched++]?.equals(stored)) return undefined;
      }
    }
    // `$gte` stops at the end of its operand's type, so the sum does not come out if ids have several types.
    return matched === documents.length ? hashOf("before", first) - hashOf("after", last) : undefined;
  }
}

function hashOf(side: "before" | "after", id: Raw | undefined): number {
  return hash("sha256", `${side} ${id?.key}`, "buffer").readUIntBE(0, HASH_BYTES);
}
