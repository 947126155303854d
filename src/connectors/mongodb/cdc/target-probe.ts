/** Detects writes to a target since a baseline, by its change stream, a digest, or the server's counters. */
import { createHash } from "node:crypto";
import pMap from "p-map";
import { toExtendedJson } from "../../../bson/extended-json.js";
import { byteLength, fieldAt } from "../../../bson/raw.js";
import { connectionNamed } from "../../../model/connections.js";
import type { Baseline, CollectionBaseline, TargetProbe, WriteEvidence } from "../../../model/contracts/baseline.js";
import { BrokenStream, type Changes } from "../../../model/contracts/change-capture.js";
import { Refusal } from "../../../model/errors.js";
import type { Placement } from "../../../model/plan.js";
import { counted } from "../../../model/replies/wording.js";
import type { Job } from "../../../model/schema.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { Catalog, isCapped, listIndexes, sizeOf } from "../collections/catalog.js";
import { EXPIRY } from "../collections/options.js";
import { ServerProblem } from "../connection/errors.js";
import { Server } from "../connection/server.js";
import { MongoContents } from "../reading/contents.js";
import { BY_ID, QUICK_COUNT_MS, Scope } from "../reading/scope.js";
import { CosmosStream, cosmosNow, hasToken } from "./cosmos-stream.js";
import { clockOffset, oplogAt, oplogNow } from "./oplog.js";
import { OplogStream } from "./oplog-stream.js";
import { ShardedClock } from "./sharded-clock.js";
import { checkWriteRights } from "./write-rights.js";

/** The most bytes to read for digests, over all collections. */
const DIGEST_BYTES = { metered: 2 * 2 ** 20, unmetered: 32 * 2 ** 20 };
const PAGE_BYTES = 256 * 1024;
const CONCURRENCY = { concurrency: 4 };
const EVENTS_PER_BATCH = 1000;
const STREAM_WAIT_MS = 50;
const MAX_ID_LENGTH = 120;

export class MongoTargetProbe implements TargetProbe {
  private readonly catalog: Catalog;

  private constructor(private readonly server: Server) {
    this.catalog = new Catalog(server);
  }

  static async open({ target }: Job): Promise<TargetProbe> {
    return new MongoTargetProbe(await Server.open(connectionNamed(target.connection), "target"));
  }

  async baseline(placements: readonly Placement[], deadline: number): Promise<Baseline> {
    const baseline: Baseline = { position: await ifSupported(this.now(placements)), collections: [] };
    let bytesLeft = this.digestBytes;
    const describe = async (placement: Placement): Promise<void> => {
      if (Date.now() >= deadline) return;
      if (!(await this.catalog.entry(placement))) {
        baseline.collections.push([nameOf(placement), { digest: createHash("sha256").digest("hex"), documents: 0 }]);
        return;
      }
      const writes = await this.writeCount(placement);
      const { bytes } = await sizeOf(this.server, placement);
      const fits = bytes <= bytesLeft;
      if (fits) bytesLeft -= bytes;
      const read = fits ? await this.read(placement, deadline) : undefined;
      const contents = read ?? { documents: await this.count(placement) };
      baseline.collections.push([nameOf(placement), { writes, ...contents }]);
    };
    await pMap(placements, describe, CONCURRENCY);
    return baseline;
  }

  async baselineAt(time: number): Promise<Baseline> {
    return { position: this.hasOplog ? oplogAt(time + (await clockOffset(this.server))) : undefined, collections: [] };
  }

  async writesSince(baseline: Baseline, placements: readonly Placement[], deadline: number): Promise<WriteEvidence> {
    const evidence: WriteEvidence = new Map();
    const present = await this.existing(placements);
    // A dropped collection has no writes that could be overwritten.
    for (const placement of placements) evidence.set(nameOf(placement), null);
    for (const placement of present) evidence.delete(nameOf(placement));
    const { position } = baseline;
    if (position !== undefined) {
      const databases = [...new Set(present.map(({ database }) => database))];
      const follow = async (database: string): Promise<void> => {
        const some = present.filter((placement) => placement.database === database);
        if (Date.now() < deadline) await ifSupported(this.follow(position, database, some, evidence, deadline));
      };
      await pMap(databases, follow, CONCURRENCY);
    }

    const known = new Map(baseline.collections);
    const compare = async (placement: Placement): Promise<void> => {
      const [name, before] = [nameOf(placement), known.get(nameOf(placement))];
      if (!before || evidence.has(name) || Date.now() >= deadline) return;
      const streamed = position !== undefined && this.server.can.requestUnits && hasToken(position, placement);
      const found = await this.compare(placement, before, streamed, deadline);
      if (found !== undefined) evidence.set(name, found);
    };
    await pMap(present, compare, CONCURRENCY);
    return evidence;
  }

  async deletesByItself(placement: Placement): Promise<boolean> {
    const entry = await this.catalog.entry(placement);
    if (!entry) return false;
    if (isCapped(entry.options) || entry.options.has(EXPIRY)) return true;
    return (await listIndexes(this.server, placement)).some((index) => index.has(EXPIRY));
  }

  checkWritable(namespace: Namespace): Promise<void> {
    return checkWriteRights(this.server, namespace);
  }

  private get hasOplog(): boolean {
    const { can, hello } = this.server;
    return can.flavor === "mongodb" && (can.router || hello.setName !== undefined);
  }

  private get digestBytes(): number {
    return DIGEST_BYTES[this.server.can.requestUnits ? "metered" : "unmetered"];
  }

  private async existing(placements: readonly Placement[]): Promise<Placement[]> {
    const entries = await pMap(placements, (placement) => this.catalog.entry(placement), CONCURRENCY);
    return placements.filter((_, index) => entries[index]);
  }

  private async now(placements: readonly Placement[]): Promise<string | undefined> {
    const { server } = this;
    if (server.can.requestUnits) return cosmosNow(server, await this.existing(placements));
    const [first] = placements;
    if (!this.hasOplog || !first) return undefined;
    // Another mongos may have handled the job's last writes.
    const openStream = { aggregate: 1, pipeline: [{ $changeStream: {} }] };
    return oplogNow(server.can.router ? new ShardedClock(server, first.database, openStream) : server);
  }

  /** Reads the change stream up to the first write. Only an oplog read to its end proves that there was none. */
  private async follow(
    position: string,
    database: string,
    placements: readonly Placement[],
    evidence: WriteEvidence,
    deadline: number,
  ): Promise<void> {
    const { server, hasOplog } = this;
    const byName = new Map(placements.map((placement) => [nameOf(placement), placement]));
    const stream = hasOplog
      ? new OplogStream(server, { database }, (namespace) => byName.has(nameOf(namespace)), position, STREAM_WAIT_MS)
      : new CosmosStream(server, position, 0);
    const selfDeleting = new Map<string, boolean>();
    const expires = async (name: string): Promise<boolean> => {
      if (!selfDeleting.has(name)) selfDeleting.set(name, await this.deletesByItself(byName.get(name) as Placement));
      return selfDeleting.get(name) as boolean;
    };
    try {
      for (const began = Date.now(); Date.now() < deadline; ) {
        const { documents, schemaChanges, completeAt } = await stream.next(EVENTS_PER_BATCH, placements);
        const renamed = schemaChanges.find(({ arrives }) => arrives);
        if (renamed) return void evidence.set(nameOf(renamed.namespace), renamed.what);
        for (const change of documents) {
          const name = nameOf(change.namespace);
          if (change.kind !== "delete" || !(await expires(name))) return void evidence.set(name, describe(change));
        }
        if (completeAt < began) continue;
        if (hasOplog) for (const name of byName.keys()) evidence.set(name, null);
        return;
      }
    } finally {
      await stream.close();
    }
  }

  /**
   * Returns what changed, `null` if nothing did, or `undefined` if that is unknown. `streamed` says that a change
   * stream showed no insert or update, so only deletes are left to find.
   */
  private async compare(
    placement: Placement,
    before: CollectionBaseline,
    streamed: boolean,
    deadline: number,
  ): Promise<string | null | undefined> {
    const read = before.digest === undefined ? undefined : await this.read(placement, deadline);
    if (read && read.digest === before.digest) return null;
    const writes = await this.writeCount(placement);
    const operations = writes && writes.process === before.writes?.process && writes.count - before.writes.count;
    if (!read && operations === 0) return null;

    const expires = await this.deletesByItself(placement);
    const documents = read?.documents ?? (await this.count(placement));
    const gained = documents === undefined || before.documents === undefined ? undefined : documents - before.documents;
    if (gained && (gained > 0 || !expires)) {
      return `it holds ${counted(Math.abs(gained), "document")} ${gained > 0 ? "more" : "fewer"}`;
    }
    if (read && !expires) return "its documents have changed";
    if (typeof operations === "number") {
      return operations === 0 ? null : `its server has counted ${counted(operations, "write operation")}`;
    }
    return streamed && (gained === 0 || expires) ? null : undefined;
  }

  /** Hashes and counts a collection's documents. `undefined` if there is too much to read, or too little time. */
  private async read(placement: Placement, deadline: number): Promise<CollectionBaseline | undefined> {
    const hash = createHash("sha256");
    let [documents, bytes] = [0, 0];
    for await (const page of new MongoContents(this.server, placement).read(0, { pageBytes: () => PAGE_BYTES })) {
      for (const document of page.documents) hash.update(document);
      documents += page.documents.length;
      bytes += byteLength(page.documents);
      if (bytes > 2 * this.digestBytes || Date.now() >= deadline) return undefined;
    }
    return { digest: hash.digest("hex"), documents };
  }

  /** An exact count. The one in the collection's metadata would be quicker, but can be wrong after a crash. */
  private count(placement: Placement): Promise<number | undefined> {
    const scope = new Scope(this.server, placement);
    return ifSupported(scope.countWithin(QUICK_COUNT_MS, scope.scansCheaply ? BY_ID : undefined));
  }

  /** A standalone server's counter of writes to the collection. It leaves out deletes by a TTL index. */
  private async writeCount({ database, collection }: Placement): Promise<CollectionBaseline["writes"]> {
    const { server } = this;
    const process = server.hello.topologyVersion?.processId.toHexString();
    if (server.can.flavor !== "mongodb" || this.hasOplog || process === undefined) return undefined;
    const command = { aggregate: collection, pipeline: [{ $collStats: { latencyStats: {} } }], cursor: {} };
    const [stats] = (await ifSupported(server.all(database, command))) ?? [];
    const count = stats && fieldAt(stats, ["latencyStats", "writes", "ops"]);
    return count && { process, count: Number(count.decode()) };
  }
}

function describe({ id, kind }: Changes["documents"][number]): string {
  const verb = { insert: "inserted", update: "written", delete: "deleted" }[kind];
  return `the document with _id ${JSON.stringify(toExtendedJson(id)).slice(0, MAX_ID_LENGTH)} was ${verb}`;
}

/** `undefined` if the server lacks the feature, the user lacks the right, or the position is no longer in the oplog. */
function ifSupported<T>(request: Promise<T>): Promise<T | undefined> {
  return request.catch((error: unknown) => {
    if (error instanceof ServerProblem || error instanceof BrokenStream || error instanceof Refusal) return undefined;
    throw error;
  });
}
