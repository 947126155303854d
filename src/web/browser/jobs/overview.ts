/** The top of a job's page: errors and waits, its current step or result, its steps and its totals. */
import { describeAutoResume } from "../../../model/replies/auto-resume.js";
import { describeIncrement } from "../../../model/replies/increment-wording.js";
import { STEP_LABELS } from "../../../model/replies/wording.js";
import { hasReached, isFinished, type Status, type Step } from "../../../model/status.js";
import { type Child, h, type Tag } from "../dom.js";
import { bytes, counted, dateTime, duration, number, percent, timeOfDay } from "../format.js";
import { icon } from "../ui/icons.js";
import { figures, meter, notice } from "../ui/widgets.js";
import { documentsDone, hasOnlyExtras, headlineOf, progressOf, STEPS, skippedAll, stateOf } from "./labels.js";
import { reverseSummary } from "./reverse.js";
import { alertsOf, STREAM_ERRORS, syncAdvice, syncFigures } from "./sync.js";

export function overview(status: Status, steps: readonly Step[], secondsLeft: number | null): Child {
  const { error, retrying, waiting } = status;
  const { tone, live } = stateOf(status);
  const progress = isFinished(status.state) ? undefined : progressOf(status);
  const [headline, detail] = summaryOf(status, steps);
  const automatic = describeAutoResume(status, dateTime);
  return [
    error &&
      notice(
        "bad",
        error.refused ? "Refused before anything was written" : (STREAM_ERRORS[error.code] ?? "The job failed"),
        error.message,
      ),
    automatic && notice(live ? "plain" : "warn", "Automatic resume", automatic),
    live && waiting && notice("warn", waitTitle(waiting.since, retrying?.message === waiting.for), waiting.for),
    live && !waiting && retrying && notice("warn", "Retrying after an error", retrying.message),
    describeIncrement(status).map((text) => notice("plain", "Incremental load", text)),
    alertsOf(status).map(({ title, message }) => notice("warn", title, message)),
    h(
      "section.card.overview",
      { "aria-label": "Progress", class: tone },
      h(
        "div.now",
        {},
        h("div", {}, h("h2", {}, headline), h("p.muted", {}, detail)),
        live &&
          secondsLeft !== null &&
          h(
            "p.left",
            {},
            h("b", {}, roughly(secondsLeft)),
            status.step === "sync" ? " left to verify" : " left in this step",
          ),
      ),
      !isFinished(status.state) &&
        (progress || status.step !== "sync") &&
        meter(tone, progress ? percent(progress.done, progress.total) : 0, "This step", !progress),
      stepper(status, steps),
      totals(status),
    ),
  ];
}

function waitTitle(since: string, retries: boolean): string {
  const began = new Date(since);
  const when = Date.now() - began.getTime() < 12 * 3_600_000 ? timeOfDay(began) : dateTime(since);
  return retries ? `Retrying after an error since ${when}` : `Waiting since ${when}`;
}

function summaryOf(status: Status, steps: readonly Step[]): [headline: string, detail: string] {
  const { state, step, task, verification, collections, extraction, sync, error } = status;
  const ofReverse = status.reverseOf && !error && reverseSummary(status, headlineOf(status));
  if (ofReverse) return ofReverse;
  if (state === "succeeded") {
    if (skippedAll(status))
      return ["Nothing was copied", "The target already holds data, and the job was told to skip it."];
    const proof = {
      full: "Every document was compared byte for byte.",
      count: "The documents were counted, but not compared.",
      none: "The target acknowledged every write. Nothing was verified.",
    }[verification.level];
    const skipped = collections.filter((one) => one.state === "skipped").length;
    if (sync && skipped === 0)
      return ["Cut over: every change arrived", `${proof} Point your application at the target.`];
    if (skipped > 0) return [`Done, with ${counted(skipped, "collection")} skipped`, `Of the rest: ${proof}`];
    return [task === "verify" ? "No differences were found" : "Every document arrived", proof];
  }
  if (state === "incomplete") {
    const extras =
      " A repair deletes nothing. To delete them, run the job with Overwrite, or run verify --repair --delete-extras.";
    return [
      "The target does not match the source",
      shortfallsOf(status) + (hasOnlyExtras(status) && !status.online ? extras : ""),
    ];
  }

  if (step === "sync" && sync && !error) {
    if (state === "syncing") return [headlineOf(status), syncAdvice(sync, status.request)];
    const limit = "Resume catches up from the last checkpoint, if the source's oplog still holds it.";
    return [`${stateOf(status).label} while syncing`, `The target is not following the source. ${limit}`];
  }

  const progress = progressOf(status);
  const building = collections.filter(({ indexBuild }) => indexBuild).length;
  const counts = [
    step === "extract" && extraction && `${counted(extraction.rows, "row")} so far`,
    progress && `${number(progress.done)} of ${counted(progress.total, progress.unit)}`,
    step === "index" && building > 0 && `On ${counted(building, "collection")}`,
  ];
  const detail = counts.filter(Boolean).join(", ");
  if (stateOf(status).live) return [headlineOf(status), detail || `Step ${steps.indexOf(step) + 1} of ${steps.length}`];
  if (error?.refused) return ["Refused", "Fix the cause, then resume the job or plan it again."];
  const where = `${stateOf(status).label} while ${STEP_LABELS[step].toLowerCase()}`;
  if (error && STREAM_ERRORS[error.code])
    return [where, "Resume compares both ends, repairs what differs and syncs again."];
  return [where, `${detail ? `${detail}. ` : ""}Resume goes on from the last checkpoint.`];
}

function shortfallsOf({
  documents: { rejected },
  verification: { missing, extra, different },
  warnings,
}: Status): string {
  const found = Object.entries({ missing, different, extra }).flatMap(([kind, count]) =>
    count ? [`${number(count)} ${kind}`] : [],
  );
  const others = warnings.filter(({ shortfall }) => shortfall).length;
  // Separate sentences, since most rejects also count as missing and the two numbers must not be added.
  const sentences = [
    rejected > 0 && `The job rejected ${counted(rejected, "document")}.`,
    found.length > 0 && `Verification found ${found.join(", ")}.`,
    others > 0 && `See ${counted(others, "warning")} about what did not arrive.`,
  ];
  return sentences.filter(Boolean).join(" ");
}

/** Rounds an estimate, so that it does not change at every poll. */
function roughly(seconds: number): string {
  const grain = seconds < 60 ? 5 : 60;
  return `about ${duration(Math.max(1, Math.round(seconds / grain)) * grain)}`;
}

function stepper(status: Status, steps: readonly Step[]): Tag {
  const items = steps.map((step) => {
    const current = step === status.step && !isFinished(status.state);
    const done = !current && (isFinished(status.state) || hasReached(status.step, step));
    const props = { key: step, class: done && "done", "aria-current": current && "step", title: STEP_LABELS[step] };
    return h("li", props, h("span.dot", {}, done && icon("check")), h("span", {}, STEPS[step].label));
  });
  return h("ol.steps", { "aria-label": "Steps" }, items);
}

function totals(status: Status): Tag {
  const { task, documents, pace, verification, startedAt, finishedAt } = status;
  const until = stateOf(status).live ? Date.now() : Date.parse(finishedAt ?? "");
  return figures(
    ...syncFigures(status),
    {
      label: task === "copy" ? "Copied" : "Compared",
      value: number(documentsDone(task, status)),
      note: status.sync
        ? "before the sync"
        : documents.unchanged !== undefined && `${number(documents.unchanged)} unchanged`,
    },
    task !== "verify" && {
      label: "Rejected",
      value: number(documents.rejected),
      tone: documents.rejected > 0 && "bad",
    },
    verification.repaired > 0 && { label: "Written", value: number(verification.repaired) },
    verification.deleted > 0 && { label: "Deleted", value: number(verification.deleted) },
    status.step !== "sync" && { label: "Read", value: bytes(status.bytes) },
    pace && { label: "Request units", value: number(pace.requestUnits) },
    pace && {
      label: "Throttled batches",
      value: number(pace.throttled),
      note: pace.resent > 0 && `${number(pace.resent)} resent`,
    },
    until > 0 && {
      label: finishedAt ? "Took" : "Since the start",
      value: duration((until - Date.parse(startedAt)) / 1000),
    },
  );
}
