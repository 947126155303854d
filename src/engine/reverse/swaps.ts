/**
 * Applies documents that swap a unique value, which block each other until their old versions are deleted. A document
 * whose new version is refused keeps its old one. So the old versions are stored in Blob Storage while they are
 * deleted, and a call puts back what the one before left there.
 */
import { Readable } from "node:stream";
import pLimit from "p-limit";
import { byteLength, idOf, Raw } from "../../bson/raw.js";
import type { Rejection } from "../../model/contracts/rejection.js";
import type { PlannedCollection } from "../../model/plan.js";
import { nameOf } from "../../model/selection.js";
import type { OldVersions } from "../../state/reverse.js";
import type { StateBlob } from "../../state/state-blob.js";
import type { ActivityContext } from "../activity/context.js";
import type { CapturedCollections } from "../cdc/captured-collections.js";
import type { WriteGuard } from "../cdc/change-applier.js";
import type { SourceLookup, TargetWriter } from "../cdc/target-writer.js";
import type { WriteFence } from "../cdc/write-fence.js";

/** Documents beyond this stay rejects until a retry. */
const MAX_STORED_BYTES = 32 * 1024 * 1024;
const NONE: OldVersions = { namespace: "", documents: [], rawIds: [] };

export class Swaps {
  private readonly blob: StateBlob<OldVersions>;
  private readonly oneAtATime = pLimit(1);
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly activity: ActivityContext,
    private readonly writer: TargetWriter,
    private readonly fence: WriteFence,
    private readonly guard: WriteGuard,
  ) {
    this.blob = activity.run.sync.reverse.oldVersions();
  }

  /** Call it before any other write. */
  async recover(collections: CapturedCollections): Promise<void> {
    const { fence, writer, blob } = this;
    const { namespace, documents, rawIds } = (await blob.load()) ?? NONE;
    const collection = collections.findCaptured(namespace);
    if (!collection) return;
    const old = documents.map((text) => Buffer.from(text, "base64"));
    await fence.check();
    await this.guard.beforeWrites();
    await this.activity.run.sync.queueRechecks(rawIds.map((rawId) => ({ namespace, rawId })));
    fence.hasUntrackedWrites = true;
    await writer.withoutStopping(async () => {
      await this.delete(
        collection,
        rawIds.map((text) => Raw.fromText(text)),
        () => Readable.from([]),
      );
      await this.write(collection, old);
    });
    fence.hasUntrackedWrites = false;
    await blob.save(NONE);
  }

  /** Returns those of `blocked` that are still refused. `toWrite` gives the new versions. */
  resolve(
    collection: PlannedCollection,
    blocked: readonly Rejection[],
    lookup: SourceLookup,
    toWrite: SourceLookup,
  ): Promise<Rejection[]> {
    return this.oneAtATime(async () => {
      // The blob still holds the old versions of the attempt that failed.
      if (this.failure) throw this.failure.error;
      const { ids, old } = await this.readOld(collection, idsOf(blocked.map(({ document }) => document)));
      const documents = old.map((document) => document.toString("base64"));
      try {
        await this.blob.save({ namespace: nameOf(collection.source), documents, rawIds: ids.map((id) => id.toText()) });
        const refused = await this.writer.withoutStopping(() => this.replace(collection, ids, old, lookup, toWrite));
        await this.blob.save(NONE);
        const tried = new Set<string | undefined>(ids.map(({ key }) => key));
        return [...blocked.filter(({ document }) => !tried.has(idOf(document)?.key)), ...refused];
      } catch (error) {
        this.failure = { error };
        throw error;
      }
    });
  }

  /** The old versions, and the ids that they cover. */
  private async readOld({ target }: PlannedCollection, ids: Raw[]): Promise<{ ids: Raw[]; old: Buffer[] }> {
    const old: Buffer[] = [];
    for await (const page of (await this.activity.endpoints()).target.contents(target).lookup(ids)) {
      if (byteLength(old) > MAX_STORED_BYTES) return { ids: idsOf(old), old };
      // A page's buffers are views of its reply.
      for (const document of page) old.push(Buffer.from(document));
    }
    return { ids, old };
  }

  private async replace(
    collection: PlannedCollection,
    ids: Raw[],
    old: Buffer[],
    lookup: SourceLookup,
    toWrite: SourceLookup,
  ): Promise<Rejection[]> {
    await this.delete(collection, ids, lookup);
    const refused = await this.writer.write(collection, toWrite(ids), "missing");
    this.guard.applied(collection, ids);
    const keys = new Set(refused.map(({ document }) => idOf(document)?.key));
    const isRefused = (document: Buffer): boolean => keys.has(idOf(document)?.key);
    if ((await this.write(collection, old.filter(isRefused))).length === 0) return refused;

    // Another new version has taken a value that a refused document must keep. Start again without the refused ones.
    await this.delete(collection, ids, lookup);
    await this.write(collection, old);
    const [otherIds, otherOld] = [ids.filter(({ key }) => !keys.has(key)), old.filter((one) => !isRefused(one))];
    if (otherIds.length === 0) return refused;
    return [...refused, ...(await this.replace(collection, otherIds, otherOld, lookup, toWrite))];
  }

  private async delete(collection: PlannedCollection, ids: Raw[], lookup: SourceLookup): Promise<void> {
    await this.writer.delete(collection, ids, lookup);
    this.guard.applied(collection, ids);
  }

  private async write(collection: PlannedCollection, documents: Buffer[]): Promise<Rejection[]> {
    if (documents.length === 0) return [];
    const refused = await this.writer.write(collection, Readable.from([documents]), "missing");
    this.guard.applied(collection, idsOf(documents));
    return refused;
  }
}

function idsOf(documents: readonly Buffer[]): Raw[] {
  return documents.map((document) => idOf(document) as Raw);
}
