/** Holds the id scans of the census and the sweep to `maxRuPerSecond`. The scans of one call share it. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Contents, Page, ReadOptions } from "../../model/contracts/contents.js";
import { LOOKUP_OVERHEAD } from "../../model/contracts/writer.js";
import { readCharge } from "../../model/request-units.js";
import { sum } from "../../model/sum.js";
import type { ActivityContext } from "../activity/context.js";
import { currentJob } from "../activity/limits.js";
import { ID_BYTES } from "./limited-lookups.js";

/** One page from each scan costs this many seconds of the cap. Reading an `_id` costs about one request unit. */
const PAGE_SECONDS = 0.5;

export class ScanCap {
  private scans = 0;
  /** When the pages that have been read are paid for. */
  private dueAt = 0;

  constructor(private readonly activity: ActivityContext) {}

  /** The cap is read again for each page, which is paid for at the rate that it was sized for. */
  async *read(contents: Pick<Contents, "read">, options: ReadOptions): AsyncGenerator<Page> {
    let [cap, askedAt] = [this.cap, Date.now()];
    const pageBytes = (): number => Math.min(options.pageBytes(), (cap * PAGE_SECONDS * ID_BYTES) / this.scans);
    this.scans++;
    try {
      for await (const page of contents.read(0, { ...options, pageBytes })) {
        const cost = LOOKUP_OVERHEAD + sum(page.documents, ({ length }) => readCharge(length));
        const dueAt = Math.max(this.dueAt, askedAt) + (cost / cap) * 1000;
        this.dueAt = dueAt;
        yield page;
        if (dueAt > Date.now()) await sleep(dueAt - Date.now());
        [cap, askedAt] = [this.cap, Date.now()];
      }
    } finally {
      this.scans--;
    }
  }

  private get cap(): number {
    return currentJob(this.activity).maxRuPerSecond ?? Number.POSITIVE_INFINITY;
  }
}
