/** Captures the waiting changes before the sync step backs off, so that an outage of the target may outlast the oplog. */
import { setTimeout as sleep } from "node:timers/promises";
import type { ChangeFeed } from "../../model/contracts/change-capture.js";
import type { Namespace } from "../../model/selection.js";
import { continuesFrom } from "../../state/captured.js";
import { appliedUntil } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { MAX_LAG } from "./backlog.js";
import { Capturer, newCapture } from "./capturer.js";

const CAPTURE_MS = 20_000;
/** The source may be the one that is away, and then the retry must not wait for it twice. */
const READ_MS = 3000;

export async function captureBeforeRetry(
  activity: ActivityContext,
  feed: ChangeFeed,
  collections: readonly Namespace[],
): Promise<void> {
  if (!feed.isComplete || activity.monitor.waits.stopped) return;
  const blob = activity.run.sync.captured.state();
  const stored = await blob.load();
  const saved = await activity.run.sync.state().load();
  const isBehind = saved && Date.now() - appliedUntil(saved) >= MAX_LAG.minMs;
  const fresh = isBehind ? newCapture(saved.position, appliedUntil(saved)) : undefined;
  const state = continuesFrom(stored, saved?.position) ? stored : fresh;
  if (!state) return;

  const capturer = new Capturer(activity, feed, blob, state);
  let reading: Promise<{ full: boolean }> | undefined;
  try {
    for (const endsAt = Date.now() + CAPTURE_MS; ; ) {
      reading = capturer.read(collections);
      const changes = await Promise.race([reading, sleep(READ_MS, undefined, { ref: false })]);
      const isLast = !changes?.full || Date.now() >= endsAt;
      if (isLast || capturer.isSaveDue) await capturer.save();
      if (isLast) return;
    }
  } finally {
    void Promise.allSettled([reading]).then(() => capturer.close());
  }
}
