/** A schedule's run history: a coloured mark for each run, which expands to a table. */
import type { Schedule, ScheduledRun } from "../../../model/schedule.js";
import { type Child, h, type Tag } from "../dom.js";
import { counted, dateTime, duration, number } from "../format.js";
import { stateOf } from "../jobs/labels.js";
import { badge, table } from "../ui/widgets.js";
import { routes } from "../view.js";

export function runsOf({ id, job, runs }: Schedule): Tag {
  // A run's record does not list its collections, so one that skipped them all looks like one that found no rows.
  const idle =
    job.mode === "ignore" ? "Nothing was copied: the target held data, or the source none" : "Nothing to copy";
  const [latest] = runs;
  if (!latest) return h("p.runs.muted", {}, "It has not run yet.");
  const marks = runs.toReversed().map((run) => h("i", { class: stateOf(run).tone }));
  // Runs share one job id, so only the latest that started has a page to link to.
  const linked = runs.find(({ verification }) => verification !== null);
  const rows = runs.map((run) => ({ key: run.startedAt, cells: cellsOf(run, run === linked && routes.job(id), idle) }));
  return h(
    "details",
    {},
    h(
      "summary.runs",
      {},
      `${counted(runs.length, "run")}, the latest ${latest.state}`,
      h("span.marks", { "aria-hidden": "true" }, marks),
    ),
    table("history", { Started: "lead", Outcome: "wide", Documents: "figure", State: "end" }, rows),
  );
}

function cellsOf(run: ScheduledRun, href: string | false, idle: string): Child[] {
  const { startedAt, finishedAt, trigger, documents, verification, error } = run;
  const { tone, label } = stateOf(run);
  const { repaired: written, deleted, missing, different, extra } = verification ?? {};
  const counts = Object.entries({
    written,
    deleted,
    unchanged: documents.unchanged,
    rejected: documents.rejected,
    missing,
    different,
    extra,
  });
  const isIdle = run.state === "succeeded" && documents.total === 0;
  const outcome = [
    ...(isIdle ? [idle] : []),
    ...(finishedAt ? [`Took ${duration((Date.parse(finishedAt) - Date.parse(startedAt)) / 1000)}`] : []),
    ...counts.flatMap(([what, count]) => (count ? [`${number(count)} ${what}`] : [])),
  ];
  return [
    [
      href ? h("a.link", { href }, dateTime(startedAt)) : dateTime(startedAt),
      h("small", {}, trigger === "manual" ? "On request" : "On schedule"),
    ],
    error?.message ?? outcome.join(", "),
    isIdle ? "–" : [number(documents.copied), h("small", {}, `of ${number(documents.total)}`)],
    badge(tone, label),
  ];
}
