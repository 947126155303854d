/** What the reports of `assess` and `plan` share: verdicts on queries, and shard keys side by side. */
import type { JudgedQuery, KeyStatistics } from "../assessment.js";
import { drawbacksOf, QUERY_VERDICTS } from "../replies/advice.js";
import { counted, number, percent } from "../replies/wording.js";
import { type Content, html } from "./html.js";
import { type Bar, badge, bars, code, leftOut, note, small, subsection, table } from "./parts.js";

const TONES = { works: "good", fans_out: "warn", unknown: "grey", fails: "bad" } as const;
const VERDICTS = Object.keys(TONES) as JudgedQuery["verdict"][];
const MAX_KEYED_COLLECTIONS = 10;

/** One bar for each target, by the verdicts that hold after the job. */
export function queryChart(targets: readonly { name: string; queries: readonly JudgedQuery[] }[]): Content {
  const judged = targets.filter(({ queries }) => queries.length > 0);
  const rows = judged.map(({ name, queries }): Bar => {
    const shapes = (wanted: string): number =>
      queries.filter(({ verdict, withJob = verdict }) => withJob === wanted).length;
    const others = VERDICTS.filter((verdict) => verdict !== "works" && shapes(verdict) > 0);
    const detail = others.map((verdict) => `${QUERY_VERDICTS[verdict]}: ${number(shapes(verdict))}`).join(". ");
    return {
      label: name,
      parts: VERDICTS.map((verdict) => [shapes(verdict), TONES[verdict]]),
      text: [`${number(shapes("works"))} of ${number(queries.length)} work`, small(detail)],
    };
  });
  return bars(
    rows,
    VERDICTS.map((verdict) => [TONES[verdict], QUERY_VERDICTS[verdict]]),
  );
}

/** The queries that do not simply work. */
export function queryTable(queries: readonly JudgedQuery[]): Content {
  const verdictOf = ({ verdict, withJob = verdict }: JudgedQuery): Content =>
    verdict === "fails" && withJob !== "fails"
      ? [badge("plain", "Fixed by the job"), small(`Then: ${QUERY_VERDICTS[withJob].toLowerCase()}`)]
      : badge(TONES[withJob], QUERY_VERDICTS[withJob]);
  return table(
    queries.filter(({ verdict }) => verdict !== "works"),
    [
      ["Verdict", verdictOf],
      [
        "Query",
        ({ operation, namespace, shape }) => [small(`${operation} on ${namespace}`), code(JSON.stringify(shape))],
      ],
      ["Seen", ({ count }) => number(count), "right"],
      ["Why, and the fix", ({ reason, fix }) => [reason, fix && html` <b>Fix:</b> ${fix}`], "wide"],
    ],
  );
}

export interface KeyedCollection {
  namespace: string;
  bytes: number;
  shardKey: string | null;
  shardKeyReason?: string;
  shardKeyCandidates: readonly KeyStatistics[];
}

/** The sharded collections come first, and then the largest. */
export function shardKeys(collections: readonly KeyedCollection[]): Content {
  const keyed = collections
    .filter(({ shardKeyCandidates }) => shardKeyCandidates.length > 0)
    .sort((a, b) => Number(b.shardKey !== null) - Number(a.shardKey !== null) || b.bytes - a.bytes);
  const shown = keyed.slice(0, MAX_KEYED_COLLECTIONS);
  return [shown.map(candidatesOf), leftOut(shown.length, keyed.length)];
}

function candidatesOf({ namespace, shardKey, shardKeyReason, shardKeyCandidates }: KeyedCollection): Content {
  const { sampled, of = 0 } = shardKeyCandidates[0] ?? {};
  return subsection(
    [code(namespace), ": ", shardKey === null ? "not sharded" : ["sharded by ", code(shardKey)]],
    table(shardKeyCandidates, [
      ["Key, best first", ({ path }) => [code(path), path === shardKey && [" ", badge("plain", "Chosen")]]],
      ["Values", ({ distinct }) => number(distinct), "right"],
      ["Commonest", ({ topShare }) => percent(topShare), "right"],
      [
        "Queries on one partition",
        ({ onOnePartition }) => (typeof onOnePartition === "number" ? percent(onOnePartition) : "none seen"),
        "right",
      ],
      ["Against it", (key) => drawbacksOf(key).join("; ")],
    ]),
    note(shardKeyReason, ` Values were counted in ${sampled ? "a sample of" : "all"} ${counted(of, "document")}.`),
  );
}
