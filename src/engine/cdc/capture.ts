/** The capture step, which reads the change stream of an online job from before its plan until its sync step begins. */
import { setTimeout as sleep } from "node:timers/promises";
import { openerFor } from "../../connectors/registry.js";
import type { ChangeFeed, Changes } from "../../model/contracts/change-capture.js";
import { Problem, RetryableError } from "../../model/errors.js";
import { nameOf } from "../../model/selection.js";
import { hasReached } from "../../model/status.js";
import { Conflict } from "../../state/blobs.js";
import { type ActivityContext, checkUnmoved, DONE, MORE, STOP } from "../activity/context.js";
import type { ActivityResult } from "../activity/messages.js";
import { isCaptured } from "./captured-collections.js";
import { Capturer, newCapture, READ_PAUSE_MS } from "./capturer.js";
import { throwIfRestructured } from "./schema-changes.js";

const POLL_MS = 1000;
/** A worker runs only a few activities at once, so a call ends after this long to let others run. */
const CALL_MS = 20_000;

/** Opens only the source, so that a target that does not answer cannot keep the stream from being read. */
export function openChangeFeed(activity: ActivityContext): Promise<ChangeFeed> {
  const { job } = activity.record;
  checkUnmoved(activity.record);
  return activity.open("source", async () => (await openerFor(job, "source", "openChangeFeed"))(job));
}

/**
 * The stream position from which the run captures changes, and which its reads of the source include. The plan step and
 * the capture step begin together, and the first to ask decides.
 */
export async function startPosition({ run, record }: ActivityContext, feed: ChangeFeed): Promise<string> {
  if (!feed.isComplete) return feed.now();
  const blob = run.sync.captured.state();
  for (;;) {
    const stored = await blob.load();
    if (stored) return stored.from;
    // A run that an earlier release began has a position, and no capture yet.
    const start = (await run.plan())?.start ?? (await run.draft().load())?.start ?? (await feed.now());
    try {
      await blob.save(newCapture(start, Date.parse(record.startedAt)));
      return start;
    } catch (error) {
      if (!(error instanceof Conflict)) throw error;
    }
  }
}

export async function captureChanges(activity: ActivityContext): Promise<ActivityResult> {
  if (hasReached(activity.record.step, "sync")) return DONE;
  try {
    return await capture(activity);
  } catch (error) {
    // The plan explains better why a source cannot be followed. And a lost stream is resumed as a repair, which must
    // not begin before the target has been prepared.
    const isPermanent = error instanceof Problem && !(error instanceof RetryableError);
    if (!isPermanent || hasReached(activity.record.step, "copy")) throw error;
    await sleep(POLL_MS);
    return MORE;
  }
}

/** The sync step would stop the job for the same reason, but only after a copy that may take days. */
async function stopIfRestructured(activity: ActivityContext, changes: Changes["schemaChanges"]): Promise<void> {
  const record = await activity.recordIfWanted();
  if (!record || !hasReached(record.step, "copy") || hasReached(record.step, "sync")) return;
  const copied = (await activity.plan()).collections.filter(({ target }) => target.action !== "skip");
  const names = new Set(copied.map(({ source }) => nameOf(source)));
  throwIfRestructured(changes, (namespace) => names.has(nameOf(namespace)));
}

async function capture(activity: ActivityContext): Promise<ActivityResult> {
  const feed = await openChangeFeed(activity);
  // Cosmos DB keeps each document's latest change for ever, and reading its streams costs request units.
  if (!feed.isComplete) return DONE;
  await startPosition(activity, feed);
  const blob = activity.run.sync.captured.state();
  const state = await blob.load();
  if (!state || state.ended) return DONE;
  const planned = (await activity.run.plan())?.collections.filter(isCaptured).map(({ source }) => source);
  const collections = (planned ?? (await feed.definitions())).map(({ database, collection }) => ({
    database,
    collection,
  }));

  const capturer = new Capturer(activity, feed, blob, state);
  const endsAt = Date.now() + CALL_MS;
  try {
    for (let polledAt = Date.now(); ; ) {
      const { full, schemaChanges } = await capturer.read(collections);
      if (schemaChanges.length > 0) await stopIfRestructured(activity, schemaChanges);
      if (!full) await sleep(READ_PAUSE_MS);
      const isOver = activity.isOver || Date.now() >= endsAt;
      const saves = isOver || capturer.isSaveDue;
      if (!saves && Date.now() - polledAt < POLL_MS) continue;
      const record = await activity.recordIfWanted();
      polledAt = Date.now();
      // The sync step has taken over from the last save, and another would only conflict with its own.
      if (record && hasReached(record.step, "sync")) return DONE;
      if (saves || !record) await capturer.save();
      activity.progressed = true;
      if (!record) return STOP;
      if (isOver) return MORE;
    }
  } finally {
    await capturer.close();
  }
}
