/** What a cutover does once the source is quiet: it retries whatever has failed, and counts source and target. */
import pMap from "p-map";
import type { ChangeCapture } from "../../model/contracts/change-capture.js";
import type { Endpoints } from "../../model/contracts/endpoints.js";
import type { PlannedCollection } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import { nameOf } from "../../model/selection.js";
import type { JobRecord } from "../../state/jobs.js";
import type { CutoverState } from "../../state/sync.js";
import { openEndpoints } from "../activity/endpoints.js";
import type { ReverseSync } from "../reverse/reverse-sync.js";
import { type CapturedCollections, isCaptured } from "./captured-collections.js";
import type { SyncCheckpoint } from "./checkpoint.js";
import type { RecheckQueue } from "./recheck-queue.js";
import { newResnapshot } from "./resnapshot.js";
import type { SchemaBuilds, SchemaChanges } from "./schema-changes.js";
import { TIME_SLICE_MS } from "./timing.js";

export const COUNT_CONCURRENCY = 8;

export class FinalChecks {
  constructor(
    private readonly record: JobRecord,
    private readonly capture: ChangeCapture,
    private readonly collections: CapturedCollections,
    private readonly schemaChanges: SchemaChanges,
    private readonly builds: SchemaBuilds,
    private readonly rechecks: RecheckQueue,
    private readonly checkpoint: SyncCheckpoint,
    private readonly reverse: ReverseSync | undefined,
  ) {}

  /** Returns true once the checks, and all the work that they led to, have ended. */
  async runTimeSlice(cutover: CutoverState): Promise<boolean> {
    const { state, rejects } = this.checkpoint;
    if (state.forced?.places.length) return false;
    if (this.reverse && !(await this.reverse.hasJudgedWrites(cutover))) return false;
    if ((await this.rechecks.runTimeSlice({ refresh: true })) !== "none") return false;
    if (!cutover.counts) {
      state.resnapshots = {};
      await this.schemaChanges.rescan();
      await this.builds.requeueIndexes();
      await this.rechecks.queueAllRejects();
      cutover.counts = [];
      // The rejects are rechecked before anything is counted.
      if (rejects.all.length > 0) return false;
    }
    return (await this.countMore(cutover.counts)) && Object.keys(state.resnapshots).length === 0 && this.builds.areDone;
  }

  /** Returns whether every collection has been counted. */
  private async countMore(counts: (number | null)[]): Promise<boolean> {
    const { all } = this.collections;
    if (counts.length >= all.length) return true;
    const endpoints = await openEndpoints(this.record);
    for (const deadline = Date.now() + TIME_SLICE_MS; counts.length < all.length && Date.now() < deadline; ) {
      const from = counts.length;
      const next = all.slice(from, from + COUNT_CONCURRENCY);
      counts.push(...(await pMap(next, (collection, at) => this.count(endpoints, collection, from + at))));
      this.checkpoint.dirty = true;
    }
    return counts.length >= all.length;
  }

  /** Returns the source's count. Queues a re-snapshot if the target's differs, or if the stream omits some changes. */
  private async count(
    { source, target }: Endpoints,
    collection: PlannedCollection,
    index: number,
  ): Promise<number | null> {
    if (!isCaptured(collection)) return null;
    const { record, reverse } = this;
    const { state, rejects } = this.checkpoint;
    const { documents, counted } = (await source.inspect(collection.source)).dataset;
    const onTarget =
      counted && (reverse || record.job.verify !== "none") ? await target.size(collection.target) : documents;
    // A reject may or may not have an older version on the target, and appending keeps what the target had.
    const tooFew = onTarget < documents - rejects.countIn(nameOf(collection.source));
    const tooMany = onTarget > documents && policyOf(record).extras !== "ignore";
    const differ = reverse ? await reverse.countsDiffer(collection, index, documents, onTarget) : tooFew || tooMany;
    if (!this.capture.isComplete || differ) state.resnapshots[index] = newResnapshot(record);
    return counted ? documents : null;
  }
}
