/**
 * Bounds the documents that CDC holds at once, over all collections. A reply's size is known only once it has arrived,
 * so each lookup first reserves a part of the budget, and all of it where large replies are likely.
 */
import { byteLength } from "../../bson/raw.js";
import type { Dataset } from "../../model/plan.js";

const BUDGET_BYTES = 32 * 1024 * 1024;
/** What a read reserves otherwise. A reply of this size counts as large. */
const RESERVED_BYTES = BUDGET_BYTES / 4;
const LARGE_DOCUMENT_BYTES = 1024 * 1024;
/** After a large reply, lookups take turns for this long. */
const LARGE_FOR_MS = 10_000;

export class DocumentMemory {
  private used = 0;
  private largeUntil = 0;
  private readonly waiting: { isLarge: boolean; admit(bytes: number): void }[] = [];

  /** A page counts until the next is asked for. The caller must not read other pages through this meanwhile. */
  async *hold({ documents, bytes }: Dataset, pages: AsyncIterable<Buffer[]>): AsyncGenerator<Buffer[]> {
    let held = await this.reserve(bytes / Math.max(documents, 1) >= LARGE_DOCUMENT_BYTES, "push");
    const holdOnly = (size: number): void => {
      this.used += size - held;
      held = size;
      this.admitWaiting();
    };
    try {
      for await (const page of pages) {
        const size = byteLength(page);
        const isLarge = size >= RESERVED_BYTES;
        if (isLarge) this.largeUntil = Date.now() + LARGE_FOR_MS;
        if (isLarge && held < BUDGET_BYTES) {
          // It goes first, since its page is in memory already.
          const turn = this.reserve(true, "unshift");
          holdOnly(0);
          held = await turn;
        }
        // A lookup keeps the whole budget until it ends, because a waiting one would still refer to its last page.
        if (held < BUDGET_BYTES) holdOnly(size);
        yield page;
        if (held < BUDGET_BYTES) holdOnly(RESERVED_BYTES);
      }
    } finally {
      holdOnly(0);
    }
  }

  private reserve(isLarge: boolean, place: "push" | "unshift"): Promise<number> {
    return new Promise((admit) => {
      this.waiting[place]({ isLarge, admit });
      this.admitWaiting();
    });
  }

  private admitWaiting(): void {
    for (let next = this.waiting[0]; next; next = this.waiting[0]) {
      const takesTurns = next.isLarge || Date.now() < this.largeUntil;
      if (takesTurns ? this.used > 0 : this.used >= BUDGET_BYTES) return;
      const bytes = takesTurns ? BUDGET_BYTES : RESERVED_BYTES;
      this.used += bytes;
      this.waiting.shift();
      next.admit(bytes);
    }
  }
}
