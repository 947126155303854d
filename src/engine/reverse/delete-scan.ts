/**
 * Finds the deletes that Cosmos DB's stream leaves out, while the job syncs. It reads the old source's ids in passes, and
 * looks each up on the new target, at a rate that leaves the application its request units.
 */
import { idOf, type Raw } from "../../bson/raw.js";
import { LOOKUP_OVERHEAD } from "../../model/contracts/writer.js";
import type { PlannedCollection } from "../../model/plan.js";
import { clamp } from "../../pipeline/pacer.js";
import type { Handover } from "../../state/reverse.js";
import type { DeleteScan } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { currentJob } from "../activity/limits.js";
import { type CapturedCollections, isCaptured } from "../cdc/captured-collections.js";
import type { WriteGuard } from "../cdc/change-applier.js";
import type { SyncCheckpoint } from "../cdc/checkpoint.js";
import { TIME_SLICE_MS } from "../cdc/timing.js";
import { ID_BYTES } from "../verify/limited-lookups.js";
import { lookupCharge, READER_RU_PER_SECOND } from "./estimate.js";

/** The scan's share of the collection's throughput, unless the job has a limit. */
const SHARE_OF_THROUGHPUT = 0.1;
/** Its share of that limit. The stream and the changed documents need the rest. */
const SHARE_OF_LIMIT = 0.8;
const MAX_IDS_PER_PAGE = 2000;
/** After a pass that found nothing, the scan rests for this many times as long as the pass took. */
const REST = { factor: 4, minMs: 2000, maxMs: 600_000 };

/** Applies the ids that may be, and returns how many those were. */
export type Repair = (collection: PlannedCollection, ids: Raw[]) => Promise<number>;

export class DeleteScanner {
  constructor(
    private readonly activity: ActivityContext,
    private readonly collections: CapturedCollections,
    private readonly checkpoint: SyncCheckpoint,
    private readonly handover: Handover,
    private readonly repair: Repair,
    private readonly reads: Pick<WriteGuard, "paceReads">,
  ) {}

  async runTimeSlice(): Promise<void> {
    const { state } = this.checkpoint;
    const began = Date.now();
    state.deleteScan ??= newPass(began);
    const scan = state.deleteScan;
    // What was not spent between two slices may be spent now, up to one slice's worth.
    scan.dueAt = Math.max(scan.dueAt, began - TIME_SLICE_MS);
    while (scan.dueAt <= Date.now() && Date.now() < began + TIME_SLICE_MS) {
      const collection = this.collections.all[scan.index];
      if (!collection) {
        const restMs = scan.found ? 0 : REST.factor * (Date.now() - scan.beganAt);
        state.deleteScan = newPass(Date.now() + clamp(restMs, REST.minMs, REST.maxMs));
        return;
      }
      scan.after = isCaptured(collection) ? await this.scanPage(collection, scan) : undefined;
      if (scan.after === undefined) scan.index++;
    }
  }

  /** Returns the position after the page, or `undefined` at the collection's end. */
  private async scanPage(collection: PlannedCollection, scan: DeleteScan): Promise<string | undefined> {
    const { source, target } = await this.activity.endpoints();
    const [rate, charge] = [this.rateFor(scan.index), lookupCharge(collection.source)];
    const size = clamp(Math.floor(rate / charge / 2), 1, MAX_IDS_PER_PAGE);
    const options = { after: scan.after, pageBytes: () => size * ID_BYTES, idsOnly: true };
    for await (const page of target.contents(collection.target).read(0, options)) {
      const documents = page.documents.slice(0, size);
      if (documents.length === 0) continue;
      const since = this.checkpoint.state.position;
      const matches = await source.contents({ ...collection.source, since }).compare(documents);
      await this.reads.paceReads(collection, documents.length);
      const gone = documents.filter((_, at) => matches[at] === "missing").map((document) => idOf(document) as Raw);
      const deleted = gone.length > 0 ? await this.repair(collection, gone) : 0;
      this.checkpoint.state.changes += deleted;
      scan.found ||= deleted > 0;
      scan.dueAt += (1000 * (LOOKUP_OVERHEAD + (documents.length + gone.length) * charge)) / rate;
      return page.positionAfter(documents.length);
    }
    return undefined;
  }

  private rateFor(index: number): number {
    const { maxRuPerSecond } = currentJob(this.activity);
    if (maxRuPerSecond !== undefined) return SHARE_OF_LIMIT * maxRuPerSecond;
    return SHARE_OF_THROUGHPUT * (this.handover.collections[index]?.ruPerSecond ?? READER_RU_PER_SECOND);
  }
}

function newPass(at: number): DeleteScan {
  return { index: 0, beganAt: at, dueAt: at };
}
