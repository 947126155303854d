/** Reads a server's metadata: databases, collections, options, indexes and sizes. */
import { byteLength, field, fieldAt, fields, type Raw, toRaw } from "../../../bson/raw.js";
import type { Definition, Layout } from "../../../model/plan.js";
import type { Namespace } from "../../../model/selection.js";
import { Code, hasCode } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { BUCKETS } from "../versions/raw-data.js";

export type Options = Map<string, Raw>;

export interface Entry extends Namespace {
  type: Definition["type"];
  options: Options;
  uuid: string | undefined;
}

/** Early builds of 5.0 cannot list an index that an older server stored with an unknown option. */
const UNLISTABLE_INDEX = 5254501;

/** Caches each database's listing, so keep an instance for only one survey or one time slice of planning. */
export class Catalog {
  private readonly listings = new Map<string, Promise<Map<string, Entry>>>();

  constructor(readonly server: Server) {}

  async databases(): Promise<string[]> {
    const reply = await this.server.command<{ databases: { name: string }[] }>("admin", {
      listDatabases: 1,
      nameOnly: true,
    });
    return reply.databases.map(({ name }) => name).sort();
  }

  /** Everything in a database by name, the server's own `system.*` collections included. */
  entries(database: string): Promise<Map<string, Entry>> {
    const listing = this.listings.get(database) ?? list(this.server, database, undefined);
    this.listings.set(database, listing);
    return listing;
  }

  async entry({ database, collection }: Namespace): Promise<Entry | undefined> {
    return (await this.entries(database)).get(collection);
  }
}

export async function currentEntry(server: Server, { database, collection }: Namespace): Promise<Entry | undefined> {
  return (await list(server, database, { name: collection })).get(collection);
}

async function list(server: Server, database: string, filter: object | undefined): Promise<Map<string, Entry>> {
  const entries = new Map<string, Entry>();
  for (const document of await server.all(database, { listCollections: 1, filter, cursor: {} })) {
    const collection = field(document, "name")?.decode() as string;
    entries.set(collection, {
      database,
      collection,
      type: (field(document, "type")?.decode() ?? "collection") as Entry["type"],
      options: optionsOf(field(document, "options") ?? toRaw({})),
      uuid: fieldAt(document, ["info", "uuid"])?.toText(),
    });
  }
  for (const entry of entries.values()) entry.uuid ??= entries.get(BUCKETS + entry.collection)?.uuid;
  return entries;
}

export function optionsOf(document: Raw): Options {
  return new Map(fields(document.bytes));
}

export function layoutOf(type: Entry["type"], options: Options): Layout {
  if (type === "view") return "pipeline";
  if (type === "timeseries") return "buckets";
  return options.has("clusteredIndex") ? "clustered" : "indexed";
}

export function isCapped(options: Options): boolean {
  return Boolean(options.get("capped")?.decode());
}

/** The collection that commands must name to reach the documents as they are stored. */
export function storedName({ collection, layout }: Namespace & { layout: Layout }): string {
  return layout === "buckets" ? BUCKETS + collection : collection;
}

/** Index specifications, without the `_id` index that every collection makes for itself. */
export async function listIndexes(server: Server, namespace: Namespace): Promise<Options[]> {
  return (await storedIndexes(server, namespace))
    .map((document) => new Map(fields(document).filter(([name]) => name !== "v" && name !== "ns")))
    .filter((index) => !index.has("clustered") && keyOf(index) !== ID_KEY);
}

async function storedIndexes(server: Server, { database, collection }: Namespace): Promise<Buffer[]> {
  try {
    return await server.all(database, { listIndexes: collection, cursor: {} });
  } catch (error) {
    if (hasCode(error, Code.namespaceNotFound)) return [];
    if (!hasCode(error, UNLISTABLE_INDEX)) throw error;
    // Each shard reports the index.
    const distinct = [{ $group: { _id: "$name", spec: { $first: "$spec" } } }, { $sort: { _id: 1 } }];
    const pipeline = [{ $indexStats: {} }, ...distinct, { $replaceWith: "$spec" }];
    return server.all(database, { aggregate: collection, pipeline, cursor: {} });
  }
}

/** An index's fields in order, each with its direction or type. */
export function keyFields(index: Options): [path: string, kind: unknown][] {
  return fields((index.get("key") ?? toRaw({})).bytes).map(([path, kind]) => [path, kind.decode()]);
}

/** A string that is equal for two indexes with the same key pattern. */
export function keyOf(index: Options): string {
  return JSON.stringify(keyFields(index));
}

const ID_KEY = JSON.stringify([["_id", 1]]);

export interface Size {
  /** As stored: for a time series, buckets. */
  records: number;
  bytes: number;
  /** The figures include a sharded collection's orphaned documents, which queries do not return. */
  withOrphans?: boolean;
}

export async function sizeOf(server: Server, { database, collection }: Namespace): Promise<Size> {
  // Most of the reply is the storage engine's statistics, which are not worth decoding.
  const stats = await server.command<{ count?: number; size?: number; sharded?: boolean; timeseries?: Uint8Array }>(
    database,
    { collStats: collection },
    { raw: true },
  );
  const buckets = stats.timeseries && field(Buffer.from(stats.timeseries), "bucketCount")?.decode();
  const records = Math.max(0, Number(buckets ?? stats.count ?? 0));
  const withOrphans = server.can.router && stats.sharded === true;
  if (stats.size !== undefined) return { records, withOrphans, bytes: Math.max(0, Number(stats.size)) };
  // Cosmos DB may omit the size, so estimate it from a sample.
  const sample = await server.all(database, { find: collection, limit: 20, singleBatch: true });
  return { records, withOrphans, bytes: Math.round((records * byteLength(sample)) / Math.max(sample.length, 1)) };
}

export async function holdsDocuments(server: Server, { database, collection }: Namespace): Promise<boolean> {
  return (await server.all(database, { find: collection, projection: { _id: 1 }, limit: 1 })).length > 0;
}
