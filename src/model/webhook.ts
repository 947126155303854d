/** A job's `notify`: its events, and the secrets in a webhook's URL. */
import querystring from "node:querystring";
import { engineIn } from "./connection-strings.js";

export const NOTIFY_EVENTS = ["failed", "incomplete", "ready", "succeeded"] as const;
export type NotifyEvent = (typeof NOTIFY_EVENTS)[number];

/** Shorter parts of a URL are ordinary words, such as "services" or "workflows". */
const MIN_TOKEN_LENGTH = 16;

/** `undefined` unless the connection string is an HTTP URL, and not that of a storage container. */
export function webhookIn(text: string): URL | undefined {
  return /^https?:\/\//i.test(text) && engineIn(text) === undefined && URL.canParse(text) ? new URL(text) : undefined;
}

/** Whoever knows a webhook's URL can post to it, and each service keeps its token in another part of it. */
export function webhookSecretsIn(text: string): string[] {
  const url = webhookIn(text);
  if (!url) return [];
  const rest = url.pathname + url.search;
  const tokens = [rest, ...rest.split(/[/?&=]/)].filter(({ length }) => length >= MIN_TOKEN_LENGTH);
  return [text, url.href, ...tokens, ...tokens.map((token) => querystring.unescape(token))];
}
