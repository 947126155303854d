/**
 * The pages that a batch writer has read and not yet finished. It picks the documents of the next batch, and tracks how
 * far from the start every document is finished, since batches return out of order.
 */
import type { Operation, Outcome, WriteStrategy } from "../model/contracts/writer.js";
import { sum } from "../model/sum.js";

export interface InputPage<Result> {
  documents: readonly Buffer[];
  /** The results of the documents that need no request, by their index. */
  knownResults?: ReadonlyMap<number, Result>;
}

/** Consecutive documents of a page that are finished, as is every document read before them. `to` is exclusive. */
export interface FinishedSpan<Page, Result> {
  page: Page;
  from: number;
  to: number;
  /** Only for the documents that have something to report. */
  results: Result[];
  /** For each result, the index of its document in the page. */
  indexes: number[];
}

/** Splits a span after the document of its `count`th result. The second part is absent if it would be empty. */
export function splitSpan<Page, Result>(
  span: FinishedSpan<Page, Result>,
  count: number,
): [FinishedSpan<Page, Result>, FinishedSpan<Page, Result> | undefined] {
  const at = (span.indexes[count - 1] ?? span.to) + 1;
  if (at >= span.to) return [span, undefined];
  return [
    { ...span, to: at, results: span.results.slice(0, count), indexes: span.indexes.slice(0, count) },
    { ...span, from: at, results: span.results.slice(count), indexes: span.indexes.slice(count) },
  ];
}

interface PendingPage<Page, Result> {
  page: Page;
  /** 1 for each document that is finished. */
  finished: Uint8Array;
  results: Map<number, Result>;
  /** How many documents have been started, and how many have been returned in a span. */
  started: number;
  reported: number;
}

/** Consecutive documents of one page that are in the same state. A batch is usually a single group. */
interface DocumentGroup<Page, Result> {
  pending: PendingPage<Page, Result>;
  from: number;
  to: number;
  operation: Operation<Result>;
  /** The last operation that tried to write them, by which resent documents are counted. */
  lastWrite?: Operation<Result> | undefined;
}

export interface Batch<Page, Result> {
  operation: Operation<Result>;
  groups: DocumentGroup<Page, Result>[];
  documents: Buffer[];
  bytes: number;
  /** At the published prices. */
  requestUnits: number;
}

export interface BatchLimits {
  documents(operation: Operation<unknown>): number;
  bytes: number;
  requestUnits(operation: Operation<unknown>): number;
}

export class Backlog<Page extends InputPage<Result>, Result> {
  private readonly pages: PendingPage<Page, Result>[] = [];
  /** Documents that need another request, one to a group. They go before new ones, so the checkpoint keeps moving. */
  private retries: DocumentGroup<Page, Result>[] = [];

  constructor(private readonly strategy: WriteStrategy<Result>) {}

  get pageCount(): number {
    return this.pages.length;
  }

  get hasRetries(): boolean {
    return this.retries.length > 0;
  }

  get hasNew(): boolean {
    const last = this.pages.at(-1);
    return last !== undefined && last.started < last.page.documents.length;
  }

  /** How many documents are finished with nothing to report, but come after one that is not finished. */
  get ahead(): number {
    return sum(this.pages, ({ finished, reported, results }) => sum([...finished.subarray(reported)]) - results.size);
  }

  /** Call it only while `hasNew` is false: new documents are taken from the last page alone. */
  add(page: Page): void {
    const finished = new Uint8Array(page.documents.length);
    this.pages.push({ page, finished, results: new Map(), started: 0, reported: 0 });
  }

  /** Takes the next documents for as long as they need the same operation and fit the limits. */
  takeBatch(limits: BatchLimits, includeNew: boolean): Batch<Page, Result> | undefined {
    const builder = new BatchBuilder<Page, Result>(limits);
    const firstLeft = this.retries.findIndex(
      ({ pending, from, operation, lastWrite }) => !builder.tryAdd(pending, from, operation, lastWrite),
    );
    this.retries = firstLeft < 0 ? [] : this.retries.slice(firstLeft);
    const pending = this.pages.at(-1);
    if (!pending || !includeNew || firstLeft >= 0) return builder.batch;
    for (const { documents, knownResults } = pending.page; pending.started < documents.length; pending.started++) {
      const index = pending.started;
      const result = knownResults?.get(index);
      const outcome = result === undefined ? this.strategy.begin(documents[index] as Buffer) : { result };
      if ("result" in outcome) finish(pending, index, outcome);
      else if (!builder.tryAdd(pending, index, outcome.next)) break;
    }
    return builder.batch;
  }

  /** Marks each document of a batch as finished, or queues it for its next operation. */
  applyOutcomes({ operation, groups }: Batch<Page, Result>, outcomes: ReadonlyMap<number, Outcome<Result>>): void {
    const retries: DocumentGroup<Page, Result>[] = [];
    let indexInBatch = 0;
    for (const { pending, from, to, lastWrite: earlierWrite } of groups) {
      if (outcomes.size === 0) {
        pending.finished.fill(1, from, to);
        continue;
      }
      const lastWrite = operation.writes ? operation : earlierWrite;
      for (let index = from; index < to; index++) {
        const outcome = outcomes.get(indexInBatch++);
        if (outcome && "next" in outcome)
          retries.push({ pending, from: index, to: index + 1, operation: outcome.next, lastWrite });
        else finish(pending, index, outcome);
      }
    }
    // Where order allows, sort by operation. A reply that mixes operations would otherwise make a batch of each document.
    this.retries = this.strategy.ordered
      ? retries.concat(this.retries)
      : this.retries.concat(...groupByOperation(retries).values());
  }

  /** Takes the documents before the first unfinished one, and drops the pages that this completes. */
  takeFinished(): FinishedSpan<Page, Result>[] {
    const spans: FinishedSpan<Page, Result>[] = [];
    for (let pending = this.pages[0]; pending; pending = this.pages[0]) {
      const { page, finished, results, reported: from } = pending;
      const firstUnfinished = finished.indexOf(0, from);
      const to = firstUnfinished < 0 ? finished.length : firstUnfinished;
      if (to > from) {
        const due = [...results].filter(([index]) => index < to).sort(([a], [b]) => a - b);
        const indexes = due.map(([index]) => index);
        for (const index of indexes) results.delete(index);
        spans.push({ page, from, to, results: due.map(([, result]) => result), indexes });
      }
      pending.reported = to;
      if (firstUnfinished >= 0) break;
      this.pages.shift();
    }
    return spans;
  }
}

/** Fills one batch. The first document always fits, and sets the batch's operation. */
class BatchBuilder<Page extends InputPage<Result>, Result> {
  batch: Batch<Page, Result> | undefined;
  private lastGroup: DocumentGroup<Page, Result> | undefined;
  private maxDocuments = 0;
  private maxRequestUnits = 0;

  constructor(private readonly limits: BatchLimits) {}

  /** Returns false if the document does not fit. */
  tryAdd(
    pending: PendingPage<Page, Result>,
    index: number,
    operation: Operation<Result>,
    lastWrite?: Operation<Result>,
  ): boolean {
    const document = pending.page.documents[index] as Buffer;
    const price = operation.price(document);
    if (this.batch && !this.fits(this.batch, operation, document, price)) return false;

    const { batch = this.start(operation), lastGroup } = this;
    batch.documents.push(document);
    batch.bytes += document.length;
    batch.requestUnits += price;
    if (lastGroup?.pending === pending && lastGroup.to === index && lastGroup.lastWrite === lastWrite) lastGroup.to++;
    else {
      this.lastGroup = { pending, from: index, to: index + 1, operation, lastWrite };
      batch.groups.push(this.lastGroup);
    }
    return true;
  }

  private start(operation: Operation<Result>): Batch<Page, Result> {
    this.maxDocuments = Math.min(this.limits.documents(operation), operation.maxDocuments ?? Number.POSITIVE_INFINITY);
    this.maxRequestUnits = this.limits.requestUnits(operation);
    this.batch = { operation, groups: [], documents: [], bytes: 0, requestUnits: operation.overhead };
    return this.batch;
  }

  private fits(batch: Batch<Page, Result>, operation: Operation<Result>, document: Buffer, price: number): boolean {
    return (
      operation === batch.operation &&
      batch.documents.length < this.maxDocuments &&
      batch.bytes + document.length <= this.limits.bytes &&
      batch.requestUnits + price <= this.maxRequestUnits
    );
  }
}

function finish<Result>(pending: PendingPage<unknown, Result>, index: number, outcome?: { result: Result }): void {
  pending.finished[index] = 1;
  if (outcome) pending.results.set(index, outcome.result);
}

function groupByOperation<T extends { operation: unknown }>(items: readonly T[]): Map<unknown, T[]> {
  const byOperation = new Map<unknown, T[]>();
  for (const item of items) byOperation.get(item.operation)?.push(item) ?? byOperation.set(item.operation, [item]);
  return byOperation;
}
