/** Change data capture. Picks the kind of stream: MongoDB's oplog, Cosmos DB's, or one with opaque tokens. */
import pMap from "p-map";
import type { Raw } from "../../../bson/raw.js";
import type {
  ChangeCapture,
  ChangeStream,
  CollectionDefinition,
  Expiry,
  OplogWindow,
} from "../../../model/contracts/change-capture.js";
import { Refusal } from "../../../model/errors.js";
import type { Dataset, Definition } from "../../../model/plan.js";
import type { Job } from "../../../model/schema.js";
import { isInScope, type Namespace, nameOf, targetOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { currentEntry, type Entry, isCapped, listIndexes } from "../collections/catalog.js";
import { expiryOf } from "../collections/expiry.js";
import { serverIdentity } from "../connection/same-server.js";
import type { Server } from "../connection/server.js";
import type { MongoSource } from "../source.js";
import { CosmosStream, cosmosNow } from "./cosmos-stream.js";
import { everyEntry } from "./listing.js";
import { opaqueNow } from "./opaque-position.js";
import { OpaqueStream } from "./opaque-stream.js";
import { hasOplogTokens, isOplogPosition, oplogNow, oplogWindow } from "./oplog.js";
import { OplogStream } from "./oplog-stream.js";
import { checkChangeCapture } from "./preflight.js";

const CONCURRENCY = { concurrency: 8 };

export class MongoChangeCapture implements ChangeCapture {
  readonly isComplete: boolean;
  readonly reportsDefinitions: boolean;
  private readonly server: Server;

  constructor(
    private readonly source: MongoSource,
    private readonly job: Job,
    private readonly targetIdentity: string,
  ) {
    this.server = source.catalog.server;
    this.isComplete = !this.server.can.requestUnits;
    this.reportsDefinitions = this.server.can.definitionEvents && hasOplogTokens(this.server);
  }

  async now(): Promise<string> {
    const { server, job } = this;
    if (!this.isComplete) return cosmosNow(server, await this.definitions());
    return hasOplogTokens(server) ? oplogNow(server) : opaqueNow(server, job);
  }

  follow(position: string, waitMs: number): ChangeStream {
    if (!this.isComplete) return new CosmosStream(this.server, position, waitMs);
    const known = new Map<string, boolean>();
    const inScope = (namespace: Namespace): boolean => {
      const name = nameOf(namespace);
      if (!known.has(name)) known.set(name, isInScope(this.job, namespace));
      return known.get(name) as boolean;
    };
    if (!isOplogPosition(position)) return new OpaqueStream(this.server, this.job, inScope, position, waitMs);
    return new OplogStream(this.source.reader, this.job.source, inScope, position, waitMs);
  }

  lookup(dataset: Dataset, ids: readonly Raw[]): AsyncIterable<Buffer[]> {
    return this.source.contents(dataset).lookup(ids);
  }

  async window(position: string): Promise<OplogWindow | undefined> {
    return isOplogPosition(position) ? oplogWindow(this.server, position) : undefined;
  }

  async definitions(among?: readonly Namespace[]): Promise<CollectionDefinition[]> {
    const entries = among
      ? await pMap(among, (namespace) => currentEntry(this.server, namespace), CONCURRENCY)
      : await everyEntry(this.server, this.job);
    const inScope = entries.filter((entry) => entry !== undefined).filter((entry) => isInScope(this.job, entry));
    return pMap(inScope, (entry) => this.define(entry), CONCURRENCY);
  }

  check(selected: readonly Namespace[]): Promise<Warning[]> {
    return checkChangeCapture(this.job, this.server, this, selected);
  }

  expiryOf(definition: Definition): Expiry | undefined {
    return expiryOf(definition);
  }

  /** Refuses a target in the source's scope on the same server, whose writes would be captured as changes. */
  refuseLoop(selected: readonly Namespace[]): void {
    if (serverIdentity(this.server) !== this.targetIdentity) return;
    const captured = selected.map((namespace) => targetOf(this.job, namespace)).find((to) => isInScope(this.job, to));
    if (!captured) return;
    const message = `${nameOf(captured)} is on the source's own server, among what the job follows. Copy to another database or server, or leave it out with source.exclude.`;
    throw new Refusal("cannot_follow", message);
  }

  private async define(entry: Entry): Promise<CollectionDefinition> {
    const indexes = entry.type === "view" ? [] : await listIndexes(this.server, entry);
    const { definition, layout } = this.source.describe(entry, indexes);
    const defined = { database: entry.database, collection: entry.collection, definition, layout };
    const why = this.obstacleTo(entry, defined);
    return why ? { ...defined, obstacle: `${nameOf(entry)} ${why}, so it cannot be followed.` } : defined;
  }

  /** Why a collection's changes cannot be captured, if they cannot. */
  private obstacleTo({ type, options }: Entry, { definition, layout }: CollectionDefinition): string | undefined {
    if (type === "timeseries") return "is a time series, which has no change stream";
    if (type === "view" && this.job.source.collection !== undefined) return "is a view, which has no change stream";
    if (isCapped(options)) return "is capped, and changes would not keep the order that decides what it drops";
    const whole = layout === "pipeline" && definition.type !== "view";
    return whole ? "is clustered, and a pipeline must read it as a whole" : undefined;
  }
}
