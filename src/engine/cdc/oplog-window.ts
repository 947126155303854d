/** Warns, while there is still time, when the job's position nears the end of the source's oplog window. */
import type { ChangeCapture, ChangeFeed } from "../../model/contracts/change-capture.js";
import { hasReached } from "../../model/status.js";
import { updateJob } from "../../state/jobs.js";
import type { ActivityContext } from "../activity/context.js";
import { instanceIdOf } from "../activity/messages.js";

const CODE = "oplog_window";
/** The share of the window by which the job must be behind to be warned. */
const WARNING_THRESHOLD = 0.5;
const CACHE_MS = 15_000;

/** Recent answers by attempt and step, since every lane and every batch asks. */
const cache = new Map<string, number | null>();

function keyOf({ call }: ActivityContext): string {
  return `${instanceIdOf(call)} ${call.step}`;
}

/** For the steps before the job has begun to apply changes. */
export async function watchWindowFromStart(activity: ActivityContext): Promise<void> {
  if (!activity.record.job.online || hasReached(activity.record.step, "sync") || cache.has(keyOf(activity))) return;
  const { source } = await activity.endpoints();
  const position = (await activity.run.sync.captured.state().load())?.position ?? (await activity.plan()).start;
  await watchWindow(activity, source.changes as ChangeCapture, position as string);
}

/** Returns the window in seconds, or `null` if the source does not report it. */
export async function watchWindow(
  activity: ActivityContext,
  capture: ChangeFeed,
  position: string,
): Promise<number | null> {
  const key = keyOf(activity);
  const known = cache.get(key);
  if (known !== undefined) return known;

  const window = await capture.window(position);
  const near = window !== undefined && window.behindSeconds >= WARNING_THRESHOLD * window.seconds;
  const message = `The job is ${window?.behindSeconds} s behind the source, whose oplog holds about ${window?.seconds} s. If it falls further, it must compare everything again. Enlarge the oplog with replSetResizeOplog, or give the target more throughput.`;
  await updateJob(activity.call.id, ({ notes }) => {
    const others = notes.filter(({ code }) => code !== CODE);
    if (near) return { notes: [...others, { code: CODE, message }] };
    return others.length < notes.length ? { notes: others } : undefined;
  });
  cache.set(key, window?.seconds ?? null);
  setTimeout(() => cache.delete(key), CACHE_MS).unref();
  return window?.seconds ?? null;
}
