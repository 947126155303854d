/** An assessment of a source as text, with the verdict first. */
import type { SourceAssessment, TargetAssessment } from "../model/assessment.js";
import { assumptionsOf, detailedTargets, recommendedIn } from "../model/replies/advice.js";
import { counted, dollars, number } from "../model/replies/wording.js";
import { describeCandidates, describeQueries, section } from "./advice-text.js";
import { duration, size, table } from "./format.js";

export function describeAssessment(assessment: SourceAssessment, jobFile: string | undefined): string[] {
  const { recommendation, source, workload, targets } = assessment;
  const best = recommendedIn(assessment);
  const cosmos = targets.find(({ target }) => target !== "documentdb");
  const messages = (notes: { message: string }[]): string[] => notes.map(({ message }) => message);
  const { connection } = best.job.target as { connection: string };
  return [
    `Recommended: ${best.name}, ${best.size}.`,
    recommendation.reason,
    "",
    ...table([
      ["Target", "Size", "A month", "The copy", "Failing queries", "Unknown", "Losses", "Obstacles"],
      ...targets.map(rowOf),
    ]),
    "",
    `Source: ${source.product}, ${counted(assessment.collections.length, "collection")}, ${counted(source.documents, "document")}, ${size(source.bytes)}. Nothing was written to it.`,
    `Queries: ${workload.summary}`,
    ...section("Not assessed in full", messages(assessment.warnings)),
    ...detailedTargets(assessment).flatMap((one) => [
      ...section(`Obstacles on ${one.name}`, messages(one.refusals)),
      ...describeQueries(`Queries on ${one.name}`, one.queries),
      ...section(`Definitions and documents on ${one.name}`, messages(one.warnings)),
    ]),
    ...describeKeys(assessment, cosmos ?? best),
    ...section("Assumptions", assumptionsOf(assessment)),
    ...(jobFile
      ? [
          "",
          `The job is in ${jobFile}. Set CONNECTION_${source.connection.toUpperCase()} and CONNECTION_${connection}, and run "cosmoferry plan ${jobFile}".`,
        ]
      : []),
  ];
}

function rowOf({ name, size, monthlyUsd, copy, breaks, refusals }: TargetAssessment): string[] {
  const { failing, failingWithJob } = breaks;
  return [
    name,
    size,
    monthlyUsd === null ? "unknown" : dollars(monthlyUsd),
    `${duration(copy.seconds)}${copy.usd === null ? "" : `, ${dollars(copy.usd)}`}`,
    failing === failingWithJob ? number(failing) : `${failing}, with the job ${failingWithJob}`,
    number(breaks.unknown),
    number(breaks.definitions),
    number(refusals.length),
  ];
}

/** Candidates are shown for the sharded collections and for the largest. */
function describeKeys({ collections }: SourceAssessment, target: TargetAssessment): string[] {
  const largest = Math.max(...collections.map(({ bytes }) => bytes));
  return target.collections.flatMap(({ namespace, shardKey, shardKeyReason }, at) => {
    const { bytes = 0, shardKeyCandidates = [] } = collections[at] ?? {};
    if (shardKeyCandidates.length === 0 || (shardKey === null && bytes < largest)) return [];
    const heading = `Shard key of ${namespace}: ${shardKey ?? "none"}. ${shardKeyReason}`;
    return ["", heading, ...describeCandidates(shardKeyCandidates).map((line) => `  ${line}`)];
  });
}
