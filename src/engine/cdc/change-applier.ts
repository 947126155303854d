/** Applies changes by id: rereads each document from the source, then writes it to the target or deletes it there. */
import pMap from "p-map";
import { printableId } from "../../bson/extended-json.js";
import { byteLength, idOf, Raw } from "../../bson/raw.js";
import type { ChangeCapture } from "../../model/contracts/change-capture.js";
import { duplicateIdRejection, RejectCode, type Rejection } from "../../model/contracts/rejection.js";
import type { PlannedCollection } from "../../model/plan.js";
import { nameOf } from "../../model/selection.js";
import { clamp } from "../../pipeline/pacer.js";
import type { ReadLimiter } from "../../pipeline/read-limiter.js";
import type { RecheckEntry, SyncReject } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { currentJob } from "../activity/limits.js";
import { poolOf } from "../plan/assignment.js";
import type { Swaps } from "../reverse/swaps.js";
import type { CapturedCollections } from "./captured-collections.js";
import type { SyncCheckpoint } from "./checkpoint.js";
import { type Expectation, Interrupted, type SourceLookup, type TargetWriter, withIdOnly } from "./target-writer.js";
import { LATE_WRITE_MS } from "./timing.js";
import type { WriteFence } from "./write-fence.js";

const MAX_CONCURRENCY = 8;
/** One collection's documents are written in up to this many concurrent chunks, unless the target is metered. */
const MAX_CONCURRENT_CHUNKS = 4;
/** Fewer ids are not worth round trips of their own. */
const MIN_CHUNK_SIZE = 200;
/** Another document has the unique value, an id is equal but not identical, or the write did not take effect. */
const BLOCKED: ReadonlySet<number> = new Set([RejectCode.duplicateKey, RejectCode.immutableField, RejectCode.badValue]);

interface Change {
  id: Raw;
  expected: Expectation;
}

export interface Screened {
  /** The keys of the ids to leave as they are. */
  skipped: Set<string>;
  rejections: Rejection[];
}

/** For a target whose documents are not all copies. */
export interface WriteGuard {
  /** Call it under the lease, before each batch. */
  beforeWrites(): Promise<void>;
  screen(collection: PlannedCollection, ids: readonly Raw[], since: string): Promise<Screened>;
  beforeWrite(collection: PlannedCollection, documents: readonly Buffer[], since: string): Promise<void>;
  /** Each of these documents may have been written once. */
  applied(collection: PlannedCollection, ids: readonly Raw[]): void;
  /** The most documents to read from the source at once. */
  pageDocuments(collection: PlannedCollection): number;
  paceReads(collection: PlannedCollection, documents: number): Promise<void>;
}

/** The ids to apply in one batch, by collection and without duplicates. */
export class ChangeSet {
  private readonly byCollection = new Map<PlannedCollection, Map<string, Change>>();

  static toRecheck(entries: readonly RecheckEntry[], collections: CapturedCollections): ChangeSet {
    const changeSet = new ChangeSet();
    for (const { namespace, rawId } of entries) {
      const collection = collections.findCaptured(namespace);
      if (collection) changeSet.add(collection, Raw.fromText(rawId), "unknown");
    }
    return changeSet;
  }

  get isEmpty(): boolean {
    return this.byCollection.size === 0;
  }

  add(collection: PlannedCollection, id: Raw, expected: Expectation): void {
    const changes = this.byCollection.get(collection) ?? new Map<string, Change>();
    this.byCollection.set(collection, changes);
    if (expected !== "missing" || !changes.has(id.key)) changes.set(id.key, { id, expected });
  }

  changesIn(collection: PlannedCollection): Change[] {
    return [...(this.byCollection.get(collection)?.values() ?? [])];
  }

  /** Its collections, grouped by the request units that they share. */
  pools(): PlannedCollection[][] {
    const pools = new Map<string, PlannedCollection[]>();
    for (const collection of this.byCollection.keys()) {
      const pool = poolOf(collection.target);
      pools.set(pool, [...(pools.get(pool) ?? []), collection]);
    }
    return [...pools.values()];
  }

  recheckEntries(among: Iterable<PlannedCollection> = this.byCollection.keys()): RecheckEntry[] {
    return [...among].flatMap((collection) =>
      this.changesIn(collection).map(({ id }) => ({ namespace: nameOf(collection.source), rawId: id.toText() })),
    );
  }
}

export class ChangeApplier {
  constructor(
    private readonly activity: ActivityContext,
    private readonly capture: ChangeCapture,
    private readonly writer: TargetWriter,
    private readonly checkpoint: Pick<SyncCheckpoint, "state" | "rejects">,
    private readonly fence: WriteFence,
    private readonly limiter: ReadLimiter,
    private readonly guard?: WriteGuard,
    private readonly swaps?: Swaps,
  ) {}

  /** Reads of the source include every write up to the stream position `since`. */
  async apply(changeSet: ChangeSet, since: string): Promise<void> {
    if (changeSet.isEmpty) return;
    const { fence } = this;
    await fence.check();
    await this.guard?.beforeWrites();
    fence.hasUntrackedWrites = true;
    const inFlight = new Set<PlannedCollection>();
    const pools = changeSet.pools();
    const chunks = clamp(Math.floor(MAX_CONCURRENCY / pools.length), 1, MAX_CONCURRENT_CHUNKS);
    try {
      await runConcurrently(pools, currentJob(this.activity).maxRuPerSecond ? 1 : MAX_CONCURRENCY, async (pool) => {
        for (const collection of pool) {
          inFlight.add(collection);
          const concurrency = collection.target.provision ? 1 : chunks;
          await this.applyTo(collection, changeSet.changesIn(collection), since, concurrency);
          // If a slow write outlasted the lease, it may have overwritten another activity's newer one.
          await fence.check();
          inFlight.delete(collection);
        }
      });
    } catch (error) {
      if (!(error instanceof Interrupted))
        await this.activity.run.sync.queueRechecks(changeSet.recheckEntries(inFlight), Date.now() + LATE_WRITE_MS);
      fence.hasUntrackedWrites = false;
      throw error;
    }
    fence.hasUntrackedWrites = false;
  }

  private async applyTo(
    collection: PlannedCollection,
    all: readonly Change[],
    since: string,
    concurrency: number,
  ): Promise<void> {
    const { writer, guard } = this;
    const allIds = all.map(({ id }) => id);
    const screened = await guard?.screen(collection, allIds, since);
    const changes = all.filter(({ id }) => !screened?.skipped.has(id.key));
    const lookup: SourceLookup = (ids) => this.lookup(collection, ids, since);
    async function* toWrite(ids: Raw[]): AsyncGenerator<Buffer[]> {
      for await (const page of lookup(ids)) {
        await guard?.beforeWrite(collection, page, since);
        yield page;
      }
    }
    const source = new SourceDocuments(toWrite);

    let rejections: Rejection[] = [];
    // Only documents with the same expectation share a write strategy, and so a request.
    const writes = (["different", "missing", "unknown"] as const).flatMap((expected) => {
      const alike = changes.filter((change) => expectationIn(collection, change) === expected).map(({ id }) => id);
      return chunksOf(alike, concurrency).map((chunk) => ({ chunk, expected }));
    });
    await runConcurrently(writes, concurrency, async ({ chunk, expected }) => {
      const refused = await writer.write(collection, source.read(chunk), expected);
      rejections = rejections.concat(refused);
    });
    const ids = changes.map(({ id }) => id);
    const deleted = ids.filter((id) => !source.has(id));
    const deletes = chunksOf(deleted, concurrency);
    await runConcurrently(deletes, concurrency, (chunk) => writer.delete(collection, chunk, lookup));

    // Two documents that swap a unique value block each other until their old versions are deleted.
    const blocked = rejections.filter(({ code }) => BLOCKED.has(code));
    // One alone is in no swap, and under a guard its old version is worth keeping.
    const isAlone = guard && blocked.length === 1 && blocked[0]?.code === RejectCode.duplicateKey;
    if (blocked.length > 0 && !isAlone) {
      const again = await (this.swaps?.resolve(collection, blocked, lookup, toWrite) ??
        this.replace(collection, blocked, lookup));
      rejections = [...rejections.filter(({ code }) => !BLOCKED.has(code)), ...again];
    }
    guard?.applied(collection, ids);

    const namespace = nameOf(collection.source);
    const refused = [...rejections, ...source.duplicateIds, ...(screened?.rejections ?? [])];
    const rejects = refused.map((rejection) => rejectOf(namespace, rejection));
    this.checkpoint.rejects.update(namespace, allIds, rejects);
    if (this.activity.record.job.verify === "full") this.checkpoint.state.rechecked += ids.length;
  }

  /** Deletes the old versions and writes again. */
  private async replace(
    collection: PlannedCollection,
    blocked: readonly Rejection[],
    lookup: SourceLookup,
  ): Promise<Rejection[]> {
    const ids = blocked.map(({ document }) => idOf(document) as Raw);
    await this.writer.delete(collection, ids, lookup);
    return this.writer.write(collection, lookup(ids), "missing");
  }

  /** Reads the source within the job's limits. */
  private async *lookup(collection: PlannedCollection, ids: readonly Raw[], since: string): AsyncGenerator<Buffer[]> {
    const { capture, limiter, guard } = this;
    const { source } = collection;
    // Two requests may return the same document, for ids that are equal but not identical.
    const earlier = new Set<string | undefined>();
    for (let at = 0; at < ids.length; ) {
      if (at > 0 && this.writer.mustStop) throw new Interrupted();
      await limiter.wait();
      const allowed = limiter.pageDocuments(source.bytes / Math.max(source.documents, 1));
      const some = ids.slice(at, at + Math.max(1, Math.min(allowed, guard?.pageDocuments(collection) ?? allowed)));
      await guard?.paceReads(collection, some.length);
      at += some.length;
      const returned: (string | undefined)[] = [];
      for await (const page of capture.lookup({ ...source, since }, some)) {
        limiter.count(page.length, byteLength(page));
        if (at < ids.length) for (const document of page) returned.push(idOf(document)?.key);
        yield earlier.size === 0 ? page : page.filter((document) => !earlier.has(idOf(document)?.key));
      }
      for (const key of returned) earlier.add(key);
    }
  }
}

/** Reads documents from the source, and records which ids it has, and which it has twice. */
class SourceDocuments {
  readonly duplicateIds: Rejection[] = [];
  private readonly found = new Set<string | undefined>();

  constructor(private readonly lookup: SourceLookup) {}

  has({ key }: Raw): boolean {
    return this.found.has(key);
  }

  async *read(ids: Raw[]): AsyncGenerator<Buffer[]> {
    // Not `found`: another read may return the same document, for an id that is equal but not identical.
    const seen = new Set<string | undefined>();
    for await (const page of this.lookup(ids)) {
      const distinct: Buffer[] = [];
      for (const document of page) {
        const key = idOf(document)?.key;
        if (seen.has(key)) this.duplicateIds.push(withIdOnly(duplicateIdRejection(document)));
        else distinct.push(document);
        seen.add(key);
        this.found.add(key);
      }
      if (distinct.length > 0) yield distinct;
    }
  }
}

/** On a sharded target a matching document may also have an old version under another key, which only a write removes. */
function expectationIn({ target: { shardKey = "_id" } }: PlannedCollection, { expected }: Change): Expectation {
  return expected === "unknown" && shardKey !== "_id" ? "different" : expected;
}

function rejectOf(namespace: string, { document, code, reason }: Rejection): SyncReject {
  return { namespace, id: printableId(document), code, reason, rawId: (idOf(document) as Raw).toText() };
}

/** Throws a failure only after all the work that was started has ended, so that nothing is still writing. */
async function runConcurrently<T>(
  items: readonly T[],
  concurrency: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const errors: unknown[] = [];
  const attempt = async (item: T): Promise<void> => {
    if (errors.length === 0) await work(item).catch((error: unknown) => errors.push(error));
  };
  await pMap(items, attempt, { concurrency });
  if (errors.length > 0) throw errors.find((error) => !(error instanceof Interrupted)) ?? errors[0];
}

function chunksOf(ids: readonly Raw[], maxChunks: number): Raw[][] {
  const size = Math.max(Math.ceil(ids.length / maxChunks), MIN_CHUNK_SIZE);
  return Array.from({ length: Math.ceil(ids.length / size) }, (_, n) => ids.slice(n * size, (n + 1) * size));
}
