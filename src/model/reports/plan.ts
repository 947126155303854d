/** The report of a plan: whether a job can run, its time and cost, and what it would lose. */
import type { Assessment, CollectionAssessment, Estimates } from "../assessment.js";
import { counted, dollars, duration, number, PRODUCTS, size } from "../replies/wording.js";
import { queryChart, queryTable, shardKeys } from "./advice.js";
import type { Content } from "./html.js";
import { lossTable } from "./losses.js";
import { page, type Verdict } from "./page.js";
import { type Bar, badge, bars, code, figures, list, messages, paragraph, section, small, table } from "./parts.js";

const ACTIONS: Record<CollectionAssessment["action"], Parameters<typeof badge>> = {
  create: ["good", "New"],
  keep: ["grey", "Exists"],
  clear: ["bad", "Emptied first"],
  recreate: ["bad", "Dropped first"],
  refresh: ["warn", "Refreshed"],
  skip: ["grey", "Skipped"],
};

const deletes = ({ action }: CollectionAssessment): boolean => ["clear", "recreate", "refresh"].includes(action);

export function planReport(plan: Assessment, id: string | undefined, madeAt: string): string {
  const { target, documents, bytes, estimates, secondsAtLimits = 0, collections, warnings, queries = [] } = plan;
  const expected = estimates?.boosted ?? estimates?.today;
  const seconds = Math.max(expected?.seconds ?? 0, secondsAtLimits);
  const body = [
    figures(
      { label: "Documents", value: number(documents), detail: size(bytes) },
      { label: "Collections", value: number(collections.length) },
      seconds > 0 && { label: "Time", value: duration(seconds), detail: "or more" },
      estimates &&
        expected && { label: "Cost", value: dollars(expected.usd), detail: `${number(estimates.requestUnits)} RU` },
    ),
    section("Why it would be refused", messages(plan.refusals)),
    section("What the target would lack", lossTable(warnings)),
    section("Warnings", messages(warnings.filter(({ loss }) => !loss))),
    section("Time and cost, estimated", estimates && estimateChart(estimates)),
    section(
      "Will the application work?",
      plan.workload && paragraph(plan.workload.summary),
      queryChart([{ name: "Query shapes", queries }]),
      queryTable(queries),
    ),
    section(
      "Collections",
      table(
        collections.toSorted((a, b) => Number(deletes(b)) - Number(deletes(a)) || b.bytes - a.bytes),
        [
          [
            "Collection",
            (one) => [code(one.namespace), one.target !== one.namespace && small(["to ", code(one.target)])],
          ],
          ["On the target", ({ action }) => badge(...ACTIONS[action])],
          ["Documents", (one) => number(one.documents), "right"],
          ["Size", (one) => size(one.bytes), "right"],
        ],
      ),
    ),
    target !== "redis" && section("Shard keys", shardKeys(collections)),
  ];
  return page(`Plan for ${id ? `job ${id}` : "a job"}`, verdictOf(plan), body, madeAt);
}

function verdictOf({ runnable, target, warnings, collections, queries = [] }: Assessment): Verdict {
  const failing = queries.filter(({ verdict }) => verdict === "fails").length;
  const unknown = queries.filter(({ verdict }) => verdict === "unknown").length;
  const losses = new Set(warnings.flatMap(({ loss }) => loss ?? [])).size;
  const emptied = collections.filter(deletes).length;
  const concerns = [
    failing > 0 && `${counted(failing, "query shape")} would fail afterwards.`,
    unknown > 0 && `${counted(unknown, "query shape")} could not be judged.`,
    losses > 0 && `The target would lack ${counted(losses, "item")} that the source has.`,
    emptied > 0 && `It would delete from ${counted(emptied, "collection")} on the target.`,
  ].filter((concern) => concern !== false);
  const text = [paragraph(`The target is ${PRODUCTS[target]}. Nothing has been written.`), list(concerns)];
  if (!runnable) return { tone: "bad", headline: "The job would be refused", text };
  if (concerns.length > 0) return { tone: "warn", headline: "The job can run, with reservations", text };
  return { tone: "good", headline: "The job can run", text };
}

function estimateChart({ today, boosted, recommended }: Estimates): Content {
  const rows = Object.entries({ Today: today, Boosted: boosted, Recommended: recommended });
  return bars(
    rows.flatMap(([label, estimate]): Bar[] => {
      if (!estimate) return [];
      const { ruPerSecond, seconds, usd } = estimate;
      const text = `${duration(seconds)}, ${dollars(usd)}`;
      return [{ label: `${label}, ${number(ruPerSecond)} RU/s`, parts: [[seconds, "plain"]], text }];
    }),
  );
}
