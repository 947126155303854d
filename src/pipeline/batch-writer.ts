/**
 * Sends documents to the target in batches, at the pacer's rate, and resends them until each is finished. The
 * connector's `WriteStrategy` says which requests a document needs, so this knows nothing of databases or ranges.
 */
import { raisedLimit } from "../model/batch-limit.js";
import type { BatchResult, Operation, WriteStrategy } from "../model/contracts/writer.js";
import { Throttled } from "../model/errors.js";
import { type Pace, priceFactorOf, recordCharge, recordThrottle } from "../model/pace.js";
import { sum } from "../model/sum.js";
import type { Batch, BatchLimits, FinishedSpan, InputPage } from "./backlog.js";
import { Dispatcher } from "./dispatcher.js";
import { type Allowance, type Clock, clamp, MAX_BATCH_BYTES, type Pacer } from "./pacer.js";

export interface Progress<Page, Result> {
  /** The documents that have been finished since the last update, in the order in which they were read. */
  spans: FinishedSpan<Page, Result>[];
  /** Every page has been read and finished. */
  complete: boolean;
  /** Only in the last update before an error: how many documents were written beyond the first unfinished one. */
  ahead?: number;
}

/** The caller gets an update this often even without progress, so that it can notice a pause. */
const HEARTBEAT_MS = 250;
/** After a stop, documents that were started get this long to finish. Otherwise all that follow them are sent again. */
const GRACE_MS = 2000;
/** A batch may exceed its allowance, so that the request's fixed overhead is at most this fraction of its cost. */
export const MAX_OVERHEAD_SHARE = 1 / 20;
/** After this many time-outs of single documents with no progress between them, the error ends the activity call. */
const MAX_TIME_OUTS = 3;
const BATCHES_PER_PAGE = 8;
const MIN_PAGE_BYTES = 64 * 1024;

export class BatchWriter {
  private lastBatchBytes = 0;

  constructor(
    private readonly pacer: Pacer,
    /** Updated as batches return. */
    private readonly pace: Pace,
    private readonly clock: Clock,
    private readonly maxBatchSize = Number.POSITIVE_INFINITY,
  ) {}

  /** A good size for the next page. */
  pageBytes(strategy: WriteStrategy<unknown>): number {
    if (this.pacer.metered) return clamp(this.lastBatchBytes * BATCHES_PER_PAGE, MIN_PAGE_BYTES, MAX_BATCH_BYTES);
    // A little under the batch size, so that each page is sent as one batch.
    return Math.min(this.pacer.next(this.clock.now()).bytes, strategy.limits.bytes) * 0.9;
  }

  /**
   * Writes the pages and yields its progress. Once `stopping()` is true it ends within seconds, complete or not, but not
   * before it has tried one batch, and never while a write is in flight.
   */
  async *write<Page extends InputPage<Result>, Result>(
    pages: AsyncIterable<Page> | Iterable<Page>,
    strategy: WriteStrategy<Result>,
    stopping: () => boolean = () => false,
  ): AsyncGenerator<Progress<Page, Result>> {
    const { clock, pacer, pace } = this;
    const dispatcher = new Dispatcher<Page, Result>(pages, {
      strategy,
      pacer,
      clock,
      stopping,
      limitsFor: (allowance) => this.limitsFor(allowance, strategy),
      send: (batch) => this.send(batch),
    });
    const { backlog } = dispatcher;
    let [yieldedAt, stopAt] = [clock.now(), Number.POSITIVE_INFINITY];
    try {
      while (!dispatcher.failure) {
        const spans = backlog.takeFinished();
        if (spans.length > 0 && pace.timeOuts) pace.timeOuts = 0;
        const complete = dispatcher.isComplete;
        const waitMs = complete ? 0 : dispatcher.dispatch();
        if (complete || spans.length > 0 || clock.now() - yieldedAt >= HEARTBEAT_MS) {
          yield { spans, complete };
          if (complete) return;
          yieldedAt = clock.now();
          continue;
        }
        if (dispatcher.hasRead && stopping()) {
          stopAt = Math.min(stopAt, clock.now() + GRACE_MS);
          if (clock.now() >= stopAt || dispatcher.isDrained) break;
        }
        if (waitMs > 0) await dispatcher.waitForReply(Math.min(waitMs, HEARTBEAT_MS));
      }
      await dispatcher.waitForInFlight();
      yield { spans: backlog.takeFinished(), complete: false, ...(dispatcher.failure && { ahead: backlog.ahead }) };
      if (dispatcher.failure) throw dispatcher.failure.error;
    } finally {
      await dispatcher.waitForInFlight();
      await dispatcher.closeInput();
    }
  }

  /** Runs one batch, and reports its latency, cost and throttling to the pacer. */
  private async send<Result>(batch: Batch<unknown, Result>): Promise<BatchResult<Result>> {
    const { clock, pacer, pace } = this;
    const { operation, groups, documents, bytes, requestUnits } = batch;
    const [sentAt, expected] = [clock.now(), requestUnits * this.priceFactor(operation)];
    pacer.sent(sentAt, expected);
    this.lastBatchBytes = bytes;

    const batchResult = await operation.run(documents).catch((error): BatchResult<Result> => {
      if (!(error instanceof Throttled)) throw error;
      const outcomes = new Map(documents.map((_, index) => [index, { next: operation }]));
      return { outcomes, throttled: 1, retryAfterMs: error.retryAfterMs, spent: 0 };
    });

    const { throttled, retryAfterMs, charged, spent: published = requestUnits } = batchResult;
    if (charged !== undefined) recordCharge(pace, published, charged);
    const spent = pacer.metered ? published * this.priceFactor(operation) : 0;
    pacer.observe(clock.now(), {
      sentAt,
      bytes,
      documents: documents.length,
      expected,
      spent,
      throttled,
      retryAfterMs,
    });
    pace.requestUnits += spent;
    pace.batchSize += (documents.length - pace.batchSize) * (pace.batchSize === 0 ? 1 : 0.2);
    if (throttled > 0) recordThrottle(pace, sentAt, clock.now() + (retryAfterMs ?? 0));
    pace.resent += sum(groups, ({ from, to, lastWrite }) => (lastWrite === operation ? to - from : 0));
    if (operation.writes) this.resizeWrites(documents.length, batchResult);
    return batchResult;
  }

  private limitsFor(allowance: Allowance, { limits }: WriteStrategy<unknown>): BatchLimits {
    const documents = Math.min(limits.documents, this.maxBatchSize);
    return {
      documents: ({ writes }) => Math.min(documents, Math.floor((writes && this.pace.writeLimit) || documents)),
      bytes: Math.min(limits.bytes, allowance.bytes),
      requestUnits: (operation) =>
        Math.max(allowance.requestUnits / this.priceFactor(operation), operation.overhead / MAX_OVERHEAD_SHARE),
    };
  }

  private priceFactor(operation: Operation<unknown>): number {
    return operation.writes ? priceFactorOf(this.pace) : 1;
  }

  /** Halves the size of writes after a time-out, and throws if they keep timing out with a single document. */
  private resizeWrites(size: number, { timedOut, throttled }: BatchResult<unknown>): void {
    const { pace } = this;
    if (!timedOut) {
      if (pace.writeLimit && throttled === 0) pace.writeLimit = raisedLimit(pace.writeLimit, size);
      return;
    }
    pace.writeLimit = Math.max(1, Math.min(pace.writeLimit ?? size, size / 2));
    if (size > 1) return;
    pace.timeOuts = ((pace.timeOuts ?? 0) + 1) % MAX_TIME_OUTS;
    if (pace.timeOuts === 0) throw timedOut;
  }
}
