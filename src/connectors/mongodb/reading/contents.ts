/** One collection's documents. reader.ts reads their ranges, and lookup.ts finds them by id. */

import { measurementsIn } from "../../../bson/bucket.js";
import type { Match } from "../../../bson/compare-by-id.js";
import type { Raw } from "../../../bson/raw.js";
import type { Intervals, Page, ReadOptions, TargetContents } from "../../../model/contracts/contents.js";
import type { Server } from "../connection/server.js";
import { IdIntervals } from "./intervals.js";
import { IdLookup } from "./lookup.js";
import { RangeReader } from "./reader.js";
import { BY_ID, type Collection, EXACT_COUNT_MS, Scope, type Selection } from "./scope.js";

export class MongoContents implements TargetContents {
  readonly intervals: Intervals | undefined;
  private readonly scope: Scope;
  private readonly idLookup: IdLookup;

  constructor(server: Server, collection: Collection, query?: Selection) {
    this.scope = new Scope(server, collection, query);
    this.idLookup = new IdLookup(this.scope);
    this.intervals = server.can.flavor === "cosmos-vcore" ? new IdIntervals(this.scope) : undefined;
  }

  read(range: number, options: ReadOptions): AsyncIterable<Page> {
    return new RangeReader(this.scope).read(range, options);
  }

  lookup(ids: readonly Raw[]): AsyncIterable<Buffer[]> {
    return this.idLookup.lookup(ids);
  }

  compare(documents: readonly Buffer[], options?: { consecutive: boolean }): Promise<Match[]> {
    return this.idLookup.compare(documents, options?.consecutive ?? false);
  }

  count(documents: readonly Buffer[]): number {
    if (this.scope.collection.layout !== "buckets") return documents.length;
    return documents.reduce((sum, bucket) => sum + measurementsIn(bucket), 0);
  }

  async exactCount(): Promise<number | undefined> {
    return this.scope.scansCheaply ? this.scope.countWithin(EXACT_COUNT_MS, BY_ID) : undefined;
  }
}
