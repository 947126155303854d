/**
 * Protects the documents that the forward job's filter or rejects kept from the new target. The old source has their only
 * copy, so a reverse job neither deletes nor replaces them.
 *
 * The application may change a document so that it no longer matches the filter. Such an id is stored before the
 * document is written, and so is never taken for one that was left out.
 */
import pLimit from "p-limit";
import pMap from "p-map";
import { encode, idOf, type Raw } from "../../bson/raw.js";
import type { Endpoints } from "../../model/contracts/endpoints.js";
import { RejectCode, type Rejection } from "../../model/contracts/rejection.js";
import type { Source } from "../../model/contracts/source.js";
import type { PlannedCollection } from "../../model/plan.js";
import { nameOf } from "../../model/selection.js";
import { bucketOf, keyOf, type ReverseStore } from "../../state/reverse.js";
import type { RecheckEntry } from "../../state/sync.js";
import type { Screened } from "../cdc/change-applier.js";

const CONCURRENCY = { concurrency: 8 };
const REASON =
  "The old source has another document with this _id, which a filter or a reject kept from the new target. That one stays. To replace it, delete it there.";

/** Both servers, read through the forward job's filters. */
export interface Filtered {
  /** The new target's collections that had one. */
  namespaces: ReadonlySet<string>;
  oldSource: Source;
  newTarget: Source;
}

export class LeftOutDocuments {
  private readonly rejected: Set<string>;
  private readonly oneAtATime = pLimit(1);

  constructor(
    private readonly endpoints: Endpoints,
    private readonly filtered: Filtered,
    rejects: readonly RecheckEntry[],
    private readonly store: ReverseStore,
  ) {
    this.rejected = new Set(rejects.map(keyOf));
  }

  /** Finds the ids that were left out. It is a reject if the new target has a different document with one of them. */
  async screen(collection: PlannedCollection, ids: readonly Raw[], since: string): Promise<Screened> {
    const { source, target } = this.endpoints;
    const stored = target.contents(collection.target);
    const candidates = this.filterOn(collection) ? ids : ids.filter((id) => this.isRejected(collection, id));
    const screened: Screened = { skipped: new Set(), rejections: [] };
    if (candidates.length === 0) return screened;

    const matches = await stored.compare(candidates.map(idOnly));
    const held = candidates.filter((_, at) => matches[at] !== "missing");
    const selected = await this.selectedAmong(collection, held);
    const alike = held.filter((id, at) => !selected[at] || this.isRejected(collection, id));
    const written = await this.writtenAmong(alike.map((id) => keyIn(collection, id)));
    const leftOut = alike.filter((id) => !written.has(keyIn(collection, id)));
    for (const { key } of leftOut) screened.skipped.add(key);

    for await (const page of source.changes?.lookup({ ...collection.source, since }, leftOut) ?? []) {
      const compared = await stored.compare(page);
      for (const document of page.filter((_, at) => compared[at] !== "same"))
        screened.rejections.push({ document: idOnly(idOf(document) as Raw), ...REJECTED });
    }
    return screened;
  }

  /** Call it with the documents of the new target that are about to be written. */
  async beforeWrite(collection: PlannedCollection, documents: readonly Buffer[], since: string): Promise<void> {
    const filtered = this.filterOn(collection);
    if (!filtered && this.rejected.size === 0) return;
    // Only the same bytes show that this very version matches the filter.
    const matches = await filtered?.newTarget.contents({ ...collection.source, since }).compare(documents);
    const keys = documents
      .map((document) => idOf(document) as Raw)
      .filter((id, at) => (matches && matches[at] !== "same") || this.isRejected(collection, id))
      .map((id) => keyIn(collection, id));
    const add = async ([bucket, some]: [number, string[]]): Promise<void> => {
      const blob = this.store.written(bucket);
      const before = (await blob.load())?.keys ?? [];
      const all = new Set([...before, ...some]);
      if (all.size > before.length) await blob.save({ keys: [...all] });
    };
    await this.oneAtATime(() => pMap(byBucket(keys), add, CONCURRENCY));
  }

  private filterOn({ source }: PlannedCollection): Filtered | undefined {
    return this.filtered.namespaces.has(nameOf(source)) ? this.filtered : undefined;
  }

  private isRejected(collection: PlannedCollection, id: Raw): boolean {
    return this.rejected.has(keyIn(collection, id));
  }

  /** Whether each of the old source's documents matches the filter. */
  private async selectedAmong(planned: PlannedCollection, ids: readonly Raw[]): Promise<boolean[]> {
    const { source, target } = planned;
    const oldSource = this.filterOn(planned)?.oldSource;
    if (!oldSource || ids.length === 0) return ids.map(() => true);
    const { database, collection, layout } = target;
    // A secondary must have the job's own latest writes.
    const since = oldSource.changes?.isComplete ? await oldSource.changes.now() : undefined;
    const contents = oldSource.contents({ ...source, database, collection, layout, since });
    return (await contents.compare(ids.map(idOnly))).map((match) => match !== "missing");
  }

  private async writtenAmong(keys: readonly string[]): Promise<Set<string>> {
    const find = async ([bucket, some]: [number, string[]]): Promise<string[]> => {
      const stored = new Set((await this.store.written(bucket).load())?.keys);
      return some.filter((key) => stored.has(key));
    };
    return new Set((await pMap(byBucket(keys), find, CONCURRENCY)).flat());
  }
}

const REJECTED: Omit<Rejection, "document"> = { code: RejectCode.duplicateKey, reason: REASON };

export function keyIn({ source }: PlannedCollection, id: Raw): string {
  return keyOf({ namespace: nameOf(source), rawId: id.toText() });
}

function idOnly(id: Raw): Buffer {
  return encode({ _id: id });
}

function byBucket(keys: readonly string[]): Map<number, string[]> {
  const buckets = new Map<number, string[]>();
  for (const key of keys) {
    const bucket = bucketOf(key);
    if (!buckets.get(bucket)?.push(key)) buckets.set(bucket, [key]);
  }
  return buckets;
}
