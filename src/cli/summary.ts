/** Formats a job's final summary, and the forecast that is printed before the copy. */

import type { Assessment } from "../model/assessment.js";
import { describeLimits } from "../model/rate-limits.js";
import { describeAutoResume } from "../model/replies/auto-resume.js";
import { countNamedDifferences } from "../model/replies/findings.js";
import { describeIncrement } from "../model/replies/increment-wording.js";
import { counted, INTERRUPTED, number } from "../model/replies/wording.js";
import { isFinished, type Reject, type Status, type Warning } from "../model/status.js";
import { duration, size, timestamp } from "./format.js";
import { describeEstimate } from "./plan.js";
import { describeRollback } from "./reverse.js";

export const RERUN_HINT = "Run the same command again to go on from the last checkpoint.";
const MAX_EXAMPLES = 5;
const MAX_WARNINGS = 20;

/** `resumeHint` says how to resume the job, and `flag` connects another command to the same app. */
export function summarise(
  status: Status,
  rejects: readonly Reject[],
  { resumeHint, flag }: { resumeHint: string; flag: string },
): string[] {
  const { documents, verification, warnings } = status;
  const nextSteps = status.reverseOf ? [] : status.nextSteps;
  const more = (count: number, line: string): string[] => (count > MAX_EXAMPLES ? [`  For all of them: ${line}`] : []);
  return [
    ...describeOutcome(status, resumeHint),
    ...(status.earlierError ? [`It had failed before: ${status.earlierError.message}`] : []),
    ...limitLines(status),
    ...describeIncrement(status),
    ...(isFinished(status.state) && !status.reverseOf
      ? [...describeChanges(status), describeVerification(status)]
      : []),
    ...verification.examples
      .slice(0, MAX_EXAMPLES)
      .map(({ kind, namespace, id }) => `  ${kind}: ${namespace} ${formatId(id)}`),
    ...more(countNamedDifferences(verification), `the dashboard, or GET /api/migrations/${status.id}/differences`),
    ...(documents.rejected > 0 ? [`Rejected: ${counted(documents.rejected, "document")}.`] : []),
    ...rejects.slice(0, MAX_EXAMPLES).map(({ namespace, id, reason }) => `  ${namespace} ${formatId(id)}: ${reason}`),
    ...more(documents.rejected, `cosmoferry rejects ${status.id} ${flag}`),
    ...(status.task === "copy" && status.state === "incomplete" && !status.online && documents.rejected > 0
      ? ["  After a fix, add --retry to the same command."]
      : []),
    ...warningLines(warnings),
    // A plain MongoDB target has one next step, switching the connection string, which is not worth printing.
    ...(nextSteps.length > 1 ? ["Next:", ...nextSteps.map(({ topic, advice }) => `  ${topic}: ${advice}`)] : []),
  ];
}

/** The plan's estimate and warnings, printed early so that the user can still stop the job. */
export function forecast({ estimates, secondsAtLimits, warnings }: Assessment): string[] {
  if (!estimates) {
    const limited = secondsAtLimits ? [`At its read limits, expect at least ${duration(secondsAtLimits)}.`] : [];
    return [...limited, ...warningLines(warnings)];
  }
  const { today, boosted, recommended } = estimates;
  const expected = boosted ?? today;
  const faster = recommended && expected.seconds > 60 && recommended.seconds < expected.seconds / 2;
  return [
    `Expect ${describeEstimate(expected)}.${faster ? ` With a boost: ${describeEstimate(recommended)}.` : ""}`,
    ...warningLines(warnings),
  ];
}

/** The invitation to cut over, after what the target lacks. */
export function cutoverHint({ id, warnings, documents: { rejected } }: Status, flag: string): string[] {
  return [
    ...warningLines(warnings.filter(({ loss, shortfall }) => loss || shortfall)),
    ...(rejected > 0
      ? [`Rejected: ${counted(rejected, "document")}. To list them: cosmoferry rejects ${id} ${flag}`]
      : []),
    `Following the source. To finish, stop its writers and run: cosmoferry cutover ${id} ${flag}`,
    "To see the downtime and the losses while they still run, add --dry-run.",
  ];
}

export function limitLines({ limits }: Status): string[] {
  return limits ? [`Limited to ${describeLimits(limits)}.`] : [];
}

function describeWarning({ message, loss, accepted }: Warning): string {
  return `Warning: ${message}${loss ? ` [${accepted ? "accepted " : ""}${loss}]` : ""}`;
}

function warningLines(warnings: readonly Warning[]): string[] {
  const more = warnings.length - MAX_WARNINGS;
  const shown = warnings.slice(0, MAX_WARNINGS).map(describeWarning);
  return more > 0 ? [...shown, `… and ${more} more, which --json shows.`] : shown;
}

function describeOutcome(status: Status, resumeHint: string): string[] {
  const { state, task, documents, bytes, collections, error, startedAt, finishedAt, attempt } = status;
  const progress =
    status.step === "extract"
      ? " while reading the source"
      : ` after ${number(documents.copied)} of ${counted(documents.total, "document")}`;
  const soFar = task === "copy" && !status.reverseOf ? progress : "";
  if (state === "paused") return [`Paused${soFar}. ${resumeHint}`];
  if (state === "cancelled") return [`Cancelled${soFar}. What was copied stays on the target.`];
  if (error?.refused) return [`Refused: ${error.message}`];
  if (error) {
    const automatic = describeAutoResume(status, timestamp);
    const hint =
      error.code === INTERRUPTED.code || status.autoResume?.at ? resumeHint : `Fix that first. ${resumeHint}`;
    return [`Failed${soFar}: ${error.message}`, ...(automatic ? [automatic] : []), hint];
  }

  if (status.reverseOf) return describeRollback(status);

  const included = collections.filter((collection) => collection.state !== "skipped");
  const views = included.filter(({ type }) => type === "view").length;
  const where = counted(included.length - views, "collection") + (views > 0 ? ` and ${counted(views, "view")}` : "");
  const what = `${counted(task === "copy" ? documents.copied : documents.total, "document")} (${size(bytes)})`;
  const seconds = (Date.parse(finishedAt ?? startedAt) - Date.parse(startedAt)) / 1000;
  const time = attempt > 1 ? counted(attempt, "attempt") : duration(seconds);
  const result = state === "succeeded" ? "Succeeded" : "Incomplete";
  return [`${result}: ${task === "copy" ? "copied" : "compared"} ${what} of ${where} in ${time}.`];
}

function describeChanges({
  task,
  documents: { unchanged },
  sync,
  verification: { repaired, deleted },
}: Status): string[] {
  if (sync) return [`Cut over after ${counted(sync.changes, "change")}.`];
  if (unchanged !== undefined)
    return [`Wrote ${number(repaired)}, deleted ${number(deleted)}; ${number(unchanged)} were unchanged.`];
  if (task === "copy") return deleted > 0 ? [`Deleted ${number(deleted)} that the source no longer has.`] : [];
  if (task === "verify") return [];
  return [`Repaired ${counted(repaired, "document")}${task === "mirror" ? ` and deleted ${number(deleted)}` : ""}.`];
}

function describeVerification({ verification: { level, missing, extra, different } }: Status): string {
  const counts = `${number(missing ?? 0)} missing, ${extra === null ? "extras not counted" : `${number(extra)} extra`}`;
  if (level === "full") return `Verified byte for byte: ${counts}, ${number(different ?? 0)} different.`;
  return level === "count" ? `Verified by count only: ${counts}.` : "Not verified.";
}

function formatId(id: unknown): string {
  const text = JSON.stringify(id);
  return `_id ${text.length > 120 ? `${text.slice(0, 119)}…` : text}`;
}
