/** Reads a range's pages, and lets the balancer split off its end between two of them, when no read is in flight. */
import { byteLength } from "../../bson/raw.js";
import type { Page, ReadOptions } from "../../model/contracts/contents.js";
import type { Source } from "../../model/contracts/source.js";
import { rangeCount } from "../../model/plan.js";
import type { LeaseTable } from "../activity/lease-table.js";
import type { Balancer } from "./balancer.js";
import type { QueuedRange } from "./queue.js";
import type { LimitedReadOptions } from "./read-limits.js";

/** Idle lanes wait for the page that is being read, so where the source is slow a page is sized to take this long. */
const PAGE_MS = 150;
/** Or this many times the quickest page, so that round trips stay a small part of the time. */
const MIN_ROUND_TRIPS = 4;
/** A page that is slow with fewer documents than this is slow for another reason than its size. */
const MIN_PAGE_DOCUMENTS = 100;
/** A slow stretch cannot be foreseen, so a page is also a small part of its range, down to this size. */
const PAGES_PER_RANGE = 32;
const MIN_PAGE_BYTES = 256 * 1024;

/** Over all of a host's lanes, since one that begins in a slow stretch never sees a quick page. */
const quickestMsOf = new WeakMap<LeaseTable, number>();

export class RangePages {
  constructor(
    private readonly source: Source,
    private readonly balancer: Balancer,
    private readonly host: LeaseTable,
  ) {}

  async *read(range: QueuedRange, options: LimitedReadOptions): AsyncGenerator<Page> {
    const { balancer } = this;
    if (!balancer.hasSiblings) return yield* this.open(range, options);

    const { collection } = range;
    const maxBytes = Math.max(MIN_PAGE_BYTES, collection.source.bytes / rangeCount(collection) / PAGES_PER_RANGE);
    let timelyBytes: number | undefined;
    const pageBytes = (): number => Math.min(options.pageBytes(), maxBytes, timelyBytes ?? maxBytes);
    let { after } = options;
    for (let isSplit = true; isSplit; ) {
      isSplit = false;
      let askedAt = performance.now();
      for await (const page of this.open(range, { ...options, after, pageBytes })) {
        const { length } = page.documents;
        const readMs = performance.now() - askedAt;
        const quickestMs = Math.min(quickestMsOf.get(this.host) ?? readMs, readMs);
        quickestMsOf.set(this.host, quickestMs);
        // Both are taken now, since the page's memory may be released.
        const documentBytes = byteLength(page.documents) / length;
        after = page.positionAfter(length);
        const timesTooSlow = readMs / Math.max(PAGE_MS, MIN_ROUND_TRIPS * quickestMs);
        const fitting = documentBytes * Math.max(MIN_PAGE_DOCUMENTS, length / timesTooSlow);
        // A small, quick page, such as one under a low limit, is no reason to shrink the size.
        timelyBytes = timesTooSlow > 1 ? fitting : Math.max(fitting, timelyBytes ?? 0);
        yield page;
        // A split costs the source queries and a document read twice, which no limit counts.
        isSplit = !options.isLimited() && (await balancer.splitAfter(after, (performance.now() - askedAt) / length));
        if (isSplit) break;
        askedAt = performance.now();
      }
    }
  }

  private open({ collection, progress, ref }: QueuedRange, options: ReadOptions): AsyncIterable<Page> {
    if (!progress.part) return this.source.contents(collection.source).read(ref[1], options);
    const { from, to } = progress.part;
    const bounds = [from, to].filter((bound) => bound !== undefined);
    return this.source.contents({ ...collection.source, bounds }).read(from === undefined ? 0 : 1, options);
  }
}
