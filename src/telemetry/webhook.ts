/** Posts one notification. No result quotes the URL, the reply or a library's message, since any may hold the secret. */
import querystring from "node:querystring";
import { connectionNamed, invalidConnection } from "../model/connections.js";
import { millisecondsIn } from "../model/durations.js";
import { Refusal } from "../model/errors.js";
import type { Job } from "../model/schema.js";
import { webhookIn } from "../model/webhook.js";
import type { Notification } from "../state/outbox.js";
import { bodyOf } from "./message.js";

/** An Office 365 connector answers 200 even if Teams has refused the message. */
const CONNECTOR_FAILURE = /^(Webhook message delivery failed|Microsoft Teams endpoint returned HTTP error)/;

export interface Undelivered {
  /** A whole sentence. */
  cause: string;
  retryAfterMs?: number;
}

export function timeoutMs(): number {
  return Math.ceil(millisecondsIn("COSMOFERRY_NOTIFY_SECONDS", 10));
}

/** Refuses a job whose notifications could never be sent. */
export function checkNotify({ notify }: Job): void {
  if (notify) urlOf(notify.connection);
}

/** Returns `undefined` if the webhook has accepted the notification. */
export async function post(id: string, notification: Notification): Promise<Undelivered | undefined> {
  try {
    const url = urlOf(notification.connection);
    const headers: Record<string, string> = { "content-type": "application/json" };
    if (url.username || url.password) {
      headers.authorization = `Basic ${Buffer.from(querystring.unescape(`${url.username}:${url.password}`)).toString("base64")}`;
    }
    const response = await fetch(url.origin + url.pathname + url.search, {
      ...{ method: "POST", headers, body: JSON.stringify(bodyOf(id, notification, url)) },
      redirect: "manual",
      signal: AbortSignal.timeout(timeoutMs()),
    });
    const start = await startOf(response);
    if (response.ok) return CONNECTOR_FAILURE.test(start) ? { cause: "Teams refused the message." } : undefined;
    const redirect = response.status < 400 ? ", and redirects are not followed" : "";
    const retryAfterMs = 1000 * (Number(response.headers.get("retry-after")) || 0);
    return { cause: `It answered HTTP ${response.status}${redirect}.`, retryAfterMs };
  } catch (error) {
    if (error instanceof Refusal) return { cause: error.message };
    const { name, cause } = error as { name?: string; cause?: { code?: unknown } };
    if (name === "TimeoutError") return { cause: `It did not answer within ${timeoutMs() / 1000} s.` };
    return { cause: `It could not be reached${/^[A-Z_]+$/.test(String(cause?.code)) ? ` (${cause?.code})` : ""}.` };
  }
}

function urlOf(name: string): URL {
  const connection = connectionNamed(name);
  const url = webhookIn(connection.uri);
  if (url) return url;
  throw invalidConnection(connection, 'is not the URL of a webhook, which "notify" needs. It starts with https://.');
}

/** Reads no more than the first chunk, since a reply can be endless. */
async function startOf({ body }: Response): Promise<string> {
  const reader = body?.getReader();
  const chunk = await reader?.read().catch(() => undefined);
  await reader?.cancel().catch(() => undefined);
  return new TextDecoder().decode(chunk?.value);
}
