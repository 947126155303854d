/** Sends CDC writes and deletes to the target: rate-limited, under the lease, and only until a stop is requested. */
import { encode, idOf, type Raw } from "../../bson/raw.js";
import { NEVER_THROTTLED } from "../../model/contracts/metering.js";
import { afterSuccess, compareOperation } from "../../model/contracts/operations.js";
import { RejectCode, type Rejection } from "../../model/contracts/rejection.js";
import type { Sink } from "../../model/contracts/sink.js";
import type { Outcome, WriteStrategy } from "../../model/contracts/writer.js";
import { millisecondsIn } from "../../model/durations.js";
import { newPace, type Pace } from "../../model/pace.js";
import type { Placement, PlannedCollection } from "../../model/plan.js";
import type { BatchWriter } from "../../pipeline/batch-writer.js";
import type { SyncState } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { currentJob } from "../activity/limits.js";
import { batchWriterFor } from "../copy/pacing.js";
import { DocumentMemory } from "./document-memory.js";
import type { Signals } from "./signals.js";
import type { WriteFence } from "./write-fence.js";

/** The likely state of a document on the target, which decides the cheapest way to write it. */
export type Expectation = "missing" | "different" | "unknown";

export type SourceLookup = (ids: Raw[]) => AsyncIterable<Buffer[]>;

/** The job was stopped, or the call ran out of time, during a batch. The next call applies that batch again. */
export class Interrupted extends Error {}

const DELETE_BATCH_SIZE = { metered: 20, unmetered: 2000 };
const OVERTIME_SECONDS = 180;
const READ_BACK_DIFFERS =
  "The target took the document, but does not hold it as it was sent. Something else may write there.";

export class TargetWriter {
  private readonly memory = new DocumentMemory();
  private unstoppable = 0;
  private readonly idlePaces = new WeakSet<Pace>();
  private readonly overtimeMs = millisecondsIn("COSMOFERRY_OVERTIME_SECONDS", OVERTIME_SECONDS);

  constructor(
    private readonly activity: ActivityContext,
    private readonly target: Sink,
    private readonly state: Pick<SyncState, "paces" | "verified" | "caughtUp">,
    private readonly fence: WriteFence,
    private readonly signals: Signals,
  ) {}

  /** Returns the target's rejections, each with only the id of its document. */
  async write(
    { source, target: placement }: PlannedCollection,
    pages: AsyncIterable<Buffer[]>,
    expected: Expectation,
  ): Promise<Rejection[]> {
    const strategy = await this.strategyFor(placement, expected);
    const batchWriter = await this.batchWriterFor(placement);
    const rejections: Rejection[] = [];
    let isFirst = true;
    // A page is finished before the next is read, since each may be 16 MB.
    for await (const documents of this.memory.hold(source, pages)) {
      if (!isFirst && this.mustStop) throw new Interrupted();
      isFirst = false;
      if (documents.length > 0) await this.writePage(batchWriter, strategy, documents, rejections);
    }
    return rejections;
  }

  /**
   * The target may match an id that is equal but not identical: 1 and 1.0, or "a" and "A" under a collation that the
   * source lacks. Such a document is kept if the source has it.
   */
  async delete(
    { source, target: placement }: PlannedCollection,
    ids: readonly Raw[],
    inSource: SourceLookup,
  ): Promise<void> {
    const { target } = this;
    const size = DELETE_BATCH_SIZE[placement.provision ? "metered" : "unmetered"];
    for (let at = 0; at < ids.length; at += size) {
      if (this.mustStop) throw new Interrupted();
      const chunk = ids.slice(at, at + size);
      const requested = new Set(chunk.map(({ key }) => key));
      const otherIds = (documents: Buffer[]): Raw[] =>
        documents.map((document) => idOf(document) as Raw).filter(({ key }) => !requested.has(key));
      for await (const found of this.memory.hold(source, target.contents(placement).lookup(chunk))) {
        const kept = new Set<string | undefined>();
        for await (const page of inSource(otherIds(found))) for (const { key } of otherIds(page)) kept.add(key);
        const toDelete = found.filter((document) => !kept.has(idOf(document)?.key));
        await this.fence.check();
        await target.remove(placement, toDelete);
      }
    }
  }

  /** For writes that must not be left half done. A stop waits for them. */
  async withoutStopping<T>(work: () => Promise<T>): Promise<T> {
    this.unstoppable++;
    try {
      return await work();
    } finally {
      this.unstoppable--;
    }
  }

  /** A rate measured while idle shows only how little there was to write, so the next write starts from its share. */
  resetRates(): void {
    for (const [, pace] of this.state.paces) this.idlePaces.add(pace);
  }

  private async writePage(
    batchWriter: BatchWriter,
    strategy: WriteStrategy<Rejection>,
    documents: Buffer[],
    rejections: Rejection[],
  ): Promise<void> {
    await this.fence.check();
    for await (const { spans, complete } of batchWriter.write([{ documents }], strategy, () => this.mustStop)) {
      for (const { results } of spans) rejections.push(...results.map(withIdOnly));
      if (complete) return;
      await this.fence.check();
    }
    throw new Interrupted();
  }

  /** A document whose state is unknown is compared first. Under full verification, each write is read back too. */
  private async strategyFor(placement: Placement, expected: Expectation): Promise<WriteStrategy<Rejection>> {
    const { target } = this;
    const writer = await target.writer({ ...placement, compareFirst: true });
    const contents = target.contents(placement);
    const reader = target.metering ?? NEVER_THROTTLED;
    const readBack = {
      next: compareOperation(contents, reader, (document) => ({
        result: { document, code: RejectCode.badValue, reason: READ_BACK_DIFFERS },
      })),
    };
    const checked =
      this.activity.record.job.verify === "full"
        ? afterSuccess<Rejection, Rejection>(() => readBack)
        : (outcome: Outcome<Rejection>) => outcome;
    const compareFirst = {
      next: compareOperation(contents, reader, (document, match) => checked(writer.begin(document, match))),
    };
    const begin = (document: Buffer): Outcome<Rejection> =>
      expected === "unknown" ? compareFirst : checked(writer.begin(document, expected));
    return { limits: writer.limits, ordered: writer.ordered, begin };
  }

  private async batchWriterFor(placement: Placement): Promise<BatchWriter> {
    const budget = await this.target.metering?.budget(placement);
    const pace = this.paceOf(budget?.pool ?? "");
    if (this.idlePaces.delete(pace) && pace.pool) pace.pool.name = "";
    const ofCap = shareOfLimits(this.state);
    return batchWriterFor(currentJob(this.activity), budget, pace, { ofPool: 1, ofCap, phase: 0, minBatchCost: 0 });
  }

  private paceOf(pool: string): Pace {
    const { paces } = this.state;
    const known = paces.find(([name]) => name === pool);
    if (known) return known[1];
    const pace = newPace();
    paces.push([pool, pace]);
    return pace;
  }

  /** A batch may overrun the call's deadline, or none would ever end on a slow target, but not the host's time-out. */
  get mustStop(): boolean {
    if (this.unstoppable > 0) return false;
    return this.signals.stopRequested || Date.now() > this.activity.deadline + this.overtimeMs;
  }
}

/** While the verify lanes run, they have the other half of the job's limits. */
export function shareOfLimits({ verified, caughtUp }: Pick<SyncState, "verified" | "caughtUp">): number {
  return verified || !caughtUp ? 1 : 0.5;
}

/** A rejection stays in memory until its batch ends, and its document may be 16 MB. */
export function withIdOnly(rejection: Rejection): Rejection {
  return { ...rejection, document: encode({ _id: idOf(rejection.document) }) };
}
