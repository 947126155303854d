/** The verdict that a run's report opens with. It claims no more than the run has checked. */
import { countDifferences } from "../replies/findings.js";
import { counted, number, STEP_LABELS } from "../replies/wording.js";
import type { Status } from "../status.js";
import type { Verdict } from "./page.js";
import { list, paragraph } from "./parts.js";

const UNFINISHED = {
  running: ["plain", "Still running"],
  syncing: ["plain", "Syncing, and not yet cut over"],
  paused: ["warn", "Paused before its end"],
  cancelled: ["warn", "Cancelled before its end"],
  failed: ["bad", "Failed before its end"],
} as const;

const CHECKED = {
  full: "The documents were compared with the source's, byte for byte.",
  count: "Only the numbers of documents were compared, and not their contents.",
  none: "The result was not verified.",
};

export function runVerdict(status: Status): Verdict {
  const { state, task, step, error, documents, verification, warnings } = status;
  const differences = countDifferences(verification);
  const lossesOf = (isAccepted: boolean): number =>
    new Set(warnings.flatMap(({ loss, accepted = false }) => (loss && accepted === isAccepted ? loss : []))).size;
  const [accepted, unaccepted] = [lossesOf(true), lossesOf(false)];
  const shortfalls = warnings.filter(({ shortfall, loss }) => shortfall && !loss).length;
  const findings = [
    documents.rejected > 0 && `The job rejected ${counted(documents.rejected, "document")}.`,
    differences > 0 && `Verification found ${counted(differences, "document")} missing, extra or different.`,
    accepted > 0 && `Accepted losses: ${number(accepted)}.`,
    unaccepted > 0 && `Losses that the job did not accept: ${number(unaccepted)}.`,
    shortfalls > 0 && `Other shortfalls, listed under the warnings: ${number(shortfalls)}.`,
  ].filter((finding) => finding !== false);

  if (state !== "succeeded" && state !== "incomplete") {
    const [tone, headline] = UNFINISHED[state];
    const progress = `It has reached the step "${STEP_LABELS[step]}", so these figures are not final.`;
    return { tone, headline, text: [error && paragraph(error.message), paragraph(progress), list(findings)] };
  }
  const skipped = status.collections.filter((one) => one.state === "skipped" && one.type !== "view").length;
  const text = [
    paragraph(CHECKED[verification.level], skipped > 0 && ` The job skipped ${counted(skipped, "collection")}.`),
    list(findings),
  ];
  if (state === "incomplete") return { tone: "bad", headline: "Incomplete: the target differs from the source", text };
  if (findings.length > 0) {
    return { tone: "warn", headline: `Succeeded, with ${unaccepted > 0 ? "losses" : "accepted losses"}`, text };
  }
  if (verification.level === "none") return { tone: "warn", headline: "Succeeded, without verification", text };
  if (skipped > 0) return { tone: "warn", headline: "Succeeded, with collections skipped", text };
  const outcome = task === "verify" ? "no difference was found" : "every document arrived";
  return { tone: "good", headline: `Succeeded: ${outcome}`, text };
}
