/** A MongoDB server as a source of documents: describes, splits, reads and audits its collections. */

import { isDeepStrictEqual } from "node:util";
import { toRaw } from "../../bson/raw.js";
import { ownQueryFields, queryFieldsOf } from "../../model/collection-queries.js";
import type { TargetContents } from "../../model/contracts/contents.js";
import type { Divider, DriftDetector, Sample, Source, SourceAudit } from "../../model/contracts/source.js";
import type { StepContext } from "../../model/contracts/step.js";
import { Refusal } from "../../model/errors.js";
import type { Dataset, Definition } from "../../model/plan.js";
import { isWholeCollection, type Query, queryOf, unrepeatableIn } from "../../model/query.js";
import { isStaged } from "../../model/route.js";
import type { Job } from "../../model/schema.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import type { MongoChangeCapture } from "./cdc/change-capture.js";
import { type Catalog, type Entry, listIndexes, type Options, sizeOf } from "./collections/catalog.js";
import { type Described, describe } from "./collections/definition.js";
import { identitiesOf, inputsOf, replacementIn, uncachedCatalog } from "./collections/identity.js";
import { indexesOf } from "./collections/indexes.js";
import { definedOptions, differingOptions } from "./collections/options.js";
import { recordCountOf } from "./collections/record-count.js";
import { ServerProblem } from "./connection/errors.js";
import type { SecondaryReads } from "./connection/secondary.js";
import type { Server } from "./connection/server.js";
import { numericTtlIndexes } from "./cosmos/ttl.js";
import { dividerFor } from "./partitioning/divide.js";
import { splitDataset } from "./partitioning/split.js";
import { MongoContents } from "./reading/contents.js";
import { sampleOf } from "./reading/sample.js";
import { EXACT_COUNT_MS, QUICK_COUNT_MS, Scope } from "./reading/scope.js";

const NO_QUERY = queryOf({});

/** What the source needs to know about the job's sink. */
export interface SinkTraits {
  /** It stores time series, so their buckets can be copied unchanged. */
  supportsBuckets: boolean;
  /** Why it cannot store this series' buckets all the same, as a clause. */
  obstacleToBuckets?(series: Entry): Promise<string | undefined>;
  /** A second document with the same `_id` would silently replace the first. */
  replaces: boolean;
  /** Its TTL indexes treat a number as a date. */
  expiresNumbers: boolean;
}

export class MongoSource implements Source, DriftDetector {
  readonly drift: DriftDetector = this;
  /** Set when the source is opened for an online job. */
  changes: MongoChangeCapture | undefined;
  /** Each query is parsed once, by the object of the job that holds it. */
  private readonly queries = new Map<object, Query>();
  /** What `examineSeries` has found, by namespace. */
  private readonly obstacles = new Map<string, string | undefined>();

  /** Documents are read from `reader`, which may be a secondary, and metadata from `catalog`. */
  constructor(
    readonly catalog: Catalog,
    private readonly job: Job,
    private readonly sinkTraits: SinkTraits,
    readonly reader: Server = catalog.server,
    private readonly secondary?: SecondaryReads,
  ) {}

  /** The job's query applies to a view only when the job names it: otherwise the view is recreated over the copies. */
  queryFor(entry: Entry): Query {
    const isNamed = this.job.source.collection !== undefined || ownQueryFields(this.job, entry) !== undefined;
    return entry.type === "view" && !isNamed ? NO_QUERY : this.queryOn(entry);
  }

  describe(entry: Entry, indexes: Options[]): Described {
    const obstacle = this.obstacles.get(nameOf(entry));
    return describe(entry, indexes, this.queryFor(entry), this.sinkTraits.supportsBuckets && !obstacle, obstacle);
  }

  /** Call this before `describe`. A time series whose buckets the sink cannot store is copied as its measurements. */
  async examineSeries(entry: Entry): Promise<void> {
    if (this.obstacles.has(nameOf(entry)) || entry.type !== "timeseries") return;
    if (this.describe(entry, []).layout !== "buckets") return;
    this.obstacles.set(nameOf(entry), await this.sinkTraits.obstacleToBuckets?.(entry));
  }

  async inspect(namespace: Namespace): Promise<{ dataset: Dataset; warnings: Warning[] }> {
    const { server } = this.catalog;
    const entry = await this.catalog.entry(namespace);
    if (!entry) throw new Refusal("source_not_found", `${nameOf(namespace)} was dropped while the job was planned.`);
    const query = this.queryFor(entry);
    const [indexes, size] =
      entry.type === "view"
        ? [[], { records: 0, bytes: 0 }]
        : await Promise.all([listIndexes(server, entry), sizeOf(server, entry)]);
    await this.examineSeries(entry);
    const { definition, layout, warnings } = this.describe(entry, indexes);
    const lag = (await this.secondary?.catchUp(entry))?.warning;
    if (lag) warnings.push(lag);
    // A view that is recreated as a view is not read.
    const inputs = definition.type === "view" ? [entry] : await inputsOf(this.catalog, entry, query.joins);
    const unrepeatable = definition.type === "view" ? undefined : unrepeatableAmong(query, inputs);
    // A load reads its source only once.
    if (unrepeatable && !isStaged(this.job)) warnings.push(notRepeatable(entry, unrepeatable));

    const known = entry.type !== "timeseries" && isWholeCollection(query) && !size.withOrphans;
    const countable = query.perDocument && entry.type !== "view" && !unrepeatable;
    const count = known
      ? size.records
      : countable
        ? await new Scope(this.countingServer, { ...entry, layout }, query).countWithin(QUICK_COUNT_MS)
        : undefined;
    if (count === 0 && size.records > 0 && !isWholeCollection(query)) {
      const message = `The filter matches none of the ${size.records} documents in ${nameOf(entry)}. Check its values and their types.`;
      warnings.push({ code: "nothing_matched", namespace: nameOf(entry), message });
    }
    const { database, collection } = entry;
    const estimate = { documents: count ?? size.records, counted: count !== undefined, bytes: size.bytes };
    const traits = {
      identities: identitiesOf(server, inputs),
      unrepeatable,
      unsafeTtl: await this.unsafeTtl(entry, definition),
    };
    return { dataset: { database, collection, layout, definition, ...estimate, ...traits, bounds: [] }, warnings };
  }

  replaced(dataset: Pick<Dataset, "database" | "collection" | "identities">): Promise<string | undefined> {
    return replacementIn(uncachedCatalog(this.catalog.server), dataset);
  }

  async audit(dataset: Dataset, read: number | undefined): Promise<SourceAudit | { replaced: string }> {
    const replaced = await replacementIn(this.catalog, dataset);
    if (replaced) return { replaced };
    const entry = (await this.catalog.entry(dataset)) as Entry;
    const indexes = entry.type === "view" ? [] : await listIndexes(this.catalog.server, entry);
    const { definition } = describe(entry, indexes, this.queryFor(entry), dataset.layout === "buckets");
    const unsafeTtl = await this.unsafeTtl(entry, definition);
    const same = isDeepStrictEqual([definition, unsafeTtl], [dataset.definition, dataset.unsafeTtl]);
    const counts = read !== undefined && dataset.counted && definition.type !== "view";
    return {
      documents: counts ? await this.recount(entry, dataset, read) : undefined,
      changedOptions: differingOptions(definedOptions(dataset.definition), definedOptions(definition)),
      redefined: same ? undefined : { ...dataset, definition, unsafeTtl },
    };
  }

  cut(dataset: Dataset, ranges: number, context: StepContext): Promise<boolean> {
    const onlyById = this.sinkTraits.replaces && !this.reader.can.uniqueIds;
    return splitDataset(this.reader, dataset, { ...this.job.partitioning, onlyById }, ranges, context);
  }

  contents(dataset: Dataset): TargetContents {
    return new MongoContents(this.reader, dataset, this.queryOn(dataset));
  }

  divider(dataset: Dataset): Divider | undefined {
    return dividerFor(this.reader, dataset);
  }

  sample(dataset: Dataset): Sample {
    return sampleOf(this.reader, dataset, this.queryOn(dataset));
  }

  async cores(): Promise<number | undefined> {
    const { server } = this.catalog;
    // A mongos would report its own cores, not the shards'.
    if (server.can.sharding) return undefined;
    try {
      return (await server.command<{ system?: { numCores?: number } }>("admin", { hostInfo: 1 })).system?.numCores;
    } catch (error) {
      if (error instanceof ServerProblem) return undefined;
      throw error;
    }
  }

  private queryOn(namespace: Namespace): Query {
    const fields = queryFieldsOf(this.job, namespace);
    const query = this.queries.get(fields) ?? queryOf(fields);
    this.queries.set(fields, query);
    return query;
  }

  /** The server to count on: the one that documents are read from, if it is sure to have every write. */
  private get countingServer(): Server {
    return this.secondary ? this.reader : this.catalog.server;
  }

  private async recount(entry: Entry, dataset: Dataset, read: number): Promise<number | undefined> {
    const { server } = this.catalog;
    const query = this.queryFor(entry);
    const size =
      entry.type === "collection" && isWholeCollection(query) ? await recordCountOf(server, entry) : undefined;
    const stated = size?.withOrphans ? undefined : size?.records;
    if (stated === read) return read;
    // The count in a collection's metadata can be wrong after a crash. A change in it still shows that there were
    // writes.
    const exact = await new Scope(this.countingServer, dataset, query).countWithin(EXACT_COUNT_MS);
    return exact ?? (stated === dataset.documents || server.can.requestUnits ? undefined : stated);
  }

  /** The TTL indexes whose field holds numbers, which the source never expires but the target would. */
  private async unsafeTtl(entry: Entry, definition: Definition): Promise<string[] | undefined> {
    if (!this.sinkTraits.expiresNumbers || this.reader.can.requestUnits) return undefined;
    const scope = new Scope(this.countingServer, { ...entry, layout: "indexed" }, this.queryFor(entry));
    const names = await numericTtlIndexes(scope, indexesOf({ definition }));
    return names.length > 0 ? names : undefined;
  }
}

function unrepeatableAmong(query: Query, inputs: readonly Entry[]): string | undefined {
  const views = inputs.filter(({ type }) => type === "view").map(({ options }) => options.get("pipeline") ?? toRaw([]));
  return query.unrepeatable ?? unrepeatableIn(toRaw(views));
}

function notRepeatable(source: Namespace, operator: string): Warning {
  const namespace = nameOf(source);
  const message = `The query on ${namespace} uses ${operator}, so it can give other results each time it runs. A verification would report those as differences, and a resumed copy mixes two answers. Put a fixed value in its place, or save the results in the source with $out and copy that collection.`;
  return { code: "query_not_repeatable", namespace, message };
}
