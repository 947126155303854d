/**
 * Re-snapshots: compares a whole collection while changes are being applied, and repairs what differs. It scans the
 * target first, and then the source unless the counts now agree. Progress is stored under `resnapshots` in the sync state.
 */
import { idOf, type Raw } from "../../bson/raw.js";
import type { Endpoints } from "../../model/contracts/endpoints.js";
import type { PlannedCollection } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import { nameOf } from "../../model/selection.js";
import type { ReadLimiter } from "../../pipeline/read-limiter.js";
import type { JobRecord } from "../../state/jobs.js";
import type { Resnapshot } from "../../state/sync.js";
import type { ReverseSync } from "../reverse/reverse-sync.js";
import type { CapturedCollections } from "./captured-collections.js";
import { type ChangeApplier, ChangeSet } from "./change-applier.js";
import type { SyncCheckpoint } from "./checkpoint.js";
import { TIME_SLICE_MS } from "./timing.js";

const PAGE_BYTES = { metered: 64 * 1024, unmetered: 2 * 1024 * 1024 };
const MIN_DOCUMENT_BYTES = 22;

/** A job that keeps the target's extra documents has no need to scan the target. */
export function newResnapshot(record: JobRecord): Resnapshot {
  return { side: policyOf(record).extras === "ignore" ? "source" : "target", read: 0 };
}

export class Resnapshots {
  constructor(
    private readonly record: JobRecord,
    private readonly endpoints: Endpoints,
    private readonly collections: CapturedCollections,
    private readonly applier: ChangeApplier,
    private readonly checkpoint: SyncCheckpoint,
    private readonly limiter: ReadLimiter,
    private readonly reverse: ReverseSync | undefined,
  ) {}

  /** After a forced resume every collection is compared, since foreign writes may be anywhere. */
  queueAllIfForced(): void {
    const { state } = this.checkpoint;
    const attempt = this.record.forcedAttempt;
    if (attempt === undefined || state.forced?.attempt === attempt) return;
    state.forced = { attempt, places: this.collections.capturedIndexes };
    state.resnapshots = {};
  }

  async runTimeSlice(): Promise<void> {
    const { state } = this.checkpoint;
    const nextForced = state.forced?.places[0];
    if (nextForced !== undefined) state.resnapshots[nextForced] ??= newResnapshot(this.record);
    const [first] = Object.entries(state.resnapshots);
    if (!first) return;
    const [index, resnapshot] = [Number(first[0]), first[1]];
    const collection = this.collections.all[index] as PlannedCollection;
    this.checkpoint.dirty = true;
    if (await this.scan(collection, resnapshot)) await this.finishSide(index, collection, resnapshot);
  }

  /** Returns whether the current side has been read to its end. */
  private async scan(collection: PlannedCollection, resnapshot: Resnapshot): Promise<boolean> {
    const since = this.checkpoint.state.position;
    const source = this.endpoints.source.contents({ ...collection.source, bounds: [], key: undefined, since });
    const target = this.endpoints.target.contents(collection.target);
    const [side, other] = resnapshot.side === "source" ? [source, target] : [target, source];
    const meanBytes = collection.source.bytes / Math.max(collection.source.documents, 1);
    const { reverse } = this;
    const pageBytes = (): number =>
      Math.min(
        PAGE_BYTES[collection.target.provision ? "metered" : "unmetered"],
        this.limiter.pageBytes(meanBytes),
        (reverse?.pageDocuments(collection) ?? Number.POSITIVE_INFINITY) * Math.max(meanBytes, MIN_DOCUMENT_BYTES),
      );
    // Either way, about as much is read from the source.
    const pages = this.limiter.pages(side.read(0, { after: resnapshot.after, pageBytes }));
    const deadline = Date.now() + TIME_SLICE_MS;

    for await (const { documents, unfit, positionAfter } of pages) {
      const matches = await other.compare(documents);
      const differing = documents.filter((_, at) => matches[at] !== "same" || unfit.has(at));
      const ids = await (reverse?.repairable(collection, differing, resnapshot.side) ??
        differing.map((document) => idOf(document) as Raw));
      const changeSet = new ChangeSet();
      for (const id of ids) changeSet.add(collection, id, "different");
      await this.applier.apply(changeSet, since);
      await reverse?.paceReads(collection, documents.length);
      const inSource = matches.filter(
        (match, at) => resnapshot.side === "source" || (match !== "missing" && !unfit.has(at)),
      );
      resnapshot.read += inSource.length;
      resnapshot.after = positionAfter(documents.length);
      if (Date.now() >= deadline) return false;
    }
    return true;
  }

  private async finishSide(index: number, collection: PlannedCollection, { side, read }: Resnapshot): Promise<void> {
    const { resnapshots, cutover, forced } = this.checkpoint.state;
    if (side === "target" && read !== cutover?.counts?.[index]) {
      resnapshots[index] = { side: "source", read: 0 };
      return;
    }
    if (side === "source" && cutover?.counts?.[index] !== undefined) {
      cutover.counts[index] = read;
      const holds =
        (await this.reverse?.expiries.atEitherEnd(collection)) || (await this.targetHolds(collection, read));
      if (!holds) cutover.lacking = [...(cutover.lacking ?? []), nameOf(collection.source)];
    }
    delete resnapshots[index];
    if (forced?.places[0] === index) forced.places.shift();
  }

  /** A target that is capped or has a TTL index of its own may delete documents as fast as they are written. */
  private targetHolds({ source, target }: PlannedCollection, documents: number): Promise<boolean> {
    const accepted = Math.max(0, documents - this.checkpoint.rejects.countIn(nameOf(source)));
    return this.endpoints.target.stillHolds({ ...target, layout: "indexed" }, {}, accepted);
  }
}
