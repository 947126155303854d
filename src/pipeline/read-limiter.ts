/**
 * Holds reading to a number of documents and bytes a second. The size of a page is known only once it has been read, so
 * the limiter counts it then, and delays the next read.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { byteLength } from "../bson/raw.js";

/** Infinite where there is no limit. */
export interface ReadRate {
  documents: number;
  bytes: number;
}

/** How far reading was ahead of the limit at `at`, in epoch milliseconds. Negative while it is behind. */
export interface ReadAhead extends ReadRate {
  at: number;
}

export interface ReadLimiterOptions {
  /** This reader's share of the limits, for each second. Called throughout a wait, so a change takes effect at once. */
  rate(): ReadRate;
  /** The reader is about to stop, which cuts a long wait short. */
  stopping(): boolean;
  /** Updated in place. Saved with a checkpoint, it lets the next activity call finish a wait that was cut short. */
  ahead?: ReadAhead | undefined;
  /** Updated in place: all that has been counted. */
  total?: ReadRate | undefined;
}

/** A page holds this many seconds of the limit. */
const PAGE_SECONDS = 0.2;
/** A reader that was delayed may catch up by this much. */
const MAX_BURST_SECONDS = 0.5;
const POLL_MS = 100;
/** A reader that is stopping still waits this long, so that it does not read at full speed until it has stopped. */
const MAX_WAIT_WHEN_STOPPING_MS = 1000;
const UNITS = ["documents", "bytes"] as const;

export class ReadLimiter {
  private readonly ahead: ReadAhead;
  /** The mean size in the latest page. */
  private documentBytes: number | undefined;

  constructor(private readonly options: ReadLimiterOptions) {
    this.ahead = options.ahead ?? { documents: 0, bytes: 0, at: Date.now() };
  }

  /** The largest page to ask for, which is infinite without a limit. `documentBytes` is used until a page is read. */
  pageBytes(documentBytes = 1): number {
    const { documents, bytes } = this.options.rate();
    const size = Math.max(1, this.documentBytes ?? documentBytes);
    return Math.max(size, Math.min(bytes, documents * size) * PAGE_SECONDS);
  }

  /** The same, in documents. */
  pageDocuments(documentBytes = 1): number {
    return Math.floor(this.pageBytes(documentBytes) / Math.max(1, this.documentBytes ?? documentBytes));
  }

  /** Counts what was read. */
  count(documents: number, bytes: number): void {
    const { total } = this.options;
    this.add({ documents, bytes });
    if (total) Object.assign(total, { documents: total.documents + documents, bytes: total.bytes + bytes });
    if (documents > 0 && bytes > 0) this.documentBytes = bytes / documents;
  }

  /**
   * Waits like `wait`, and then reserves the next page, so that readers which share `ahead` take turns instead of all
   * reading at once. Returns nothing if the reader is stopping and its turn has not come.
   */
  async reserve(expected: () => ReadRate): Promise<ReadRate | undefined> {
    for (let ms = this.advance(); ms >= 1; ms = this.advance()) {
      await sleep(Math.min(ms, POLL_MS));
      if (this.options.stopping() && this.advance() >= 1) return undefined;
    }
    const reserved = expected();
    this.add(reserved);
    return reserved;
  }

  /** Replaces what was reserved by what was read. */
  settle(reserved: ReadRate, read: ReadRate): void {
    this.add({ documents: read.documents - reserved.documents, bytes: read.bytes - reserved.bytes });
  }

  /** Resolves when the next read may begin. */
  async wait(): Promise<void> {
    const began = Date.now();
    for (let ms = this.advance(); ms >= 1; ms = this.advance()) {
      if (this.options.stopping() && Date.now() - began >= MAX_WAIT_WHEN_STOPPING_MS) return;
      await sleep(Math.min(ms, POLL_MS));
    }
  }

  /** Yields every page, also after a stop: an early end would look like the end of the range. */
  async *pages<Page extends { documents: readonly Buffer[] }>(pages: AsyncIterable<Page>): AsyncGenerator<Page> {
    // The documents of another range may have another size.
    this.documentBytes = undefined;
    await this.wait();
    for await (const page of pages) {
      this.count(page.documents.length, byteLength(page.documents));
      yield page;
      await this.wait();
    }
  }

  private add({ documents, bytes }: ReadRate): void {
    this.advance();
    this.ahead.documents += documents;
    this.ahead.bytes += bytes;
  }

  /** Takes off what the limits have allowed since the last time, and returns the milliseconds left to wait. */
  private advance(): number {
    const [{ ahead }, rate, now] = [this, this.options.rate(), Date.now()];
    const seconds = Math.max(0, now - ahead.at) / 1000;
    ahead.at = now;
    let waitSeconds = 0;
    for (const unit of UNITS) {
      const allowed = rate[unit];
      ahead[unit] = Number.isFinite(allowed)
        ? Math.max(ahead[unit] - allowed * seconds, -allowed * MAX_BURST_SECONDS)
        : 0;
      if (ahead[unit] > 0) waitSeconds = Math.max(waitSeconds, ahead[unit] / allowed);
    }
    return waitSeconds * 1000;
  }
}
