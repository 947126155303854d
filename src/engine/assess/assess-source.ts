/** Assesses a source before there is a target, for `POST /api/assessments`. It only reads. */
import pMap from "p-map";
import { withRankedKeys } from "../../assessment/key-ranking.js";
import { KnownNames } from "../../assessment/known-names.js";
import { emptyProfile, profileOf } from "../../assessment/profile.js";
import type { SourceCollection } from "../../assessment/targets/assess-target.js";
import { compareTargets } from "../../assessment/targets/compare.js";
import { keyUsageOf } from "../../assessment/usage.js";
import { assessorFor } from "../../connectors/registry.js";
import type { SourceAssessment } from "../../model/assessment.js";
import { connectionNamed, engineOf } from "../../model/connections.js";
import { Problem, Refusal } from "../../model/errors.js";
import type { AssessmentRequest } from "../../model/input/assessment-request.js";
import { suggestion } from "../../model/nearest.js";
import { pricesWith } from "../../model/prices.js";
import { DOCUMENT_BYTES } from "../../model/request-units.js";
import type { Job } from "../../model/schema.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import { SAMPLING_MS } from "../plan/examine.js";
import { workloadOf } from "./workload.js";

export async function assessSource(asked: AssessmentRequest): Promise<SourceAssessment> {
  const request = { ...asked, source: withPath(asked.source) };
  const [assessedAt, deadline] = [new Date().toISOString(), Date.now() + SAMPLING_MS];
  // A source is opened for a job. Nothing opens this one's target.
  const job: Job = {
    source: request.source,
    target: { connection: "" },
    mode: "create",
    verify: "full",
    online: false,
  };
  const { open, place } = await assessorFor(connectionNamed(job.source.connection));
  const { product, source, survey } = await open(job);
  const { namespaces, warnings, leftOut = [] } = await survey();
  if (leftOut.length > 0) {
    request.source = { ...request.source, exclude: [...(request.source.exclude ?? []), ...leftOut.map(nameOf)] };
  }
  const shardKeys = shardKeysAmong(request, namespaces);
  // Read before the samples, which the server would count as the application's load.
  const workload = await workloadOf(job, request, namespaces);
  const known = new KnownNames();

  const examine = async (namespace: Namespace): Promise<SourceCollection[]> => {
    const name = nameOf(namespace);
    const leaveOut = (what: string, fix: string): unknown =>
      warnings.push({ code: "not_assessed", namespace: name, message: `${what} ${fix}` });
    const unlessDenied = (what: string) => (error: unknown) => {
      if (!(error instanceof Problem && error.code === "unauthorized")) throw error;
      leaveOut(what, `Give the source's user the role read on ${namespace.database}.`);
      return undefined;
    };
    const inspected = await source.inspect(namespace).catch(unlessDenied(`${name} was not assessed.`));
    if (!inspected) return [];
    const { dataset } = inspected;
    const shardKey = shardKeys.get(name);
    known.addDefinition(dataset.definition, shardKey);
    const unread = `The documents of ${name} were not examined.`;
    let profile = emptyProfile();
    if (dataset.definition.type !== "view") {
      const collect = workload.queries.length > 0 ? known.collector() : undefined;
      const options = { shardKey, maxDocumentBytes: DOCUMENT_BYTES, expected: dataset.documents, collect };
      if (Date.now() > deadline) leaveOut(unread, "Time ran out, so assess fewer collections at once.");
      else profile = (await profileOf(source.sample(dataset), options).catch(unlessDenied(unread))) ?? profile;
    }
    // An _id is a user's value, and none may reach an assessment.
    profile.tooLarge.ids = [];
    profile.withoutShardKey.ids = [];
    // A time series states the count and size of its buckets, and arrives as its measurements.
    if (!dataset.counted) dataset.documents = Math.max(dataset.documents, profile.examined.documents);
    if (dataset.layout === "pipeline" && profile.mean) {
      dataset.bytes = Math.max(dataset.bytes, Math.round(dataset.documents * profile.mean.bytes));
    }
    return [{ ...inspected, shardKey, profile: withRankedKeys(profile, dataset, keyUsageOf(workload, name)) }];
  };
  const collections = (await pMap(namespaces, examine, { concurrency: 4 })).flat();
  if (collections.length === 0) {
    throw new Refusal(
      "unauthorized",
      "The source's user may read no collection. Give it the role read on the database.",
    );
  }
  const [cores, prices] = [await source.cores?.(), pricesWith(request.prices)];
  // Queries cannot be judged against indexes that could not be listed.
  const unread = new Set(namespaces.map(nameOf));
  for (const { dataset } of collections) unread.delete(nameOf(dataset));
  const judged = { ...workload, queries: workload.queries.filter(({ namespace }) => !unread.has(namespace)) };
  return compareTargets(
    { request, job, collections, cores, workload: known.hideOthers(judged), prices, place },
    { product, assessedAt, warnings },
  );
}

/** Files need a path, by default all that their connection holds, and a server takes none. */
function withPath(source: AssessmentRequest["source"]): AssessmentRequest["source"] {
  if (engineOf(connectionNamed(source.connection)) === "files") return { ...source, path: source.path ?? "." };
  if (source.path === undefined) return source;
  throw new Refusal("invalid_request", `The connection ${source.connection} holds no files, so leave out source.path.`);
}

/** By full name. With `source.database`, a request may leave the database out. */
function shardKeysAmong({ shardKeys = {}, source }: AssessmentRequest, namespaces: Namespace[]): Map<string, string> {
  const names = namespaces.map(nameOf);
  return new Map(
    Object.entries(shardKeys).map(([written, path]) => {
      const name = [written, `${source.database}.${written}`].find((one) => names.includes(one));
      if (name) return [name, path];
      const message = `A shard key is given for "${written}", which is not among what is assessed.${suggestion(written, names)}`;
      throw new Refusal("source_not_found", message);
    }),
  );
}
