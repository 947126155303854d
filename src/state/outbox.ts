/** `outbox/<id>.json`: the notifications of a job or schedule that its webhook has not yet accepted. */
import type { Status } from "../model/status.js";
import type { NotifyEvent } from "../model/webhook.js";
import * as blobs from "./blobs.js";
import { retryOnConflict } from "./contention.js";

export interface Notification {
  /** Names the occasion, so that each is queued once. */
  key: string;
  /** The name of the webhook's connection. Its URL is never stored. */
  connection: string;
  event: NotifyEvent;
  text: string;
  status: Status;
  /** The tries that have failed, and the cause of the last. */
  failures: number;
  cause?: string;
  /** Epoch milliseconds. A sender moves it past its time-out, so that no other sends meanwhile. */
  dueAt: number;
}

export interface Outbox {
  /** Oldest first. */
  pending: Notification[];
  /** The keys that were queued most recently. */
  queued: string[];
  /** The last notification that was given up. It is cleared when the webhook accepts another. */
  dropped?: Pick<Notification, "event" | "connection" | "cause"> | undefined;
}

const PREFIX = "outbox/";

export const outboxName = (id: string): string => `${PREFIX}${id}.json`;

export async function readOutbox(id: string): Promise<Outbox | undefined> {
  return (await blobs.read<Outbox>(outboxName(id)))?.value;
}

export async function outboxIds(): Promise<string[]> {
  return (await blobs.list(PREFIX)).map((name) => name.slice(PREFIX.length, -".json".length));
}

/** Retries on a conflict. If `change` returns `undefined`, nothing is written. */
export function updateOutbox(id: string, change: (outbox: Outbox) => Partial<Outbox> | undefined): Promise<void> {
  return retryOnConflict(async () => {
    const stored = await blobs.read<Outbox>(outboxName(id));
    const outbox = stored?.value ?? { pending: [], queued: [] };
    const changes = change(outbox);
    if (changes) await blobs.write(outboxName(id), { ...outbox, ...changes }, { replaces: stored?.etag ?? null });
  });
}
