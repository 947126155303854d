/** The report of an assessment: which target to buy, what it costs and what breaks. */
import type { SourceAssessment, TargetAssessment } from "../assessment.js";
import { assumptionsOf, detailedTargets, recommendedIn } from "../replies/advice.js";
import { counted, dollars, duration, number, size } from "../replies/wording.js";
import { queryChart, queryTable, shardKeys } from "./advice.js";
import type { Content } from "./html.js";
import { page, type Verdict } from "./page.js";
import {
  badge,
  bars,
  code,
  figures,
  list,
  messages,
  note,
  paragraph,
  section,
  small,
  subsection,
  table,
} from "./parts.js";

export function assessmentReport(assessment: SourceAssessment): string {
  const { source, workload, targets, collections, warnings, assessedAt } = assessment;
  const best = recommendedIn(assessment);
  const detailed = detailedTargets(assessment);
  const { failing, failingWithJob, definitions } = best.breaks;
  const keys = new Map((detailed.at(-1) ?? best).collections.map((one) => [one.namespace, one]));
  const body = [
    figures(
      { label: "A month", value: monthlyOf(best), detail: best.size },
      {
        label: "The copy",
        value: duration(best.copy.seconds),
        detail: best.copy.usd !== null && dollars(best.copy.usd),
      },
      {
        label: "Queries to change",
        value: workload.shapes > 0 ? number(failingWithJob) : "Not known",
        detail: failing > failingWithJob && `The job fixes ${number(failing - failingWithJob)} more`,
        tone: failingWithJob > 0 && "bad",
      },
      { label: "Definitions lost", value: number(definitions), tone: definitions > 0 && "warn" },
      { label: "Data", value: size(source.bytes), detail: counted(source.documents, "document") },
    ),
    section("Not assessed in full", messages(warnings)),
    section(
      "The targets side by side",
      comparison(targets, best),
      subsection("Cost by the month", costs(targets, best)),
    ),
    section("Will the application work?", paragraph(workload.summary), queryChart(targets)),
    detailed.map((one) =>
      section(
        `What breaks on ${one.name}`,
        subsection("Obstacles to the copy", messages(one.refusals)),
        subsection("Queries", queryTable(one.queries)),
        subsection("Definitions and documents", messages(one.warnings)),
      ),
    ),
    section(
      `Shard keys on ${(detailed.at(-1) ?? best).name}`,
      shardKeys(collections.map((one) => ({ ...one, shardKey: null, ...keys.get(one.namespace) }))),
    ),
    section(
      "The source",
      paragraph(`${source.product}, with ${counted(collections.length, "collection")}. Nothing was written to it.`),
      table(
        collections.toSorted((a, b) => b.bytes - a.bytes),
        [
          ["Largest first", ({ namespace, type }) => [code(namespace), type !== "collection" && ` (${type})`]],
          ["Documents", ({ documents }) => number(documents), "right"],
          ["Size", ({ bytes }) => size(bytes), "right"],
          ["Operations a second", ({ operationsPerSecond: rate }) => rate?.toLocaleString("en-US") ?? "–", "right"],
        ],
      ),
    ),
    section("Assumptions", list(assumptionsOf(assessment))),
  ];
  const title = `Assessment of ${source.database ?? source.connection}`;
  return page(title, verdictOf(assessment, best), body, assessedAt);
}

function verdictOf({ recommendation, workload, warnings }: SourceAssessment, best: TargetAssessment): Verdict {
  const { failingWithJob, unknown, definitions, collectionsWithRejects } = best.breaks;
  const concerns = [
    best.refusals.length > 0 && "It cannot take the data or the load as they are.",
    failingWithJob > 0 && `The application must change first: ${counted(failingWithJob, "query shape")} would fail.`,
    collectionsWithRejects > 0 && `Documents of ${counted(collectionsWithRejects, "collection")} would be rejected.`,
    definitions > 0 && `Of the indexes, options and views, ${number(definitions)} would be lost or weakened.`,
    unknown > 0 && `${counted(unknown, "query shape")} could not be judged.`,
    workload.shapes === 0 && "No query was seen, so it is not known whether the application will work.",
    warnings.length > 0 && "Not everything could be assessed.",
  ].filter((concern) => concern !== false);
  return {
    tone: best.refusals.length > 0 ? "bad" : concerns.length > 0 ? "warn" : "good",
    headline: `Recommended: ${best.name}, ${best.size}`,
    text: [paragraph(recommendation.reason), list(concerns) || paragraph("Every query that was seen will run there.")],
  };
}

function monthlyOf({ monthlyUsd }: TargetAssessment): string {
  return monthlyUsd === null ? "No price" : dollars(monthlyUsd);
}

function comparison(targets: readonly TargetAssessment[], best: TargetAssessment): Content {
  return [
    table(targets, [
      ["Target", (one) => [one.name, one === best && [" ", badge("good", "Recommended")], small(one.size)]],
      ["A month", monthlyOf, "right"],
      ["The copy", ({ copy }) => [duration(copy.seconds), small(copy.usd !== null && dollars(copy.usd))], "right"],
      ["Failing queries", ({ breaks }) => number(breaks.failingWithJob), "right"],
      ["Unknown queries", ({ breaks }) => number(breaks.unknown), "right"],
      ["Definitions lost", ({ breaks }) => number(breaks.definitions), "right"],
      ["Collections with rejects", ({ breaks }) => number(breaks.collectionsWithRejects), "right"],
      ["Obstacles", ({ refusals }) => number(refusals.length), "right"],
    ]),
    note("Queries are counted by shape, with the indexes that the proposed job adds. Times and costs are estimates."),
  ];
}

function costs(targets: readonly TargetAssessment[], best: TargetAssessment): Content {
  if (targets.filter(({ monthlyUsd }) => monthlyUsd !== null).length < 2) return null;
  return bars(
    targets.map((one) => ({
      label: one.name,
      parts: [[one.monthlyUsd ?? 0, one === best ? "good" : "plain"]],
      text: monthlyOf(one),
    })),
  );
}
