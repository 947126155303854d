/** Shows an assessment: the recommendation, the targets side by side, and what breaks on the chosen one. */
import type { JudgedQuery, SourceAssessment, TargetAssessment } from "../../../model/assessment.js";
import { assumptionsOf, QUERY_VERDICTS, recommendedIn } from "../../../model/replies/advice.js";
import { dollars } from "../../../model/replies/wording.js";
import { type Child, h } from "../dom.js";
import { duration, number } from "../format.js";
import { Pager } from "../ui/pager.js";
import { Warnings } from "../ui/warnings.js";
import { badge, card, name, notice, table } from "../ui/widgets.js";

const MAX_NOTICES = 5;
const MAX_SHAPE_LENGTH = 300;
const TONES = { works: "good", fans_out: "warn", unknown: "plain", fails: "bad" } as const;

export class AssessmentResult {
  chosen: TargetAssessment;
  private readonly pager = new Pager<JudgedQuery>("queries", 10, (one) => one.namespace + JSON.stringify(one.shape));
  private readonly warnings = new Warnings();

  constructor(readonly assessment: SourceAssessment) {
    this.chosen = recommendedIn(assessment);
  }

  comparison(): Child {
    const { recommendation, targets, warnings } = this.assessment;
    const best = recommendedIn(this.assessment);
    const columns = { Target: "lead", "What breaks": "wide", "The copy": "figure", "A month": "figure" };
    const rows = targets.map((one) => ({ key: one.target, cells: cellsOf(one) }));
    return [
      notice(
        best.refusals.length > 0 ? "bad" : "good",
        `Recommended: ${best.name}, ${best.size}`,
        recommendation.reason,
      ),
      warnings.slice(0, MAX_NOTICES).map(({ message }) => notice("warn", "Not assessed in full", message)),
      warnings.length > MAX_NOTICES &&
        h("p.hint", {}, `${number(warnings.length - MAX_NOTICES)} more gaps are in the report.`),
      card("Targets", h("span.hint", {}, "Estimates"), table("collections", columns, rows)),
    ];
  }

  details(): Child {
    const { chosen, assessment } = this;
    const { items, search, footer } = this.pager.page(chosen.queries);
    const columns = { Query: "lead", "Why, and the fix": "wide", Seen: "figure", Verdict: "end" };
    const rows = items.map((query, at) => ({ key: String(at), cells: queryCells(query) }));
    return [
      chosen.refusals.slice(0, MAX_NOTICES).map(({ message }) => notice("bad", `Obstacle on ${chosen.name}`, message)),
      card(
        `Queries on ${chosen.name}`,
        search,
        h("div.fields", {}, h("p.hint", {}, assessment.workload.summary)),
        rows.length > 0 && table("collections", columns, rows),
        footer,
      ),
      this.warnings.render(chosen.warnings),
      h(
        "details.card",
        {},
        h("summary", {}, "Assumptions"),
        h(
          "div.fields",
          {},
          assumptionsOf(assessment).map((text) => h("p", {}, text)),
        ),
      ),
    ];
  }
}

function cellsOf({ name: title, size, monthlyUsd, copy, breaks, refusals }: TargetAssessment): Child[] {
  const counts = Object.entries({
    Obstacles: refusals.length,
    "Failing queries": breaks.failingWithJob,
    "Unknown queries": breaks.unknown,
    "Definitions lost": breaks.definitions,
    "Collections with rejects": breaks.collectionsWithRejects,
  }).flatMap(([label, count]) => (count > 0 ? `${label}: ${number(count)}` : []));
  return [
    [h("strong", {}, title), h("small", {}, size)],
    counts.join(". ") || "Nothing that was seen",
    [duration(copy.seconds), copy.usd !== null && h("small", {}, dollars(copy.usd))],
    monthlyUsd === null ? "No price" : dollars(monthlyUsd),
  ];
}

function queryCells({
  namespace,
  operation,
  shape,
  count,
  verdict,
  withJob = verdict,
  reason,
  fix,
}: JudgedQuery): Child[] {
  const text = JSON.stringify(shape);
  return [
    [
      name(namespace),
      h("small", {}, `${operation} ${text.slice(0, MAX_SHAPE_LENGTH)}${text.length > MAX_SHAPE_LENGTH ? "…" : ""}`),
    ],
    [reason, fix && h("small", {}, fix)],
    number(count),
    verdict === "fails" && withJob !== "fails"
      ? badge("active", "Fixed by the job")
      : badge(TONES[withJob], QUERY_VERDICTS[withJob]),
  ];
}
