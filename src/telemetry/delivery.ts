/** Queues notifications and sends them. One leaves the outbox only after its webhook has answered, or a day of tries. */
import type { Publish } from "../model/events.js";
import type { Warning } from "../model/status.js";
import { type Notification, type Outbox, updateOutbox } from "../state/outbox.js";
import { post, timeoutMs } from "./webhook.js";

const FIRST_WAIT_MS = 1000;
const MAX_WAIT_MS = 3_600_000;
/** With the back-off, these span about a day. */
const MAX_FAILURES = 36;
const MAX_PENDING = 200;
const KEYS_KEPT = 50;
/** What is left after this long waits for the next round. */
const MAX_ROUND_MS = 60_000;

/** Each id's latest round in this process. */
const rounds = new Map<string, Promise<void>>();

/** Does nothing if the key has been queued before. */
export async function enqueue(
  id: string,
  notification: Omit<Notification, "failures" | "dueAt">,
  publish?: Publish,
): Promise<void> {
  let dropped: Outbox["dropped"];
  await updateOutbox(id, ({ pending, queued }) => {
    dropped = undefined;
    if (queued.includes(notification.key)) return undefined;
    const oldest = pending.length >= MAX_PENDING ? pending[0] : undefined;
    dropped = oldest && { event: oldest.event, connection: oldest.connection, cause: oldest.cause };
    return {
      pending: [...pending.slice(oldest ? 1 : 0), { ...notification, failures: 0, dueAt: Date.now() }],
      // A run that could not start has no attempt and is never queued again. Its keys would evict those that matter.
      queued: notification.status.attempt === 0 ? queued : [...queued, notification.key].slice(-KEYS_KEPT),
      ...(dropped && { dropped }),
    };
  });
  if (dropped)
    publish?.({ event: "notification", job: id, of: dropped.event, result: "dropped", cause: dropped.cause });
}

export function isDue({ dueAt }: Notification): boolean {
  return dueAt <= Date.now();
}

/** Tries each selected notification once, oldest first, and leaves a webhook alone after its first failure. */
export function deliver(id: string, publish?: Publish, select = isDue): Promise<void> {
  const run = (): Promise<void> => sendRound(id, publish, select);
  const round: Promise<void> = (rounds.get(id)?.then(run, run) ?? run()).finally(() => {
    if (rounds.get(id) === round) rounds.delete(id);
  });
  rounds.set(id, round);
  return round;
}

async function sendRound(id: string, publish: Publish | undefined, select: typeof isDue): Promise<void> {
  const failing = new Set<string>();
  for (const deadline = Date.now() + MAX_ROUND_MS; Date.now() < deadline; ) {
    const next = await take(id, (one) => !failing.has(one.connection) && select(one));
    if (!next) return;
    const { key, event, connection } = next;
    const { cause, retryAfterMs = 0 } = (await post(id, next)) ?? {};
    const failures = next.failures + 1;
    const result = cause === undefined ? "delivered" : failures < MAX_FAILURES ? "failed" : "dropped";
    const dueAt = Date.now() + Math.min(Math.max(FIRST_WAIT_MS * 2 ** next.failures, retryAfterMs), MAX_WAIT_MS);
    await updateOutbox(id, ({ pending }) => {
      if (!pending.some((one) => one.key === key)) return undefined;
      if (result === "failed") {
        const postponed = (one: Notification): Notification => {
          if (one.key === key) return { ...one, failures, cause, dueAt };
          return retryAfterMs > 0 && one.connection === connection
            ? { ...one, dueAt: Math.max(one.dueAt, dueAt) }
            : one;
        };
        return { pending: pending.map(postponed) };
      }
      const dropped = result === "dropped" ? { event, connection, cause } : undefined;
      return { pending: pending.filter((one) => one.key !== key), dropped };
    });
    publish?.({ event: "notification", job: id, of: event, result, cause });
    if (cause !== undefined) failing.add(connection);
  }
}

async function take(id: string, select: typeof isDue): Promise<Notification | undefined> {
  let taken: Notification | undefined;
  await updateOutbox(id, ({ pending }) => {
    taken = pending.find(select);
    const dueAt = Date.now() + timeoutMs() + FIRST_WAIT_MS;
    return taken && { pending: pending.map((one) => (one === taken ? { ...one, dueAt } : one)) };
  });
  return taken;
}

/** When the next try is due, in epoch milliseconds. */
export function nextTryIn(outbox: Outbox | undefined): number | undefined {
  return outbox?.pending.length ? Math.min(...outbox.pending.map(({ dueAt }) => dueAt)) : undefined;
}

export function deliveryWarning(outbox: Outbox | undefined): Warning | undefined {
  const failed = outbox?.pending.findLast(({ failures }) => failures > 0);
  const { event, connection, cause = "" } = failed ?? outbox?.dropped ?? {};
  if (!event) return undefined;
  const next = failed ? "It is kept, and will be sent again." : "It was given up.";
  const message = `The webhook ${connection} has not accepted the notification "${event}". ${cause} ${next}`;
  return { code: "notify_failed", message };
}
