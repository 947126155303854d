/**
 * Notices foreign writes to the old source, from its change stream. An event that none of the job's own writes accounts
 * for makes its document a suspect. A suspect is a foreign write if it differs from the new target's, and no change that
 * was made there before the comparison has been applied to it since.
 *
 * While the job knows of all its own writes, such an event is certain to be foreign. It is then reported even if the new
 * target's version has replaced it.
 */
import { toExtendedJson } from "../../bson/extended-json.js";
import { idOf, Raw } from "../../bson/raw.js";
import { BrokenStream, type ChangeCapture, type ChangeStream } from "../../model/contracts/change-capture.js";
import type { PlannedCollection } from "../../model/plan.js";
import { counted } from "../../model/replies/wording.js";
import { lateWriteObstacle } from "../../model/reverse.js";
import { nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { updateJob } from "../../state/jobs.js";
import { entryOf, keyOf, type OldSourceWrites } from "../../state/reverse.js";
import type { StateBlob } from "../../state/state-blob.js";
import { appliedUntil, type RecheckEntry } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { note } from "../activity/notes.js";
import { type CapturedCollections, isCaptured } from "../cdc/captured-collections.js";
import { ChangeSet } from "../cdc/change-applier.js";
import type { SyncCheckpoint } from "../cdc/checkpoint.js";
import { TIME_SLICE_MS } from "../cdc/timing.js";
import type { Expiries } from "./expiries.js";
import { keyIn } from "./left-out.js";

const OLD_SOURCE_WRITTEN = "old_source_written";

const STREAM_WAIT_MS = 5;
const BATCH_SIZE = 5000;
const SAVE_MS = 2000;
const MAX_LISTED = 10_000;
/** Forgetting the job's own writes only makes more suspects. */
const MAX_OWN_WRITES = 200_000;
const MAX_ID_LENGTH = 120;

type Entries = Map<string, RecheckEntry>;

export class OldSourceWatch {
  /** Every write from before this time has been judged. */
  checkedUntil = 0;
  private stream: ChangeStream | undefined;
  private readUntil = 0;
  private savedAt = Date.now();
  private reported: string | undefined;
  /** How many events each document may still have from the job's own writes. */
  private readonly own = new Map<string, number>();
  /** `own` has every write of the job's that the stream is yet to report. After a crash it has not. */
  private knowsOwnWrites: boolean;
  private writesBegun: Promise<void> | undefined;
  private readonly certain: Set<string>;
  private readonly suspects: Entries;
  private readonly foreign: Entries;
  private differing: { entries: Entries; comparedAt: number; readUntil: number } | undefined;

  constructor(
    private readonly activity: ActivityContext,
    private readonly feed: ChangeCapture,
    private readonly collections: CapturedCollections,
    private readonly checkpoint: SyncCheckpoint,
    private readonly expiries: Expiries,
    private readonly blob: StateBlob<OldSourceWrites>,
    private readonly state: OldSourceWrites,
  ) {
    const byKey = (entries: RecheckEntry[]): Entries => new Map(entries.map((entry) => [keyOf(entry), entry]));
    [this.suspects, this.foreign] = [byKey(state.suspects), byKey(state.items)];
    this.knowsOwnWrites = state.isAfterOwnWrites ?? false;
    this.certain = new Set(state.certain);
  }

  /** Saves that the job is about to write, for the call that follows a crash. */
  beforeWrites(): Promise<void> {
    this.writesBegun ??= Promise.resolve().then(() => this.save());
    return this.writesBegun;
  }

  /** The job has made these documents the same as the new target's, or has rejected them. */
  applied(collection: PlannedCollection, ids: readonly Raw[]): void {
    if (this.own.size > MAX_OWN_WRITES) {
      this.own.clear();
      this.knowsOwnWrites = false;
    }
    for (const id of ids) {
      const key = keyIn(collection, id);
      this.own.set(key, (this.own.get(key) ?? 0) + 1);
      this.differing?.entries.delete(key);
      this.foreign.delete(key);
    }
  }

  /** Whether something else may have written the document. It knows only of the events that have been read. */
  mayBeForeign(key: string): boolean {
    const { state, suspects, differing, foreign } = this;
    return Boolean(state.hasUnlisted || suspects.has(key) || differing?.entries.has(key) || foreign.has(key));
  }

  countIn(namespace: string): number {
    return [...this.foreign.values()].filter((entry) => entry.namespace === namespace).length;
  }

  async runTimeSlice(): Promise<void> {
    await this.confirm();
    await this.read();
    if (!this.differing) await this.compare();
    if (this.countReplaced()) await this.save();
    await this.report();
    if (Date.now() - this.savedAt >= SAVE_MS) await this.save();
  }

  /** Returns whether it has read every write so far. Call it only while the job itself is not writing. */
  async read(): Promise<boolean> {
    const byOldName = new Map(this.collections.all.filter(isCaptured).map((one) => [nameOf(one.target), one]));
    const namespaces = [...byOldName.values()].map(({ target: { database, collection } }) => ({
      database,
      collection,
    }));
    for (const began = Date.now(); Date.now() < began + TIME_SLICE_MS && this.suspects.size < MAX_LISTED; ) {
      this.stream ??= this.feed.follow(this.state.position, STREAM_WAIT_MS);
      const changes = await this.stream.next(BATCH_SIZE, namespaces).catch((error: unknown) => this.restart(error));
      if (!changes) return false;
      for (const { namespace, id, kind } of changes.documents) {
        const collection = byOldName.get(nameOf(namespace));
        if (collection) await this.noteEvent(collection, id, kind === "delete");
      }
      const restructured = changes.schemaChanges.filter(({ namespace }) => byOldName.has(nameOf(namespace)));
      await note(this.activity.record.id, restructured.map(restructuredWarning));
      this.state.position = changes.position;
      if (changes.completeAt < began) continue;
      this.own.clear();
      this.knowsOwnWrites = true;
      this.readUntil = began;
      return true;
    }
    return false;
  }

  /** Queues the foreign writes to be undone. Returns whether there were any. */
  async undo(): Promise<boolean> {
    if (this.foreign.size === 0 && !this.state.hasUnlisted) return false;
    await this.activity.run.sync.queueRechecks([...this.foreign.values()]);
    if (this.state.hasUnlisted) {
      this.checkpoint.state.forced = { attempt: this.activity.call.attempt, places: this.collections.capturedIndexes };
      await this.checkpoint.save();
    }
    this.foreign.clear();
    this.state.hasUnlisted = false;
    await this.report();
    await this.save();
    return true;
  }

  async save({ isLast = false } = {}): Promise<void> {
    const suspects = [...this.suspects.values(), ...(this.differing?.entries.values() ?? [])];
    const isAfterOwnWrites = this.knowsOwnWrites && (!this.writesBegun || (isLast && this.own.size === 0));
    const [items, certain] = [[...this.foreign.values()], [...this.certain]];
    await this.blob.save({ ...this.state, suspects, items, certain, isAfterOwnWrites });
    this.savedAt = Date.now();
  }

  async close(): Promise<void> {
    const { stream } = this;
    this.stream = undefined;
    await stream?.close();
  }

  private async noteEvent(collection: PlannedCollection, id: Raw, isDelete: boolean): Promise<void> {
    const entry = { namespace: nameOf(collection.source), rawId: id.toText() };
    const key = keyOf(entry);
    const expected = this.own.get(key) ?? 0;
    if (expected > 0) {
      this.own.set(key, expected - 1);
      return;
    }
    this.suspects.set(key, entry);
    if (!this.expectsEveryOwnEvent(collection) || this.foreign.has(key)) return;
    if (!isDelete || !(await this.expiries.of(collection))) this.certain.add(key);
  }

  /** A write that changes a shard key makes two events, and other streams may report a write late. */
  private expectsEveryOwnEvent({ target: { shardKey = "_id" } }: PlannedCollection): boolean {
    const { feed, knowsOwnWrites, activity } = this;
    const isExact = feed.isComplete && feed.reportsDefinitions && shardKey === "_id";
    return isExact && knowsOwnWrites && lateWriteObstacle(activity.record.unansweredWriteAt) === undefined;
  }

  /** Counts the foreign writes that the new target's versions have replaced. Returns whether there were any. */
  private countReplaced(): boolean {
    const { certain, suspects, differing, state } = this;
    const replaced = [...certain].filter((key) => !suspects.has(key) && !differing?.entries.has(key));
    for (const key of replaced) {
      certain.delete(key);
      state.count++;
      state.example ??= this.describe(entryOf(key));
    }
    return replaced.length > 0;
  }

  private async compare(): Promise<void> {
    const { source, target } = await this.activity.endpoints();
    const entries: Entries = new Map();
    const changeSet = ChangeSet.toRecheck([...this.suspects.values()], this.collections);
    for (const collection of changeSet.pools().flat()) {
      const current = { ...collection.source, since: this.checkpoint.state.position };
      const ids = changeSet.changesIn(collection).map(({ id }) => id);
      const [held, differing] = [new Set<string | undefined>(), new Set<string | undefined>()];
      for await (const page of target.contents(collection.target).lookup(ids)) {
        const matches = await source.contents(current).compare(page);
        page.forEach((document, at) => {
          held.add(idOf(document)?.key);
          if (matches[at] !== "same") differing.add(idOf(document)?.key);
        });
      }
      const isExpired = await this.expiries.of(collection);
      const gone = ids.filter(({ key }) => !held.has(key));
      for await (const page of source.changes?.lookup(current, gone) ?? [])
        for (const document of page) if (!isExpired?.(document)) differing.add(idOf(document)?.key);
      for (const id of ids) {
        const key = keyIn(collection, id);
        if (differing.has(id.key)) entries.set(key, this.suspects.get(key) as RecheckEntry);
        else this.foreign.delete(key);
      }
    }
    this.suspects.clear();
    if (entries.size > 0) this.differing = { entries, comparedAt: Date.now(), readUntil: this.readUntil };
    else this.checkedUntil = this.readUntil;
  }

  private async confirm(): Promise<void> {
    const { differing, state, foreign, checkpoint } = this;
    if (!differing || appliedUntil(checkpoint.state) <= differing.comparedAt) return;
    const { entries } = differing;
    for (const key of checkpoint.rejects.all.map(keyOf)) if (entries.delete(key)) this.certain.delete(key);
    for (const page of entries.size > 0 ? await this.activity.run.sync.recheckPages() : [])
      for (const entry of await page.read()) entries.delete(keyOf(entry));
    for (const [key, entry] of entries) {
      this.certain.delete(key);
      if (foreign.has(key)) continue;
      state.count++;
      state.example ??= this.describe(entry);
      if (foreign.size < MAX_LISTED) foreign.set(key, entry);
      else state.hasUnlisted = true;
    }
    this.differing = undefined;
    this.checkedUntil = differing.readUntil;
    if (entries.size > 0) await this.save();
  }

  private describe({ namespace, rawId }: RecheckEntry): string {
    const { target } = this.collections.findCaptured(namespace) as PlannedCollection;
    return `_id ${JSON.stringify(toExtendedJson(Raw.fromText(rawId))).slice(0, MAX_ID_LENGTH)} in ${nameOf(target)}`;
  }

  private async report(): Promise<void> {
    const { count, example, hasUnlisted } = this.state;
    if (count === 0) return;
    const shortfall = Boolean(hasUnlisted) || this.foreign.size > 0;
    const effect = shortfall
      ? `The new target lacks those writes, so stop that writer. They stay unless the application changes the same documents, and a rollback then ends incomplete. "rollback --force" undoes them.`
      : "The new target's versions have replaced them since.";
    const message = `Something other than this job has written ${counted(count, "document")} on the old source, first ${example}. ${effect}`;
    if (message === this.reported) return;
    const warning = { code: OLD_SOURCE_WRITTEN, message, ...(shortfall && { shortfall }) };
    await updateJob(this.activity.record.id, ({ notes }) =>
      notes.some((one) => one.message === message)
        ? undefined
        : { notes: [...notes.filter(({ code }) => code !== OLD_SOURCE_WRITTEN), warning] },
    );
    this.reported = message;
  }

  /** The job can do its work without the old source's history, so it goes on from the present. */
  private async restart(error: unknown): Promise<undefined> {
    if (!(error instanceof BrokenStream)) throw error;
    const message = `Part of the old source's change stream could not be read, so writes to it may have gone unnoticed. ${error.message.replace(/ Resume the job.*/, "")}`;
    const shortfall = error.code === "source_restructured";
    await note(this.activity.record.id, [{ code: "old_source_not_watched", message, ...(shortfall && { shortfall }) }]);
    await this.close();
    this.state.position = await this.feed.now();
    return undefined;
  }
}

function restructuredWarning({ what }: { what: string }): Warning {
  const message = `${what} on the old source while the reverse job ran. Check its documents and indexes before you go back to it.`;
  return { code: "target_replaced", message, shortfall: true };
}
