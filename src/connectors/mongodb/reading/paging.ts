/** Sizes the pages of one read across its cursors, and decides whether to open another cursor after an error. */
import { byteLength } from "../../../bson/raw.js";
import { Retries } from "../connection/retries.js";
import { MAX_PAGE_DOCUMENTS } from "../connection/server.js";
import { SizeLimit } from "../connection/size-limit.js";
import type { Scope } from "./scope.js";

const FIRST_PAGE = { documents: 100, bytes: 1024 * 1024 };

export class Paging {
  /** Whether the latest cursor that failed had returned anything new. */
  failedInMidRead = false;
  private readonly retries: Retries;
  private readonly limit: SizeLimit;
  /** The mean document size in the latest page. */
  private documentBytes: number | undefined;
  private requested = 1;
  private hasProgressed = false;

  constructor(
    private readonly scope: Scope,
    private readonly wantedBytes: () => number,
  ) {
    this.retries = new Retries(scope.server);
    this.limit = new SizeLimit(scope.server, scope.collection, "page");
  }

  /** A cursor's first `batchSize`. After a lost cursor it is a full page, so the read advances without `getMore`. */
  firstPage(): number {
    this.requested = Math.min(this.fitting(), this.limit.documents);
    return this.requested;
  }

  /** The size of the pages after a cursor's first. */
  readonly pageBytes = (): number => {
    if (!this.limit.isSet) return this.wantedBytes();
    return Math.min(this.wantedBytes(), this.limit.documents * (this.documentBytes ?? 1));
  };

  /** Call this before yielding the page, since the consumer may release its memory. */
  received(documents: readonly Buffer[]): void {
    this.documentBytes = byteLength(documents) / documents.length;
    this.limit.raiseAfter(documents.length);
    this.requested = Math.min(this.fitting(), this.limit.documents);
  }

  progressed(): void {
    this.hasProgressed = true;
    this.retries.progressed();
  }

  /** Resolves when another cursor should be opened, or throws the error. */
  async after(error: unknown, madeSmaller = false): Promise<void> {
    [this.failedInMidRead, this.hasProgressed] = [this.hasProgressed, false];
    await this.retries.after(error, this.limit.lowerAfter(error, this.requested) || madeSmaller);
  }

  private fitting(): number {
    if (this.documentBytes) return Math.min(Math.ceil(this.wantedBytes() / this.documentBytes), MAX_PAGE_DOCUMENTS);
    // A hundred large documents would fill a reply of 16 MB.
    const { documents = 0, bytes = 0 } = this.scope.collection;
    const pageBytes = Math.min(FIRST_PAGE.bytes, this.wantedBytes());
    const fitting = documents > 0 && bytes > 0 ? Math.ceil((pageBytes * documents) / bytes) : Infinity;
    return Math.min(fitting, FIRST_PAGE.documents);
  }
}
