/** Reads a collection range by range, from any position, and looks its documents up. */
import { type Fields, fieldAt, fields, idOf, Raw, Type } from "../bson/raw.js";
import type { Contents, Page, ReadOptions, Rejection } from "../job/engine.js";
import type { Layout } from "../job/plan.js";
import { Problem } from "../job/problem.js";
import type { Query } from "../job/query.js";
import { type Namespace, nameOf } from "../job/selection.js";
import { storedName } from "./catalog.js";
import { LONGEST_WAIT_MS } from "./client.js";
import { Code, hasCode } from "./errors.js";
import { conditionsFor, isStorableId } from "./key-space.js";
import type { Server } from "./server.js";

/** The last document dealt with, and how many were: in a row with that `_id`, or in all for a capped collection. */
interface Position {
  id: Raw | undefined;
  seen: number;
}

const FIRST_PAGE = 100;
const LOOKUP_BYTES = 1024 * 1024;
const BY_ID = { _id: 1 };
const NATURAL = { $natural: 1 };
const NOTHING_UNFIT: ReadonlyMap<number, Rejection> = new Map();

export class MongoContents implements Contents {
  constructor(
    private readonly server: Server,
    private readonly collection: Namespace & { layout: Layout; bounds?: readonly string[] },
    private readonly query: Pick<Query, "filter" | "stages"> = { filter: undefined, stages: [] },
  ) {}

  async *read(range: number, options: ReadOptions): AsyncGenerator<Page> {
    const position = options.after === undefined ? undefined : parsePosition(options.after);
    const [from, to] = [range - 1, range].map((index) => {
      const bound = this.collection.bounds?.[index];
      return bound === undefined ? undefined : Raw.fromText(bound);
    });
    try {
      if (this.collection.layout === "natural") yield* this.readNatural(position, options);
      else yield* this.readById(this.commandsFor(position?.id ?? from, to, options), position, options);
    } catch (error) {
      if (this.collection.layout !== "pipeline" || !hasCode(error, Code.timeLimit)) throw error;
      throw new Problem(
        "pipeline_too_slow",
        `The pipeline on ${nameOf(this.collection)} needs longer than one activity may run. Save its results in the source with $out, and copy that collection.`,
      );
    }
  }

  async *lookup(ids: readonly Raw[]): AsyncGenerator<Buffer[]> {
    for (const condition of lookupConditions(ids.filter(isStorableId))) {
      const command =
        this.collection.layout === "pipeline"
          ? this.runOnce([{ $match: { _id: condition } }], ids.length + 1)
          : this.select(condition, {}, ids.length + 1);
      yield* this.server.pages(this.collection.database, command);
    }
  }

  count(documents: readonly Buffer[]): number {
    if (this.collection.layout !== "buckets") return documents.length;
    return documents.reduce((sum, bucket) => sum + measurementsIn(bucket), 0);
  }

  /** Commands whose results, one after the other, are [from, to) in `_id` order. */
  private commandsFor(from: Raw | undefined, to: Raw | undefined, { idsOnly }: ReadOptions): Fields[] {
    const ordered = { sort: BY_ID, hint: BY_ID, projection: idsOnly ? BY_ID : undefined };
    switch (this.collection.layout) {
      case "pipeline": {
        // Within a document, every value and the lack of one have a place in one order, which sorting and comparing share.
        const keyed = { $replaceRoot: { newRoot: { key: { id: "$_id" }, result: "$$ROOT" } } };
        const resume = from ? [{ $match: { $expr: { $gte: ["$key", { $literal: { id: from } }] } } }] : [];
        const stages = [keyed, ...resume, { $sort: { key: 1 } }, { $replaceRoot: { newRoot: "$result" } }];
        return [this.runOnce(stages, FIRST_PAGE)];
      }
      case "buckets":
        // Every bucket's _id is an ObjectId, and they are stored in that order.
        return [this.select(from || to ? { $gte: from, $lt: to } : undefined, { hint: NATURAL }, FIRST_PAGE)];
      case "clustered":
        // With no index, a query by type would scan the whole collection. Bounds do not, and here they reach MaxKey.
        return [this.select(undefined, { ...ordered, min: from && { _id: from }, max: to && { _id: to } }, FIRST_PAGE)];
      default:
        return conditionsFor(from, to).map((condition) => this.select(condition, ordered, FIRST_PAGE));
    }
  }

  private async *readById(commands: Fields[], start: Position | undefined, options: ReadOptions): AsyncGenerator<Page> {
    // One server's _id index is unique. A pipeline's results, or a collection spread over shards, need not be.
    const mayRepeat = this.collection.layout === "pipeline" || this.server.hello.msg === "isdbgrid";
    let last: Position = start ?? { id: undefined, seen: 0 };
    let toSkip = last.seen;
    for (const command of commands) {
      for await (const fetched of this.server.pages(this.collection.database, command, options.pageBytes)) {
        let skipped = 0;
        for (; toSkip > 0 && skipped < fetched.length; skipped++, toSkip--) {
          if (!sameId(idOf(fetched[skipped] as Buffer), last.id)) break;
        }
        if (skipped === fetched.length) continue;
        toSkip = 0;

        const documents = skipped > 0 ? fetched.slice(skipped) : fetched;
        const before = last;
        last = advance(before, documents, documents.length);
        yield {
          documents,
          unfit: mayRepeat ? unfitAmong(documents, before) : NOTHING_UNFIT,
          positionAfter: (count) => formatPosition(advance(before, documents, count)),
        };
      }
    }
  }

  private async *readNatural(start: Position | undefined, options: ReadOptions): AsyncGenerator<Page> {
    let seen = start ? await this.naturalOffsetAfter(start) : 0;
    const command = this.select(undefined, { hint: NATURAL, skip: seen }, FIRST_PAGE);
    for await (const documents of this.server.pages(this.collection.database, command, options.pageBytes)) {
      const before = seen;
      seen += documents.length;
      yield {
        documents,
        unfit: NOTHING_UNFIT,
        positionAfter: (count) => formatPosition({ id: idOf(documents[count - 1] as Buffer), seen: before + count }),
      };
    }
  }

  /** New documents push old ones out of a capped collection, which moves the last one read towards the front. */
  private async naturalOffsetAfter({ id, seen }: Position): Promise<number> {
    const { database } = this.collection;
    const ids = { hint: NATURAL, projection: BY_ID };
    const [expected] = await this.server.all(database, this.select(undefined, { ...ids, skip: seen - 1, limit: 1 }, 1));
    if (expected && sameId(idOf(expected), id)) return seen;

    let passed = 0;
    for await (const page of this.server.pages(database, this.select(undefined, { ...ids, limit: seen }, FIRST_PAGE))) {
      const at = page.findIndex((document) => sameId(idOf(document), id));
      if (at >= 0) return passed + at + 1;
      passed += page.length;
    }
    return 0;
  }

  /** The job's query over the documents whose `_id` meets a condition. */
  private select(condition: Fields | undefined, how: Record<string, unknown>, batchSize: number): Fields {
    const terms = [condition && { _id: condition }, this.query.filter].filter((term) => term !== undefined);
    const filter = terms.length > 1 ? { $and: terms } : (terms[0] ?? {});
    const name = storedName(this.collection);
    if (this.query.stages.length === 0) return { find: name, filter, ...how, batchSize };
    const pipeline = [{ $match: filter }, ...(how.sort ? [{ $sort: how.sort }] : []), ...this.query.stages];
    return { aggregate: name, pipeline, hint: how.hint, allowDiskUse: true, cursor: { batchSize } };
  }

  /** The job's query over the whole collection, followed by more stages. */
  private runOnce(then: Fields[], batchSize: number): Fields {
    return {
      aggregate: this.collection.collection,
      pipeline: [...pipelineOf(this.query), ...then],
      allowDiskUse: true,
      maxTimeMS: LONGEST_WAIT_MS - 10_000,
      cursor: { batchSize },
    };
  }
}

export function pipelineOf({ filter, stages }: Pick<Query, "filter" | "stages">): unknown[] {
  return [...(filter ? [{ $match: filter }] : []), ...stages];
}

function* lookupConditions(ids: readonly Raw[]): Generator<Fields> {
  let group: Raw[] = [];
  let bytes = 0;
  for (const id of ids) {
    // Within $in, a document whose first key starts with $ would be read as an operator.
    if (id.type === Type.object && id.bytes.toString("latin1", 5, 6) === "$") {
      yield { $eq: id };
      continue;
    }
    if (group.length > 0 && bytes + id.bytes.length > LOOKUP_BYTES) {
      yield { $in: group };
      [group, bytes] = [[], 0];
    }
    group.push(id);
    bytes += id.bytes.length;
  }
  if (group.length > 0) yield { $in: group };
}

function measurementsIn(bucket: Buffer): number {
  const stated = fieldAt(bucket, ["control", "count"]);
  if (stated) return Number(stated.decode());
  // An uncompressed bucket has a column for each field, and the time column has an entry for every measurement.
  const columns = fields(fieldAt(bucket, ["data"])?.bytes ?? bucket);
  return Math.max(1, ...columns.map(([, column]) => (column.type === Type.object ? fields(column.bytes).length : 0)));
}

function unfitAmong(documents: readonly Buffer[], before: Position): Map<number, Rejection> {
  const unfit = new Map<number, Rejection>();
  let previous = before.id;
  documents.forEach((document, index) => {
    const id = idOf(document);
    if (!id) {
      const reason = "The pipeline's result has no _id, so it could be neither resumed nor verified. Give it one.";
      unfit.set(index, { document, code: Code.invalidId, reason });
    } else if (id.equals(previous)) {
      const reason = "The source gave another document with this _id first. Each needs an _id of its own.";
      unfit.set(index, { document, code: Code.duplicateKey, reason });
    }
    previous = id;
  });
  return unfit;
}

function advance(before: Position, documents: readonly Buffer[], count: number): Position {
  const id = idOf(documents[count - 1] as Buffer);
  let first = count - 1;
  while (first > 0 && sameId(idOf(documents[first - 1] as Buffer), id)) first--;
  return { id, seen: count - first + (first === 0 && sameId(before.id, id) ? before.seen : 0) };
}

function sameId(a: Raw | undefined, b: Raw | undefined): boolean {
  return a ? a.equals(b) : b === undefined;
}

function formatPosition({ id, seen }: Position): string {
  return `${seen}:${id?.toText() ?? ""}`;
}

function parsePosition(text: string): Position {
  const [seen, id] = text.split(":");
  return { id: id ? Raw.fromText(id) : undefined, seen: Number(seen) };
}
