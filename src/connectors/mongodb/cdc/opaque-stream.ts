/**
 * The change stream of Azure DocumentDB, Amazon DocumentDB and other services whose resume tokens are opaque. It learns
 * how far it has read from events' times and from empty batches, so it writes nothing to the source. Drops and renames
 * may go unreported, so it also compares listings of the collections.
 */
import { setTimeout as sleep } from "node:timers/promises";
import pMap from "p-map";
import { BrokenStream, type ChangeStream, type Changes } from "../../../model/contracts/change-capture.js";
import type { Job } from "../../../model/schema.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { Code, hasCode } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { isNotEnabled, notEnabled } from "./amazon.js";
import { type ClassifiedEvents, classify, isEmpty } from "./events.js";
import { changesBetween, listFollowed } from "./listing.js";
import { OpaqueCursor, timeOfEvent } from "./opaque-cursor.js";
import { type OpaquePosition, STREAMS_AT_ONCE } from "./opaque-position.js";
import { serverTime } from "./server-clock.js";

/** Collections are listed at most this often, and for at most a tenth of the time. */
const LISTING = { minIntervalMs: 1000, intervalFactor: 10 };
/** How long one call reads on through batches that hold nothing for the job. */
const READ_MS = 3000;
const POLL_MS = 100;

export class OpaqueStream implements ChangeStream {
  private readonly position: OpaquePosition;
  private cursors: OpaqueCursor[];
  private nextListingAt = 0;
  private wasDrained = false;

  constructor(
    private readonly server: Server,
    private readonly job: Job,
    private readonly inScope: (namespace: Namespace) => boolean,
    position: string,
    private readonly waitMs: number,
  ) {
    this.position = JSON.parse(position) as OpaquePosition;
    this.cursors = this.position.streams.map(([watched, bookmark]) => new OpaqueCursor(server, watched, bookmark));
  }

  async next(limit: number): Promise<Changes> {
    // The server may answer at once when it has nothing, so the client waits between polls.
    if (this.wasDrained) await sleep(this.waitMs);
    const askedAt = Date.now();
    const present = await serverTime(this.server);
    const toLocal = (time: number): number => askedAt + Math.min(0, time - present);
    const { position } = this;

    const relisted = await this.relistIfDue(present);
    const each = Math.ceil(limit / Math.max(1, this.cursors.length));
    const { found, batches } = isEmpty(relisted) ? await this.readTo(present, each) : { found: relisted, batches: [] };

    const reached = this.cursors.reduce((least, cursor) => Math.min(least, cursor.reached), present);
    const known = Math.max(position.reached, reached);
    // A collection that is newer than the listing has no stream yet.
    position.reached = position.perCollection ? Math.min(known, position.listedAt) : known;
    position.streams = this.cursors.map(({ watched, bookmark }) => [watched, bookmark]);
    const firstTimes = batches.flatMap(([first]) => (first ? [timeOfEvent(first) ?? 0] : []));
    this.wasDrained = reached >= present && isEmpty(found);
    return {
      ...found,
      position: JSON.stringify(position),
      completeAt: toLocal(position.reached),
      oldestAt: firstTimes.length > 0 ? toLocal(Math.min(...firstTimes, position.reached)) : undefined,
      lagSeconds: Math.max(0, Math.floor((present - known) / 1000)),
      full: batches.some((events) => events.length >= each),
      drained: this.wasDrained,
    };
  }

  async close(): Promise<void> {
    await Promise.all(this.cursors.map((cursor) => cursor.close()));
  }

  /** Reads until there is something for the job, every stream has reached `present`, or the time is up. */
  private async readTo(present: number, limit: number): Promise<{ found: ClassifiedEvents; batches: Buffer[][] }> {
    const deadline = Date.now() + READ_MS;
    for (let [behind, round] = [this.cursors, 0]; ; round++) {
      const batches = await pMap(behind, (cursor) => this.read(cursor, limit, present), STREAMS_AT_ONCE);
      const found = classify(batches.flat(), this.inScope);
      behind = behind.filter((cursor) => cursor.reached < present);
      if (!isEmpty(found) || behind.length === 0 || Date.now() >= deadline) return { found, batches };
      if (round > 0 && batches.every((events) => events.length === 0)) await sleep(POLL_MS);
    }
  }

  private async read(cursor: OpaqueCursor, limit: number, present: number): Promise<Buffer[]> {
    try {
      return await cursor.next(limit, present);
    } catch (error) {
      // Changes are not recorded while streams are off, so enabling them again leaves a gap.
      if (isNotEnabled(error)) throw new BrokenStream("history_lost", notEnabled(this.server, this.job.source));
      const { database, collection } = cursor.watched;
      if (!database || !collection || !hasCode(error, Code.namespaceNotFound)) throw error;
      throw new BrokenStream("source_restructured", `${nameOf({ database, collection })} was dropped in the source.`);
    }
  }

  /** Returns how the collections have changed since they were last listed. */
  private async relistIfDue(present: number): Promise<ClassifiedEvents> {
    const { server, position } = this;
    const began = Date.now();
    if (began < this.nextListingAt) return changesBetween([], []);
    const listed = await listFollowed(server, this.job);
    this.nextListingAt = began + Math.max(LISTING.minIntervalMs, LISTING.intervalFactor * (Date.now() - began));
    const changes = changesBetween(position.listed, listed);
    if (position.perCollection) {
      const gone = new Set(changes.schemaChanges.map(({ namespace }) => nameOf(namespace)));
      const isGone = ({ watched }: OpaqueCursor): boolean => gone.has(nameOf(watched as Namespace));
      await Promise.all(this.cursors.filter(isGone).map((cursor) => cursor.close()));
      const added = changes.redefined.map(
        (watched) => new OpaqueCursor(server, watched, { startAt: position.listedAt }),
      );
      this.cursors = [...this.cursors.filter((cursor) => !isGone(cursor)), ...added];
    }
    [position.listed, position.listedAt] = [listed, present];
    return changes;
  }
}
