/** Assesses a job, for `POST /api/plans` and as the first half of the plan step. */

import pMap from "p-map";
import { assess, type ExaminedCollection } from "../../assessment/assess.js";
import { withRankedKeys } from "../../assessment/key-ranking.js";
import { KnownNames } from "../../assessment/known-names.js";
import { emptyProfile, profileOf } from "../../assessment/profile.js";
import { keyUsageOf } from "../../assessment/usage.js";
import { withVerdicts } from "../../assessment/verdicts.js";
import type { Assessment } from "../../model/assessment.js";
import { queryFieldsOf } from "../../model/collection-queries.js";
import { ignoredOptionWarnings } from "../../model/connection-options/warnings.js";
import type { Endpoints, Survey } from "../../model/contracts/endpoints.js";
import type { Sink } from "../../model/contracts/sink.js";
import type { InspectableSource } from "../../model/contracts/source.js";
import type { AdviceRequest } from "../../model/input/assessment-request.js";
import { type PlannedCollection, rangeCount } from "../../model/plan.js";
import { policyOf, type RunPolicy } from "../../model/policy.js";
import { type Prices, pricesWith } from "../../model/prices.js";
import { DOCUMENT_BYTES } from "../../model/request-units.js";
import type { Job } from "../../model/schema.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import type { Workload } from "../../model/workload.js";
import { previewEndpoints } from "../activity/endpoints.js";
import { workloadOf } from "../assess/workload.js";
import { lanesFor, rangesFor } from "./assignment.js";
import { checkEmptySource, deletesUnreadDocuments } from "./emptying.js";

/** Azure ends an HTTP request after 230 s, so collections reached after this time are not sampled. */
export const SAMPLING_MS = 100_000;

export async function assessJob(job: Job, advice: AdviceRequest = {}): Promise<Assessment> {
  const deadline = Date.now() + SAMPLING_MS;
  const endpoints = await previewEndpoints({ job, task: "copy", adopted: [] });
  const policy = policyOf({ job, task: "copy" });
  const survey = await endpoints.survey();
  const hasQueries = advice.profiler === true || (advice.log ?? advice.workload) !== undefined;
  const workload = hasQueries ? await workloadOf(job, advice, survey.namespaces) : undefined;
  const names = new KnownNames();
  const examineOne = async (namespace: Namespace): Promise<ExaminedCollection> => {
    const collect = workload && names.collector();
    const examined = await examine(endpoints, job, policy, namespace, Date.now() < deadline, workload, collect);
    const { source, profile } = examined;
    const empty = source.counted
      ? source.documents === 0
      : profile.examined.method === "first" && profile.examined.documents === 0 && source.layout !== "staged";
    if (empty && deletesUnreadDocuments(policy, examined)) await checkEmptySource(job, endpoints.target, examined);
    return examined;
  };
  const examined = await pMap(survey.namespaces, examineOne, { concurrency: 4 });
  const planned = await assessExamined(endpoints, job, survey, examined, pricesWith(advice.prices));
  const afterJob = (one: ExaminedCollection) => withExistingIndexes(endpoints.target, one);
  const placed = workload ? await pMap(examined, afterJob, { concurrency: 4 }) : [];
  for (const { source, target } of placed) {
    for (const { definition } of [source, target]) names.addDefinition(definition, target.shardKey);
  }
  const assessment = workload ? withVerdicts(planned, names.hideOthers(workload), placed) : planned;
  // The survey repeats the collections' refusals, perhaps with a sentence added, and has some of its own.
  const known = assessment.refusals.map(({ message }) => message);
  const own = survey.refusals.filter(({ message }) => !known.some((one) => message.startsWith(one)));
  return own.length > 0 ? { ...assessment, runnable: false, refusals: [...assessment.refusals, ...own] } : assessment;
}

/** A collection that is already on the target keeps its own indexes, and one that is skipped gets no others. */
async function withExistingIndexes(
  { schema }: Sink,
  { source, target }: PlannedCollection,
): Promise<PlannedCollection> {
  if (!schema || target.action === "create" || source.definition.type === "view") return { source, target };
  const added = target.action === "skip" ? [] : target.definition.indexes;
  const indexes = [...(await schema.existingIndexes(target)), ...added];
  return { source, target: { ...target, definition: { ...target.definition, indexes } } };
}

/** Inspects one collection at both ends. With `samples`, it also profiles a sample of the documents. */
export async function examine(
  { source, target }: Endpoints<InspectableSource>,
  job: Job,
  policy: RunPolicy,
  namespace: Namespace,
  samples: boolean,
  workload?: Workload,
  collect?: (document: Buffer) => void,
): Promise<ExaminedCollection> {
  const { dataset, warnings: sourceWarnings } = await source.inspect(namespace);
  const { placement, warnings: targetWarnings, refusals } = await target.place(dataset);
  const collection = { source: dataset, target: placement };
  const copied = rangeCount(collection) > 0;
  const divisible =
    dataset.layout === "staged" ||
    (dataset.layout !== "natural" && dataset.layout !== "pipeline" && job.partitioning?.strategy !== "single");
  const ranges =
    copied && divisible ? Math.min(rangesFor(job, dataset, placement), Math.max(dataset.documents, 1)) : Number(copied);

  let profile = emptyProfile();
  if (samples && copied && dataset.layout !== "buckets") {
    const stated =
      placement.action === "create" ? undefined : (await target.metering?.budget(placement))?.maxDocumentBytes;
    const maxDocumentBytes = placement.provision ? (stated ?? DOCUMENT_BYTES) : Number.POSITIVE_INFINITY;
    profile = await profileOf(source.sample(dataset), {
      shardKey: placement.shardKey,
      maxDocumentBytes,
      expected: dataset.documents,
      collect,
    });
    profile = withRankedKeys(profile, dataset, keyUsageOf(workload, nameOf(dataset)));
  }
  const schemaWarnings =
    !policy.writes && placement.action !== "skip" ? ((await target.schema?.audit(placement)) ?? []) : [];
  if (dataset.unrepeatable && policy.extras === "delete" && copied) {
    const message = `The query on ${nameOf(dataset)} uses ${dataset.unrepeatable}, so it cannot tell which documents are extra. Repair without deleting extras, or change the query.`;
    refusals.push({ code: "query_not_repeatable", message });
  }
  if (dataset.unreadable && policy.extras === "delete" && copied) {
    const message = `${nameOf(dataset)} has rows that cannot be read, so their documents on the target would be deleted as extra. Correct the rows, or repair without deleting extras.`;
    refusals.push({ code: "invalid_file", message });
  }
  const { filter, pipeline } = queryFieldsOf(job, dataset);
  const filtered = dataset.layout !== "staged" && (filter ?? pipeline) !== undefined;
  const warnings = [...sourceWarnings, ...targetWarnings, ...schemaWarnings];
  const cleared = placement.action === "clear" && placement.provision ? await target.size(placement) : undefined;
  return { ...collection, ranges, profile, filtered, cleared, warnings, refusals };
}

/** Combines the examined collections into the job's assessment. */
export async function assessExamined(
  { source, target }: Endpoints<InspectableSource>,
  job: Job,
  survey: Survey,
  examined: readonly ExaminedCollection[],
  prices?: Prices,
): Promise<Assessment> {
  const placements = examined.map((collection) => collection.target);
  const lanes = lanesFor(job, placements);
  const warnings = [...survey.warnings, ...ignoredOptionWarnings([job.source.connection, job.target.connection])];
  return assess(job, examined, { target: target.kind, warnings, lanes, cores: await source.cores?.(), prices });
}
