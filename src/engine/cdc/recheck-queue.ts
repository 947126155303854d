/**
 * The recheck queue: documents that no change event names, but that may be wrong on the target. They are applied again
 * like changes, and so are rejects.
 */
import type { JobRecord } from "../../state/jobs.js";
import type { RecheckEntry, RecheckPage, SyncStore } from "../../state/sync.js";
import type { CapturedCollections } from "./captured-collections.js";
import { type ChangeApplier, ChangeSet } from "./change-applier.js";
import type { SyncCheckpoint } from "./checkpoint.js";
import { TIME_SLICE_MS } from "./timing.js";

/** How often the queue is listed: often while the verify lanes may add to it, and seldom after. */
const LIST_MS = { verifying: 1000, verified: 30_000 };
/** Retrying duplicate keys that never clear must not take more than this share of the time. */
const MAX_RETRY_SHARE = 0.05;
/** Beyond this, the oldest are dropped. */
const MAX_UNANSWERED_WRITES = 50_000;

export class RecheckQueue {
  private pages: RecheckPage[] = [];
  private listedAt = 0;
  /** `left` counts the duplicate keys not yet retried since the job's count of `changes` last moved. */
  private readonly retry = { dueAt: 0, changes: -1, left: 0 };

  constructor(
    private readonly store: SyncStore,
    private readonly collections: CapturedCollections,
    private readonly applier: ChangeApplier,
    private readonly checkpoint: SyncCheckpoint,
  ) {}

  /** Rechecks entries that are due, and returns what remains. With `refresh`, an empty list is always read again. */
  async runTimeSlice({ refresh }: { refresh: boolean }): Promise<"none" | "later" | "due"> {
    const { store, checkpoint } = this;
    if (this.isListStale(refresh) && !this.isPageDue) {
      this.pages = (await store.recheckPages()).sort((a, b) => a.dueAt - b.dueAt);
      this.listedAt = Date.now();
      if (this.pages.length === 0) return "none";
    }
    for (const deadline = Date.now() + TIME_SLICE_MS; this.isPageDue && Date.now() < deadline; ) {
      const page = this.pages[0] as RecheckPage;
      const left = await page.read();
      do await this.recheck(left.splice(0, checkpoint.state.batch));
      while (left.length > 0 && Date.now() < deadline);
      await checkpoint.save();
      // The rest is queued again, since a page of large documents may be more than a slow target takes in one call.
      this.pages.splice(0, 1, ...(await store.queueRechecks(left)));
      await page.clear();
    }
    return this.isPageDue ? "due" : "later";
  }

  /** Retries duplicate-key rejects, whose unique value may be free by now. One that fails again goes to the back. */
  async retryDuplicateKeys(): Promise<void> {
    const { checkpoint, retry } = this;
    const { changes, batch } = checkpoint.state;
    const began = Date.now();
    if (began < retry.dueAt || (retry.left <= 0 && changes === retry.changes)) return;
    const duplicates = checkpoint.rejects.duplicateKeys;
    if (changes !== retry.changes) Object.assign(retry, { changes, left: duplicates.length });
    await this.recheck(duplicates.slice(0, batch));
    retry.left -= batch;
    retry.dueAt = began + (Date.now() - began) / MAX_RETRY_SHARE;
    checkpoint.dirty ||= duplicates.length > 0;
  }

  async queueAllRejects(): Promise<void> {
    await this.store.queueRechecks(this.checkpoint.rejects.all.map(({ namespace, rawId }) => ({ namespace, rawId })));
  }

  private get isPageDue(): boolean {
    return (this.pages[0]?.dueAt ?? Number.POSITIVE_INFINITY) <= Date.now();
  }

  private isListStale(refresh: boolean): boolean {
    const { verified, copyEndsAt } = this.checkpoint.state;
    const age = Date.now() - this.listedAt;
    if (refresh) return this.pages.length === 0 || age >= LIST_MS.verifying;
    const lanesHaveEnded = verified && this.listedAt > copyEndsAt;
    return age >= LIST_MS[lanesHaveEnded ? "verified" : "verifying"];
  }

  private async recheck(entries: readonly RecheckEntry[]): Promise<void> {
    await this.applier.apply(ChangeSet.toRecheck(entries, this.collections), this.checkpoint.state.position);
  }
}

/**
 * A write that was never answered is rechecked seconds later, but a network can delay it for longer. So this keeps its
 * ids, and queues them once more for each cutover request. Call it before the queue is worked on, and before a cutover
 * is acted on. It reads nothing if every write was answered.
 */
export async function trackUnansweredWrites(record: JobRecord, store: SyncStore): Promise<void> {
  const { unansweredWriteAt: upTo, cutover } = record;
  if (upTo === undefined) return;
  const blob = store.unansweredWrites();
  let writes = await blob.load();
  if (writes?.upTo !== upTo) {
    // The batch that failed queued its ids with a due time after the failure.
    const pages = (await store.recheckPages()).filter(({ dueAt }) => dueAt > upTo);
    const all = [...(writes?.items ?? []), ...(await Promise.all(pages.map((page) => page.read()))).flat()];
    const distinct = new Map(all.map((item) => [JSON.stringify([item.namespace, item.rawId]), item]));
    writes = { items: [...distinct.values()].slice(-MAX_UNANSWERED_WRITES), upTo };
    await blob.save(writes);
  }
  if (cutover === undefined || writes.cutover === cutover) return;
  await store.queueRechecks(writes.items);
  await blob.save({ ...writes, cutover });
}
