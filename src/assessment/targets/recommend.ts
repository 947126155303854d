/** Picks a target: the one on which least breaks, and among those the cheapest. */
import type { SourceAssessment, TargetAssessment } from "../../model/assessment.js";
import { counted, dollars } from "../../model/replies/wording.js";

/** In order of weight. What a job's added indexes cure does not count. */
const HARMS: [name: string, count: (target: TargetAssessment) => number][] = [
  ["obstacles to the copy", ({ refusals }) => refusals.length],
  ["collections with rejected documents", ({ breaks }) => breaks.collectionsWithRejects],
  ["failing query shapes", ({ breaks }) => breaks.failingWithJob],
  ["lost indexes, options or views", ({ breaks }) => breaks.definitions],
  ["query shapes of unknown support", ({ breaks }) => breaks.unknown],
];

export function recommend(
  targets: readonly TargetAssessment[],
  sawQueries: boolean,
): SourceAssessment["recommendation"] {
  const harmBetween = (a: TargetAssessment, b: TargetAssessment) => HARMS.find(([, count]) => count(a) !== count(b));
  const cost = ({ monthlyUsd }: TargetAssessment): number => monthlyUsd ?? Number.MAX_VALUE;
  const [best, ...others] = targets.toSorted((a, b) => {
    const [, count = cost] = harmBetween(a, b) ?? [];
    return count(a) - count(b);
  }) as [TargetAssessment, ...TargetAssessment[]];

  const behind = new Map<string, string[]>();
  for (const other of others) {
    const harm = harmBetween(best, other);
    const atPrice = other.monthlyUsd === null ? ", with no price to compare" : ` for ${dollars(other.monthlyUsd)}`;
    const why = harm
      ? `would have more ${harm[0]} (${harm[1](other)} against ${harm[1](best)})`
      : `would do as well${atPrice}`;
    behind.set(why, [...(behind.get(why) ?? []), other.name]);
  }
  const price = best.monthlyUsd === null ? "" : `, at about ${dollars(best.monthlyUsd)} a month`;
  const { failingWithJob, failing } = best.breaks;
  const failingElsewhere = best.queries.filter(({ withJob }) => withJob === "fails").length > failingWithJob;
  const sentences = [
    others.length === 0 && `It is the only target assessed${price}.`,
    others.length > 0 && `It is ${price ? "the cheapest of those" : "a target"} on which least breaks${price}.`,
    ...[...behind].map(([why, names]) => `${new Intl.ListFormat("en-GB").format(names)} ${why}.`),
    best.refusals.length > 0 && "It cannot take the source as it is: see its obstacles.",
    failing > failingWithJob && `The job's added indexes cure ${counted(failing - failingWithJob, "query shape")}.`,
    failingWithJob > 0 && `The application must change ${counted(failingWithJob, "query shape")} first.`,
    failingElsewhere && "The server has also counted features that would fail, perhaps in another database.",
    !sawQueries && "No queries were seen, so this rests on the definitions and the data alone.",
  ];
  return { target: best.target, reason: sentences.filter(Boolean).join(" ") };
}
