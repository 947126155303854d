/** A collection with the job's filter and pipeline, and the commands that read from it. */
import { type Fields, field, withIdFirst } from "../../../bson/raw.js";
import { Problem, Throttled } from "../../../model/errors.js";
import type { Dataset } from "../../../model/plan.js";
import type { Query } from "../../../model/query.js";
import { nameOf } from "../../../model/selection.js";
import { readConcernSince } from "../cdc/oplog.js";
import { storedName } from "../collections/catalog.js";
import { MAX_REQUEST_MS } from "../connection/client.js";
import { Code, hasCode, TimedOut } from "../connection/errors.js";
import type { Server } from "../connection/server.js";

export const BY_ID = { _id: 1 };
/** The time limit for an optional count. */
export const QUICK_COUNT_MS = 3000;
/** Enough for some thirty million documents. */
export const EXACT_COUNT_MS = 10_000;

export type Collection = Pick<Dataset, "database" | "collection" | "layout"> &
  Partial<Pick<Dataset, "key" | "bounds" | "since" | "documents" | "bytes">>;
export type Selection = Pick<Query, "filter" | "stages">;

export class Scope {
  constructor(
    readonly server: Server,
    readonly collection: Collection,
    readonly query: Selection = { filter: undefined, stages: [] },
  ) {}

  /** Whether an `_id` index scan is cheap. A mongos would ask every shard, and Cosmos DB charges for all it reads. */
  get scansCheaply(): boolean {
    const { typeOrder, sharding } = this.server.can;
    return this.collection.layout === "indexed" && this.query.stages.length === 0 && typeOrder && !sharding;
  }

  /** Amazon DocumentDB keeps the order of a `$sort` only if that is the last stage. */
  get mustSortLast(): boolean {
    return this.server.can.flavor === "amazon-documentdb";
  }

  /** A command that runs the job's query on the documents that meet these conditions. */
  select(conditions: (Fields | undefined)[], options: Record<string, unknown>, batchSize: number): Fields {
    const terms = [...conditions, this.query.filter].filter((term) => term !== undefined);
    const filter = terms.length > 1 ? { $and: terms } : (terms[0] ?? {});
    const name = storedName(this.collection);
    const { readConcern } = this;
    // A range of a key other than _id may need sorting on disk, which `find` cannot do on older servers.
    if (this.query.stages.length === 0 && !this.collection.key)
      return { find: name, filter, ...options, batchSize, readConcern };
    const [sort, { stages }] = [options.sort ? [{ $sort: options.sort }] : [], this.query];
    const pipeline = [{ $match: filter }, ...(this.mustSortLast ? [...stages, ...sort] : [...sort, ...stages])];
    return { aggregate: name, pipeline, hint: options.hint, allowDiskUse: true, cursor: { batchSize }, readConcern };
  }

  /** A command that runs the job's query on the whole collection, followed by more stages. */
  aggregate(moreStages: Fields[], batchSize: number): Fields {
    return {
      aggregate: this.collection.collection,
      pipeline: [...pipelineOf(this.query), ...moreStages],
      allowDiskUse: true,
      maxTimeMS: MAX_REQUEST_MS - 10_000,
      cursor: { batchSize },
      readConcern: this.withoutOrphans,
    };
  }

  /** Counts the query's results. `undefined` if that is throttled or takes longer than `maxTimeMS`. */
  async countWithin(maxTimeMS: number, hint?: Fields): Promise<number | undefined> {
    const pipeline = [...pipelineOf(this.query), { $count: "n" }];
    try {
      for await (const [result] of this.results({
        aggregate: this.collection.collection,
        pipeline,
        hint,
        maxTimeMS,
        cursor: {},
      })) {
        return Number(field(result as Buffer, "n")?.decode());
      }
      return 0;
    } catch (error) {
      if (hasCode(error, Code.timeLimit) || error instanceof Throttled) return undefined;
      throw error;
    }
  }

  /** Whether any document matches both the filter and the condition. `undefined` if that is throttled or times out. */
  async anyWithin(condition: Fields, maxTimeMS: number): Promise<boolean | undefined> {
    const filter = this.query.filter ? { $and: [condition, this.query.filter] } : condition;
    try {
      const found = await this.all({
        find: this.collection.collection,
        filter,
        projection: BY_ID,
        limit: 1,
        maxTimeMS,
      });
      return found.length > 0;
    } catch (error) {
      if (hasCode(error, Code.timeLimit) || error instanceof Throttled) return undefined;
      throw error;
    }
  }

  /** Reads a small result, with retries. */
  all(command: Fields): Promise<Buffer[]> {
    return this.server.all(this.collection.database, command);
  }

  /** The error for a failed read. A pipeline that times out before its first result would do so on every retry. */
  toReadError(error: unknown, inMidRead: boolean): unknown {
    if (!(error instanceof TimedOut)) return error;
    const name = nameOf(this.collection);
    if (this.collection.layout !== "pipeline" || inMidRead || error.mayBeThrottling)
      return error.about(`A read of ${name} timed out.`);
    return new Problem(
      "pipeline_too_slow",
      `The pipeline on ${name} needs longer than its server allows or one activity may run. Save its results in the source with $out, and copy that collection.`,
    );
  }

  emptyScanError(): TimedOut {
    return new TimedOut(
      `The query on ${nameOf(this.collection)} ran for ${MAX_REQUEST_MS / 1000} s without finding a document. Raise partitioning.count, so that each range is shorter.`,
    );
  }

  /** Yields a command's pages. Computed results get `_id` first, as the target stores them, to compare equal. */
  async *results(command: Fields, pageBytes?: () => number): AsyncGenerator<Buffer[]> {
    const computed = this.collection.layout === "pipeline" || this.query.stages.length > 0;
    for await (const page of this.server.pages(this.collection.database, command, pageBytes)) {
      yield computed ? page.map(withIdFirst) : page;
    }
  }

  private get readConcern(): Fields | undefined {
    const { since } = this.collection;
    return (since === undefined ? undefined : readConcernSince(since)) ?? this.withoutOrphans;
  }

  /** Before MongoDB 5.0, a secondary returns orphaned documents unless it is given a read concern. */
  private get withoutOrphans(): Fields | undefined {
    return this.server.can.router ? { level: "local" } : undefined;
  }
}

export function pipelineOf({ filter, stages }: Selection): unknown[] {
  return [...(filter ? [{ $match: filter }] : []), ...stages];
}
