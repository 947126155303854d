/** What the command line, the reports and the dashboard all say of an assessment. It must not import zod. */
import type { KeyStatistics, SourceAssessment, TargetAssessment } from "../assessment.js";
import { PARTITION_BYTES } from "../request-units.js";
import { counted, size } from "./wording.js";

export const QUERY_VERDICTS = { fails: "Fails", unknown: "Unknown", fans_out: "Fans out", works: "Works" };

export function recommendedIn({ targets, recommendation }: SourceAssessment): TargetAssessment {
  return targets.find(({ target }) => target === recommendation.target) as TargetAssessment;
}

/** The recommended target, and one of Cosmos DB if it is not: its kinds differ in little but their price. */
export function detailedTargets(assessment: SourceAssessment): TargetAssessment[] {
  const best = recommendedIn(assessment);
  const cosmos = assessment.targets.find(({ target }) => target !== "documentdb");
  return best.target === "documentdb" && cosmos ? [best, cosmos] : [best];
}

export function assumptionsOf({ prices, targets, assumptions }: SourceAssessment): string[] {
  return [
    `Prices are as of ${prices.asOf}: ${prices.source}. Replace them with --prices.`,
    ...new Set(targets.map(({ monthly }) => monthly.basis)),
    ...assumptions,
  ];
}

/** What speaks against a shard key, in a few words each. */
export function drawbacksOf(key: KeyStatistics): string[] {
  const { largestValueBytes, writesWithoutKey, breaksUnique = [] } = key;
  return [
    key.hot && "hot",
    largestValueBytes && largestValueBytes >= PARTITION_BYTES / 2 && `one value has ${size(largestValueBytes)} of 20`,
    key.pilesWrites ? "writes pile on its latest value" : key.ascending && key.path !== "_id" && "rises with time",
    key.fractional && "an amount",
    writesWithoutKey && `missing from ${counted(writesWithoutKey, "write")}`,
    breaksUnique.length > 0 && `breaks unique ${breaksUnique.join(", ")}`,
    key.breaksTransactions && "breaks transactions",
  ].filter((drawback) => typeof drawback === "string");
}
