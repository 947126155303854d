/** The text that `plan` and `assess` share: verdicts on queries, and shard keys side by side. */
import type { JudgedQuery, KeyStatistics } from "../model/assessment.js";
import { drawbacksOf, QUERY_VERDICTS } from "../model/replies/advice.js";
import { number, percent } from "../model/replies/wording.js";
import { table } from "./format.js";

const MAX_QUERIES = 12;
const MAX_SHAPE_LENGTH = 200;

export function section(title: string, items: readonly string[]): string[] {
  return items.length > 0 ? ["", title, ...items.map((item) => `  - ${item}`)] : [];
}

export function describeQueries(title: string, queries: readonly JudgedQuery[]): string[] {
  if (queries.length === 0) return [];
  const notable = queries.filter(({ verdict }) => verdict !== "works");
  const lines = notable.slice(0, MAX_QUERIES).flatMap(({ verdict, namespace, count, shape, reason, fix, withJob }) => {
    const text = JSON.stringify(shape);
    const cut = text.length > MAX_SHAPE_LENGTH ? `${text.slice(0, MAX_SHAPE_LENGTH)}…` : text;
    const cured = verdict === "fails" && withJob && withJob !== "fails" ? " The job does this." : "";
    return [
      `  - ${QUERY_VERDICTS[verdict]}: ${namespace} ${cut} (${number(count)}×)`,
      `    ${reason}`,
      ...(fix ? [`    Fix: ${fix}${cured}`] : []),
    ];
  });
  const more = notable.length > MAX_QUERIES ? [`  ${notable.length - MAX_QUERIES} more are listed by --json.`] : [];
  return ["", `${title}: ${queries.length - notable.length} of ${queries.length} shapes work`, ...lines, ...more];
}

/** The reasons are cut to a few words each. `--json` has them as sentences. */
export function describeCandidates(candidates: readonly KeyStatistics[]): string[] {
  const [first] = candidates;
  if (!first) return [];
  const rows = candidates.map((key) => [
    key.path,
    number(key.distinct),
    percent(key.topShare),
    typeof key.onOnePartition === "number" ? percent(key.onOnePartition) : "none seen",
    drawbacksOf(key).join("; "),
  ]);
  const basis = `${first.sampled ? "a sample of" : "all"} ${number(first.of)}`;
  return table([["Key", `Values in ${basis}`, "Commonest", "Queries on one partition", "Against"], ...rows]);
}
