import type { Fields } from "../bson/raw.js";
import type { Chore, Contents, Intent, Rejection, Target, WriteLimits } from "../job/engine.js";
import type { Placement } from "../job/plan.js";
import type { Job } from "../job/schema.js";
import { type Namespace, nameOf } from "../job/selection.js";
import type { Warning } from "../job/status.js";
import { type Catalog, currentEntry, holdsDocuments, layoutOf, listIndexes, storedName } from "./catalog.js";
import { MongoContents } from "./contents.js";
import { Code, fromReply, hasCode } from "./errors.js";
import { buildIndexes, indexesOf, indexName } from "./indexes.js";
import { type Arrival, definedOptions, type Placed, place } from "./placement.js";
import type { Server } from "./server.js";
import { runWrite, Writer } from "./write.js";

/** Set on a time series or a clustered collection itself, where other collections have a TTL index. */
const EXPIRY = "expireAfterSeconds";

export class MongoTarget implements Target {
  readonly limits: WriteLimits;
  private readonly server: Server;
  private readonly writeConcern: Fields;

  constructor(
    readonly catalog: Catalog,
    private readonly job: Job,
    private readonly intent: Intent,
  ) {
    this.server = catalog.server;
    const { maxWriteBatchSize = 1000, maxMessageSizeBytes = 4_194_304 } = this.server.hello;
    // A replacement carries its _id twice, and the command needs room too.
    this.limits = { documents: maxWriteBatchSize, bytes: Math.floor(maxMessageSizeBytes / 3) };
    // A checkpoint says that everything before it has arrived, so by default a write counts once it cannot roll back.
    const asked = job.target.writeConcern ?? this.server.writeConcern;
    this.writeConcern = { ...asked, w: asked?.w || "majority" };
  }

  place(arrival: Arrival): Promise<Placed> {
    return place(this.catalog, this.job, this.intent, arrival);
  }

  async prepare(placement: Placement, chore: Chore): Promise<boolean> {
    if (!chore.state.ready) {
      if (placement.action === "clear" && !(await this.clear(placement, chore.deadline))) return false;
      if (placement.action === "recreate")
        await this.run(placement, { drop: placement.collection }, Code.namespaceNotFound);
      if (placement.action === "recreate" || placement.action === "create") await this.create(placement);
      chore.state.ready = true;
    }
    return buildIndexes(this.server, placement, "before", chore);
  }

  write(placement: Placement, documents: readonly Buffer[]): Promise<Rejection[]> {
    const rules = { writeConcern: this.writeConcern, replaces: this.job.mode === "append" };
    return new Writer(this.server, placement, rules).write(documents);
  }

  index(placement: Placement, chore: Chore): Promise<boolean> {
    return buildIndexes(this.server, placement, "after", chore);
  }

  async finish(placement: Placement, chore: Chore): Promise<boolean> {
    const expiry = definedOptions(placement.definition).get(EXPIRY);
    if (expiry) await this.run(placement, { collMod: placement.collection, [EXPIRY]: expiry });
    return buildIndexes(this.server, placement, "last", chore);
  }

  async audit(placement: Placement): Promise<Warning[]> {
    const namespace = nameOf(placement);
    if (placement.action === "create") {
      return [{ code: "target_missing", namespace, message: `${namespace} is not on the target.`, shortfall: true }];
    }
    if (placement.definition.type === "view") return [];
    const present = (await listIndexes(this.server, placement)).map(indexName);
    return indexesOf(placement)
      .map(indexName)
      .filter((name) => !present.includes(name))
      .map((name) => ({
        code: "index_missing",
        namespace,
        message: `${namespace} has no index "${name}" on the target.`,
      }));
  }

  async occupancy(namespace: Namespace): Promise<"missing" | "empty" | "occupied"> {
    if (!(await currentEntry(this.server, namespace))) return "missing";
    return (await holdsDocuments(this.server, namespace)) ? "occupied" : "empty";
  }

  contents(placement: Placement): Contents {
    const { type } = placement.definition;
    return new MongoContents(this.server, {
      ...placement,
      layout: layoutOf(type, definedOptions(placement.definition)),
    });
  }

  private async create(placement: Placement): Promise<void> {
    const options = definedOptions(placement.definition);
    options.delete(EXPIRY);
    await this.run(placement, { create: placement.collection, ...Object.fromEntries(options) }, Code.namespaceExists);
  }

  /** Deletes rather than drops, which keeps the shard key, the throughput and the indexes. */
  private async clear(placement: Placement, deadline: number): Promise<boolean> {
    try {
      const { writeErrors: [error] = [] } = await runWrite(this.server, placement.database, {
        delete: storedName(placement),
        deletes: [{ q: {}, limit: 0 }],
        maxTimeMS: Math.max(1000, deadline - Date.now()),
        writeConcern: this.writeConcern,
      });
      if (error) throw fromReply(this.server.who, error.code, error.errmsg ?? "");
      return true;
    } catch (error) {
      if (hasCode(error, Code.timeLimit)) return false;
      throw error;
    }
  }

  /** `harmless` are the codes that say that an earlier attempt did it already. */
  private async run({ database }: Namespace, command: Record<string, unknown>, ...harmless: number[]): Promise<void> {
    try {
      await runWrite(this.server, database, { ...command, writeConcern: this.writeConcern });
    } catch (error) {
      if (!hasCode(error, ...harmless)) throw error;
    }
  }
}
