/** Reads one range of a collection in order, from any checkpoint, and resumes after a retryable error. */
import { type Fields, idOf, Raw } from "../../../bson/raw.js";
import type { Page, ReadOptions } from "../../../model/contracts/contents.js";
import { MAX_REQUEST_MS } from "../connection/client.js";
import { SizeLimit } from "../connection/size-limit.js";
import { release } from "../connection/wire.js";
import { readCapped } from "./capped.js";
import { idConditions } from "./id-conditions.js";
import { keyRange } from "./key-space.js";
import { Overlap } from "./overlap.js";
import { Paging } from "./paging.js";
import { advance, formatPosition, NO_REJECTIONS, type Position, parsePosition, rejectionsIn } from "./position.js";
import { BY_ID, type Scope } from "./scope.js";
import { TypeFilters } from "./type-filters.js";

const NATURAL = { $natural: 1 };
/** The most documents that a query which timed out is assumed to have scanned. */
const MAX_SCANNED = 1_000_000;

interface Bounds {
  start: Raw | undefined;
  end: Raw | undefined;
}

/** Builds a command, given the size of its first page. */
type Query = (batchSize: number) => Fields;

export class RangeReader {
  /** A filter may scan any number of documents for one page. After a time-out, each query scans only this many. */
  private readonly scanLimit: SizeLimit | undefined;
  private readonly types: TypeFilters;

  constructor(private readonly scope: Scope) {
    const { server, collection, query } = scope;
    const selects = query.filter !== undefined || query.stages.length > 0 || collection.key !== undefined;
    if (selects && collection.layout === "indexed") this.scanLimit = new SizeLimit(server, collection, "scan");
    this.types = new TypeFilters(server, collection);
  }

  async *read(range: number, options: ReadOptions): AsyncGenerator<Page> {
    const position = options.after === undefined ? undefined : parsePosition(options.after);
    const [start, end] = [range - 1, range].map((index) => {
      const bound = this.scope.collection.bounds?.[index];
      return bound === undefined ? undefined : Raw.fromText(bound);
    });
    if (this.scope.collection.layout === "natural") yield* readCapped(this.scope, position, options);
    else yield* this.readById({ start, end }, position, options);
  }

  private async *readById(range: Bounds, position: Position | undefined, options: ReadOptions): AsyncGenerator<Page> {
    const { scope, scanLimit } = this;
    const { server, collection } = scope;
    const idsMayRepeat = collection.layout === "pipeline" || !server.can.uniqueIds;
    const paging = new Paging(scope, options.pageBytes);
    const overlap = new Overlap();
    if (position) overlap.add(position.id?.key ?? "", position.seen);
    let last: Position = position ?? { id: undefined, seen: 0 };
    const ids: Bounds = collection.key ? { start: undefined, end: undefined } : range;
    let from = last.id ?? ids.start;
    let lastPageAt = Date.now();
    // The queries left for the segment that ends at `edge`, which is the whole range unless scans are limited.
    // They are kept after an error that came before any new document.
    let segment: { queries: Query[]; edge: Raw | undefined } | undefined;

    for (;;) {
      const [lastAtOpen, scanned] = [last, scanLimit?.documents ?? Number.POSITIVE_INFINITY];
      try {
        if (!segment) {
          const edge = Number.isFinite(scanned) ? await this.idAfter(from, ids.end, scanned + last.seen) : undefined;
          segment = { edge, queries: await this.queriesFor(from, edge ?? ids.end, range, options) };
        }
        for (let query = segment.queries[0]; query; query = segment.queries[0]) {
          const command = query(paging.firstPage() + overlap.reopen());
          for await (const page of scope.results(command, paging.pageBytes)) {
            const documents = overlap.newIn(page);
            if (documents.length === 0) continue;
            const before = last;
            last = advance(before, documents, documents.length);
            paging.received(documents);
            yield {
              documents,
              unfit: idsMayRepeat ? rejectionsIn(documents, before) : NO_REJECTIONS,
              positionAfter: (count) => formatPosition(advance(before, documents, count)),
              release: () => release(documents),
            };
            paging.progressed();
            lastPageAt = Date.now();
          }
          segment.queries.shift();
          paging.progressed();
        }
        if (!segment.edge) return;
        scanLimit?.raiseAfter(scanned);
        [from, segment] = [segment.edge, undefined];
      } catch (error) {
        if (this.types.adaptTo(error)) {
          if (last !== lastAtOpen) from = last.id;
          segment = undefined;
          continue;
        }
        const covered = Math.min(scanned, collection.documents || MAX_SCANNED, MAX_SCANNED);
        const narrowed = scanLimit?.lowerAfter(error, covered) ?? false;
        if (last !== lastAtOpen) from = last.id;
        if (last !== lastAtOpen || narrowed) segment = undefined;
        await paging.after(error, narrowed).catch((thrown: unknown) => {
          throw scope.toReadError(thrown, paging.failedInMidRead);
        });
      }
      // A checkpoint needs a document, so a scan that finds none must fail before its activity times out.
      if (scanLimit?.isSet && Date.now() - lastPageAt > MAX_REQUEST_MS) throw scope.emptyScanError();
    }
  }

  /** The `_id` about `count` documents after `from`, ignoring the job's filter. `undefined` if `to` comes first. */
  private async idAfter(from: Raw | undefined, to: Raw | undefined, count: number): Promise<Raw | undefined> {
    const { server, collection } = this.scope;
    const { typeOrder } = server.can;
    for (const filter of await this.idFilters(from, to)) {
      const options = { sort: BY_ID, hint: typeOrder ? BY_ID : undefined, projection: BY_ID, skip: count, limit: 1 };
      const [found] = await server.all(collection.database, {
        find: collection.collection,
        filter,
        ...options,
      });
      const id = found && idOf(found);
      if (id) return id.equals(from) ? undefined : Raw.fromText(id.toText());
    }
    return undefined;
  }

  /** Filters that together match the ids in [from, to), in order. `undefined` matches all. */
  private async idFilters(from: Raw | undefined, to: Raw | undefined): Promise<(Fields | undefined)[]> {
    if (await this.types.haveOneBracket(from, to)) return [(from || to) && { _id: { $gte: from, $lt: to } }];
    const { server, collection } = this.scope;
    return (await idConditions(server, collection, from, to)).map((_id) => _id && this.types.accepted({ _id }));
  }

  /** Queries that together return the range's documents with an `_id` in [from, to), in `_id` order. */
  private async queriesFor(
    from: Raw | undefined,
    to: Raw | undefined,
    range: Bounds,
    options: ReadOptions,
  ): Promise<Query[]> {
    const { scope } = this;
    const { typeOrder } = scope.server.can;
    const { key, layout } = scope.collection;
    const ordered = {
      sort: BY_ID,
      hint: typeOrder && !key ? BY_ID : undefined,
      projection: options.idsOnly ? BY_ID : undefined,
    };
    switch (layout) {
      case "pipeline": {
        if (scope.mustSortLast) {
          const rest = from ? [{ $match: { $expr: { $gte: ["$_id", { $literal: from }] } } }] : [];
          return [(size) => scope.aggregate([...rest, { $sort: BY_ID }], size)];
        }
        // Wrapped in a document, values of all types and missing values have one order, which $sort and $gte share.
        const keyed = { $replaceRoot: { newRoot: { key: { id: "$_id" }, result: "$$ROOT" } } };
        const resume = from ? [{ $match: { $expr: { $gte: ["$key", { $literal: { id: from } }] } } }] : [];
        const stages = [keyed, ...resume, { $sort: { key: 1 } }, { $replaceRoot: { newRoot: "$result" } }];
        return [(size) => scope.aggregate(stages, size)];
      }
      case "buckets":
        // Every bucket's _id is an ObjectId, and they are stored in that order.
        return [(size) => scope.select([(from || to) && { _id: { $gte: from, $lt: to } }], { hint: NATURAL }, size)];
      case "clustered":
        // With no _id index, a query by type would scan the whole collection. `min` and `max` do not, and here they
        // include MaxKey.
        return [(size) => scope.select([], { ...ordered, min: from && { _id: from }, max: to && { _id: to } }, size)];
      default: {
        const byKey = key ? this.types.accepted(keyRange(key, range.start, range.end, typeOrder)) : undefined;
        return (await this.idFilters(from, to)).map((byId) => (size) => scope.select([byId, byKey], ordered, size));
      }
    }
  }
}
