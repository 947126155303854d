/** What a reverse job adds to the CDC loop. The loop's source is the new target, and its target is the old source. */
import { setTimeout as sleep } from "node:timers/promises";
import { idOf, type Raw } from "../../bson/raw.js";
import type { ChangeCapture } from "../../model/contracts/change-capture.js";
import { LOOKUP_OVERHEAD } from "../../model/contracts/writer.js";
import { Problem, RetryableError } from "../../model/errors.js";
import type { PlannedCollection } from "../../model/plan.js";
import { nameOf } from "../../model/selection.js";
import type { Handover } from "../../state/reverse.js";
import type { CutoverState } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { openEndpoints } from "../activity/endpoints.js";
import { currentJob } from "../activity/limits.js";
import type { CapturedCollections } from "../cdc/captured-collections.js";
import { type ChangeApplier, ChangeSet, type Screened, type WriteGuard } from "../cdc/change-applier.js";
import type { SyncCheckpoint } from "../cdc/checkpoint.js";
import type { Signals } from "../cdc/signals.js";
import { DeleteScanner } from "./delete-scan.js";
import { lookupCharge } from "./estimate.js";
import { Expiries } from "./expiries.js";
import { filterOf, forwardOf, withFilters } from "./jobs.js";
import { keyIn, LeftOutDocuments } from "./left-out.js";
import { OldSourceWatch } from "./old-source-watch.js";

const WATCH_MS = 500;
const MAX_READS = 5;
const STREAM_BEHIND =
  "The old source's change stream has not been read to its end, so the job cannot tell yet which differences it may repair. Stop whatever else writes there.";

interface Parts {
  collections: CapturedCollections;
  checkpoint: SyncCheckpoint;
  signals: Signals;
}

export class ReverseSync implements WriteGuard {
  private watchedAt = 0;
  private readsDueAt = 0;
  /** How many ids have been applied in this call. */
  private appliedIds = 0;

  private constructor(
    private readonly activity: ActivityContext,
    private readonly parts: Parts,
    private readonly capture: ChangeCapture,
    private readonly handover: Handover,
    private readonly leftOut: LeftOutDocuments,
    private readonly watch: OldSourceWatch,
    readonly expiries: Expiries,
  ) {}

  /** Returns `undefined` for any other job. */
  static async open(activity: ActivityContext, parts: Parts): Promise<ReverseSync | undefined> {
    const { record, run } = activity;
    const { job } = record;
    if (!job.reverses) return undefined;
    const blob = run.sync.reverse.oldSourceWrites();
    const [endpoints, { source: oldSource }, handover, writes] = await Promise.all([
      activity.endpoints(),
      openEndpoints({ ...record, job: forwardOf(job) }),
      run.sync.reverse.handover().load(),
      blob.load(),
    ]);
    if (!handover) throw new Problem("storage_error", "The reverse job's state is gone from Blob Storage. Cancel it.");
    const [capture, feed] = [endpoints.source.changes as ChangeCapture, oldSource.changes as ChangeCapture];
    // Nothing was left out of a collection that is newer than the cutover.
    const copies = parts.collections.all
      .map(({ source }) => source)
      .filter((copy) => copy.inheritedIndexes !== undefined && filterOf(job, copy) !== undefined);
    const { source: newTarget } = await openEndpoints({ ...record, job: withFilters(job, copies) });
    const filtered = { oldSource, newTarget, namespaces: new Set(copies.map(nameOf)) };
    const leftOut = new LeftOutDocuments(endpoints, filtered, handover.rejects, run.sync.reverse);
    const expiries = new Expiries(capture, feed);
    const state = writes ?? { position: handover.position, suspects: [], items: [], count: 0, isAfterOwnWrites: true };
    const watch = new OldSourceWatch(activity, feed, parts.collections, parts.checkpoint, expiries, blob, state);
    return new ReverseSync(activity, parts, capture, handover, leftOut, watch, expiries);
  }

  beforeWrites(): Promise<void> {
    return this.watch.beforeWrites();
  }

  screen(collection: PlannedCollection, ids: readonly Raw[], since: string): Promise<Screened> {
    return this.leftOut.screen(collection, ids, since);
  }

  beforeWrite(collection: PlannedCollection, documents: readonly Buffer[], since: string): Promise<void> {
    return this.leftOut.beforeWrite(collection, documents, since);
  }

  applied(collection: PlannedCollection, ids: readonly Raw[]): void {
    this.watch.applied(collection, ids);
    this.appliedIds += ids.length;
  }

  /** Call it after each batch, also while the job is behind. */
  async watchOldSource(): Promise<void> {
    if (!this.parts.checkpoint.state.cutover && Date.now() - this.watchedAt < WATCH_MS) return;
    await this.watch.runTimeSlice();
    this.watchedAt = Date.now();
  }

  async scanForDeletes(applier: ChangeApplier): Promise<void> {
    const { collections, checkpoint } = this.parts;
    if (this.capture.isComplete || checkpoint.state.cutover) return;
    const repair = async (collection: PlannedCollection, ids: Raw[]): Promise<number> => {
      const [changeSet, before] = [new ChangeSet(), this.appliedIds];
      for (const id of await this.withoutForeign(collection, ids)) changeSet.add(collection, id, "different");
      await applier.apply(changeSet, checkpoint.state.position);
      return this.appliedIds - before;
    };
    await new DeleteScanner(this.activity, collections, checkpoint, this.handover, repair, this).runTimeSlice();
  }

  /** Of the documents that a comparison found to differ, the ids to apply. `side` is where they were read. */
  async repairable(collection: PlannedCollection, documents: Buffer[], side: "source" | "target"): Promise<Raw[]> {
    if (documents.length === 0) return [];
    // The old source would only expire it again.
    const isExpired = side === "source" ? await this.expiries.of(collection) : undefined;
    const ids = documents.filter((document) => !isExpired?.(document)).map((document) => idOf(document) as Raw);
    return this.withoutForeign(collection, ids);
  }

  /** The largest read that keeps within the job's RU limit, in documents. */
  pageDocuments({ source }: PlannedCollection): number {
    return Math.max(1, this.ruLimit / lookupCharge(source) / 2);
  }

  /** Waits as long as a read of this size takes at the RU limit, which all reads of the new target share. */
  async paceReads({ source }: PlannedCollection, documents: number): Promise<void> {
    const ms = (1000 * (LOOKUP_OVERHEAD + documents * lookupCharge(source))) / this.ruLimit;
    this.readsDueAt = Math.max(this.readsDueAt, Date.now() - ms) + ms;
    if (this.readsDueAt > Date.now()) await sleep(this.readsDueAt - Date.now());
  }

  /** Whether the foreign writes from before the rollback are known and, if it is forced, queued to be undone. */
  async hasJudgedWrites({ quietSince = 0 }: CutoverState): Promise<boolean> {
    if (this.watch.checkedUntil < quietSince) return false;
    return !(this.parts.signals.record.undoesWrites && (await this.watch.undo()));
  }

  /** Whether the counts show a difference that no filter, reject, foreign write or TTL explains. */
  async countsDiffer(collection: PlannedCollection, index: number, copies: number, old: number): Promise<boolean> {
    const namespace = nameOf(collection.source);
    const { filteredOut = 0 } = this.handover.collections[index] ?? {};
    const rejected = this.handover.rejects.filter((reject) => reject.namespace === namespace).length;
    const slack = this.parts.checkpoint.rejects.countIn(namespace) + this.watch.countIn(namespace);
    const surplus = old - copies - (filteredOut ?? 0);
    const differ = surplus < -slack || (filteredOut !== null && surplus > rejected + slack);
    return differ && !(await this.expiries.atEitherEnd(collection));
  }

  /** Reads the events of the call's last writes, which the next call could not tell from foreign ones. */
  async save(): Promise<void> {
    await this.watch.runTimeSlice();
    await this.watch.save({ isLast: true });
  }

  close(): Promise<void> {
    return this.watch.close();
  }

  /** The old source has the only copy of a foreign write, so a comparison never undoes one. */
  private async withoutForeign(collection: PlannedCollection, ids: Raw[]): Promise<Raw[]> {
    for (let reads = 1; !(await this.watch.read()); reads++) {
      if (reads >= MAX_READS) throw new RetryableError("source_behind", STREAM_BEHIND);
      await this.watch.runTimeSlice();
    }
    return ids.filter((id) => !this.watch.mayBeForeign(keyIn(collection, id)));
  }

  private get ruLimit(): number {
    const { maxRuPerSecond = Number.POSITIVE_INFINITY } = currentJob(this.activity);
    return this.capture.isComplete ? Number.POSITIVE_INFINITY : maxRuPerSecond;
  }
}
