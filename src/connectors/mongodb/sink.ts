/** MongoDB, Cosmos DB and DocumentDB as a sink. */
import { checkCollectionQueries } from "../../model/collection-queries.js";
import type { Intent } from "../../model/contracts/connector.js";
import type { TargetContents } from "../../model/contracts/contents.js";
import type { RowConverter } from "../../model/contracts/feed.js";
import type { Metering } from "../../model/contracts/metering.js";
import type { SchemaManager } from "../../model/contracts/schema-manager.js";
import type { PlacementResult, Sink } from "../../model/contracts/sink.js";
import type { StepState } from "../../model/contracts/step.js";
import type { Tuning } from "../../model/contracts/tuning.js";
import type { Writer } from "../../model/contracts/writer.js";
import type { Placement } from "../../model/plan.js";
import { unusedThroughputSettings } from "../../model/request-units.js";
import type { Job } from "../../model/schema.js";
import { checkTargets, type Namespace, targetOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { type Catalog, currentEntry, holdsDocuments, layoutOf, sizeOf } from "./collections/catalog.js";
import type { Described } from "./collections/definition.js";
import { describeDumped } from "./collections/dumped.js";
import { definedOptions } from "./collections/options.js";
import { type DatasetDefinition, Placer } from "./collections/placement.js";
import { prepareState } from "./collections/prepare-state.js";
import { serverIdentity } from "./connection/same-server.js";
import type { Server } from "./connection/server.js";
import { budgetOf } from "./cosmos/budget.js";
import { MongoContents } from "./reading/contents.js";
import { QUICK_COUNT_MS, Scope } from "./reading/scope.js";
import { MongoSchemaManager } from "./schema-manager.js";
import { MongoTuning } from "./tuning.js";
import { reportingAlterations } from "./writing/alterations.js";
import { remove } from "./writing/delete.js";
import { deletingMovedDocuments } from "./writing/moved-documents.js";
import { shaperOf } from "./writing/shape.js";
import { type WriteConcern, writeConcernFor } from "./writing/write-concern.js";
import { MongoWriter } from "./writing/writer.js";

export class MongoSink implements Sink {
  readonly kind: Sink["kind"];
  readonly identity: string;
  readonly listsContents = true;
  readonly schema: SchemaManager;
  readonly tuning: Tuning;
  readonly metering: Metering;
  private readonly server: Server;
  private readonly placer: Placer;
  private readonly writeConcern: WriteConcern;

  constructor(
    readonly catalog: Catalog,
    private readonly job: Job,
    private readonly intent: Intent,
  ) {
    const { server } = catalog;
    this.server = server;
    this.kind = server.can.flavor === "amazon-documentdb" ? "mongodb" : server.can.flavor;
    this.identity = serverIdentity(server);
    this.placer = new Placer(catalog, job, intent);
    this.writeConcern = writeConcernFor(server, job.target.writeConcern ?? server.writeConcern);
    // Cosmos DB documents no write concern for its index commands.
    const indexHost = { server, writeConcern: server.can.flavor === "mongodb" ? this.writeConcern : undefined };
    this.schema = new MongoSchemaManager(catalog, job, intent, this.writeConcern, indexHost);
    this.tuning = new MongoTuning(indexHost, job, intent.policy);
    this.metering = meteringOf(server);
  }

  namespaceFor(source: Namespace): Namespace {
    return targetOf(this.job, source);
  }

  checkNamespaces(sources: readonly Namespace[]): Warning[] {
    checkTargets(this.job, sources);
    const unused = this.server.can.requestUnits ? [] : unusedThroughputSettings(this.job);
    return [...checkCollectionQueries(this.job, sources), ...unused];
  }

  describe(dumped: DatasetDefinition): Described {
    return describeDumped(dumped, this.server.can.timeSeries);
  }

  place(dataset: DatasetDefinition): Promise<PlacementResult> {
    return this.placer.place(dataset);
  }

  rowEncoder<Row>(reading: RowConverter<Row>): (row: Row) => Buffer {
    return shaperOf(this.job.target.id, reading);
  }

  async writer(placement: Placement): Promise<Writer> {
    const rules = {
      writeConcern: this.writeConcern,
      replaces: this.intent.policy.onConflict === "upsert" || placement.compareFirst === true,
      budget: await this.metering.budget(placement),
    };
    const stored = this.contents(placement);
    const writer = reportingAlterations(new MongoWriter(this.server, placement, rules), stored, this.metering);
    // In mode "append", a document with the same _id under another shard key may not be this job's, so it stays.
    const { compareFirst, extras } = this.intent.policy;
    const deletesMoved = placement.compareFirst || (compareFirst && extras !== "ignore");
    if (!deletesMoved) return writer;
    return deletingMovedDocuments(writer, placement, stored, (old) => this.remove(placement, old));
  }

  remove(placement: Placement, documents: readonly Buffer[]): Promise<void> {
    return remove(this.server, placement, documents, {
      writeConcern: this.writeConcern,
      maxRuPerSecond: this.job.maxRuPerSecond,
    });
  }

  contents(placement: Placement): TargetContents {
    const { type } = placement.definition;
    return new MongoContents(this.server, {
      ...placement,
      layout: layoutOf(type, definedOptions(placement.definition)),
    });
  }

  async size(placement: Placement): Promise<number> {
    const { records, withOrphans } = await sizeOf(this.server, placement);
    return withOrphans ? ((await new Scope(this.server, placement).countWithin(QUICK_COUNT_MS)) ?? records) : records;
  }

  async stillHolds(placement: Placement, state: StepState, documents: number): Promise<boolean> {
    const { uuid, leftOut } = prepareState(state);
    if (leftOut) return true;
    const entry = await currentEntry(this.server, placement);
    if (!entry || (uuid !== undefined && entry.uuid !== uuid)) return false;
    if (documents === 0) return true;
    // A capped collection evicts documents, and a time series does not report its count.
    if (placement.layout === "natural" || placement.layout === "buckets") return holdsDocuments(this.server, placement);
    if ((await sizeOf(this.server, placement)).records >= documents) return true;
    // After a crash the estimated count can be too low, so count exactly.
    const exact = { count: placement.collection, query: { _id: { $exists: true } }, limit: documents };
    return Number((await this.server.command<{ n: number }>(placement.database, exact)).n) >= documents;
  }
}

function meteringOf(server: Server): Metering {
  return {
    budget: async (placement) => (server.can.requestUnits ? budgetOf(server, placement) : undefined),
    get throttledReads() {
      return server.throttles;
    },
  };
}
