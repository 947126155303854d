/** A notification's sentence, and the body of its POST. */
import { describeAutoResume } from "../model/replies/auto-resume.js";
import { counted, number } from "../model/replies/wording.js";
import type { Status } from "../model/status.js";
import type { NotifyEvent } from "../model/webhook.js";
import type { Notification } from "../state/outbox.js";

/** Teams takes messages of up to 28 KB. */
const MAX_STATUS_BYTES = 16_000;
const MAX_CAUSE_LENGTH = 800;
const WARNINGS_KEPT = 5;
const SLACK = /(^|\.)slack(-gov)?\.com$/;

export function sentenceFor(event: NotifyEvent, status: Status): string {
  const { id, step, documents, verification, error, warnings, reverseOf } = status;
  const job = `Cosmoferry job ${id}`;
  if (event === "ready") return `${job} is ready for ${reverseOf ? "a rollback" : "cutover"}.`;
  if (event === "failed") {
    const cause = `${job} ${error?.refused ? "was refused" : `failed at the step "${step}"`}: ${shortened(error?.message)}`;
    return [cause, describeAutoResume(status, String) ?? []].flat().join(" ");
  }
  if (event === "succeeded") {
    return `${job} succeeded${reverseOf ? ", and has rolled back" : ` with ${counted(documents.total, "document")}`}.`;
  }
  const { missing, different, extra } = verification;
  const counts = Object.entries({ rejected: documents.rejected, missing, different, extra })
    .flatMap(([kind, count]) => (count ? [`${number(count)} ${kind}`] : []))
    .join(", ");
  const shortfall = warnings.find(({ shortfall, loss, accepted }) => shortfall || (loss && !accepted));
  return `${job} ended incomplete: ${counts ? `${counts}, of ${counted(documents.total, "document")}.` : shortened(shortfall?.message)}`;
}

/** Leaves out the long lists of a status that would be too large. */
export function trimmed(status: Status): Status {
  const fits = (one: Status): boolean => Buffer.byteLength(JSON.stringify(one)) <= MAX_STATUS_BYTES;
  if (fits(status)) return status;
  const { warnings, verification, sync, error } = status;
  const short = {
    ...status,
    ...{ collections: [], nextSteps: [], verification: { ...verification, examples: [] } },
    warnings: warnings.slice(0, WARNINGS_KEPT),
    error: error && { ...error, message: shortened(error.message) },
    ...(sync?.losses && { sync: { ...sync, losses: sync.losses.slice(0, WARNINGS_KEPT) } }),
  };
  return fits(short) ? short : { ...short, warnings: [] };
}

/**
 * Slack shows `text`, and reads `attachments` as its own. A Teams workflow shows only the Adaptive Cards among the
 * `attachments`, and has no fixed host, so every other webhook gets one. Neither reads the sentence as markup.
 */
export function bodyOf(id: string, { event, text, status }: Notification, { hostname }: URL): object {
  // Brackets that are apart make no Markdown link, and braces no date in a card.
  const plain = text.replace(/\p{Cc}+/gu, " ").replace(/\](?=\()|\{(?=\{)/g, "$& ");
  const escaped = plain.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const body = { event, id, text: escaped, status, mrkdwn: false };
  if (SLACK.test(hostname)) return { ...body, unfurl_links: false, unfurl_media: false };
  const content = {
    $schema: "http://adaptivecards.io/schemas/adaptive-card.json",
    type: "AdaptiveCard",
    version: "1.2",
    body: [{ type: "RichTextBlock", inlines: [{ type: "TextRun", text: plain }] }],
  };
  const card = { contentType: "application/vnd.microsoft.card.adaptive", contentUrl: null, content };
  return { ...body, type: "message", attachments: [card] };
}

function shortened(message = "see its status."): string {
  return message.length > MAX_CAUSE_LENGTH ? `${[...message].slice(0, MAX_CAUSE_LENGTH).join("")}…` : message;
}
