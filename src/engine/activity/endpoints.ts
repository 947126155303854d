/** Opens the source and the sink of a job, through the connectors that the registry picks. */

import { hash } from "node:crypto";
import { checkEngines, openerFor } from "../../connectors/registry.js";
import { connectionNamed, endpointOf } from "../../model/connections.js";
import type { TargetProbe } from "../../model/contracts/baseline.js";
import type { Intent } from "../../model/contracts/connector.js";
import type { Endpoints, Survey } from "../../model/contracts/endpoints.js";
import type { Feed } from "../../model/contracts/feed.js";
import type { Restrictable, Restriction } from "../../model/contracts/restrictions.js";
import type { Sink } from "../../model/contracts/sink.js";
import type { InspectableSource } from "../../model/contracts/source.js";
import { Problem, refuseIfAny } from "../../model/errors.js";
import { policyOf } from "../../model/policy.js";
import { isFromFiles, isStaged } from "../../model/route.js";
import type { Job } from "../../model/schema.js";
import type { Namespace } from "../../model/selection.js";
import type { JobRecord } from "../../state/jobs.js";
import { RunScan } from "../../state/scan.js";
import { Stage } from "../../state/stage.js";
import { originOf } from "../plan/job-identity.js";
import { datasetOf } from "../staging/dataset.js";
import { manifestOf } from "../staging/lineage.js";
import { FeedOutline } from "../staging/outline.js";
import { checkRestrictions } from "../staging/restrictions.js";
import { StagedSource } from "../staging/source.js";
import { templatesFrom, templateWarnings } from "../staging/templates.js";

/** `id` and `run` are absent for a job that is only being validated or planned. */
type Opening = Pick<JobRecord, "job" | "task" | "adopted" | "repairs"> & Partial<Pick<JobRecord, "id" | "run">>;

/** A staged source must have been extracted already. */
export async function openEndpoints(record: JobRecord): Promise<Endpoints> {
  const endpoints = await (isStaged(record.job) ? openLoad(record) : openDirectCopy(record));
  const { takeover } = record;
  if (!takeover) return endpoints;
  const survey = async (): Promise<Survey> => {
    const found = await endpoints.survey();
    return { ...found, warnings: [takeover, ...found.warnings] };
  };
  return { ...endpoints, survey };
}

async function openLoad(record: JobRecord): Promise<Endpoints> {
  const stage = new Stage(record);
  const [snapshot, target] = await Promise.all([stage.snapshot().load(), openTarget(record)]);
  if (!snapshot) throw new Problem("storage_error", "The job's rows are gone from Blob Storage. Send the job again.");
  const survey = (): Promise<Survey> => surveyOf(record, snapshot.namespace, target, snapshot.restrictions ?? []);
  return { source: new StagedSource(stage, snapshot), target, survey };
}

/** For checks before a run. A staged source is read directly, and only sampled. */
export async function previewEndpoints(opening: Opening): Promise<Endpoints<InspectableSource>> {
  const { job } = opening;
  checkEngines(job);
  if (!isStaged(job)) return openDirectCopy({ ...opening, run: undefined });
  const [feed, target] = await Promise.all([openFeed(job), openTarget(opening)]);
  const source = new FeedOutline(feed, target.rowEncoder(feed.reading));
  const survey = async (): Promise<Survey> =>
    surveyOf(opening, feed.namespace, target, (await feed.restrictions?.()) ?? []);
  return { source, target, survey };
}

export async function openFeed(job: Job): Promise<Feed & Restrictable> {
  return (await openerFor(job, "source", "openFeed"))(job);
}

export async function openTarget(opening: Opening): Promise<Sink> {
  const { job, id, run } = opening;
  const manifest = manifestOf(id && run ? new Stage({ id, run }) : undefined, async () => {
    const [earlier, origin] = [await Stage.ofLoad(loadOf(job)), originOf(job)];
    return origin && (await templatesFrom(earlier, origin)).taken.includes(origin.key) ? earlier : undefined;
  });
  return (await openerFor(job, "target", "openSink"))(job, intentOf(opening), manifest);
}

export async function openProbe(job: Job): Promise<TargetProbe> {
  return (await openerFor(job, "target", "openProbe"))(job);
}

async function openDirectCopy(opening: Opening): Promise<Endpoints> {
  const { job, id, run } = opening;
  if (isFromFiles(job)) {
    const [openSource, target] = await Promise.all([openerFor(job, "source", "openSource"), openTarget(opening)]);
    return openSource(job, target, id && run ? new RunScan({ id, run }) : undefined);
  }
  const open = await openerFor(job, "source", "openEndpoints");
  return open(job, intentOf(opening));
}

function intentOf(opening: Opening): Intent {
  return { policy: policyOf(opening), adopted: opening.adopted };
}

/** Identifies the series of loads that a job belongs to: by its id or, if it has none, by its source and target. */
export function loadOf({ id, source, target }: Job): string {
  const [from, to] = [source, target].map(({ connection }) => endpointOf(connectionNamed(connection)));
  const route = [
    from,
    source.database,
    source.path === undefined ? (source.collection ?? source.table) : [source.path, source.collection],
    target.key ?? [target.database, target.collection],
  ];
  return hash("sha256", JSON.stringify([to, id ? { id } : route]));
}

async function surveyOf(
  opening: Opening,
  namespace: Namespace,
  target: Sink,
  restrictions: readonly Restriction[],
): Promise<Survey> {
  const [{ job }, policy] = [opening, policyOf(opening)];
  const warnings = target.checkNamespaces([namespace]);
  const { placement, refusals } = await target.place(datasetOf(namespace));
  const mayHoldRows = policy.writes && (placement.action === "refresh" || placement.action === "keep");
  const sweeps = mayHoldRows && (policy.extras === "delete" || policy.refreshes);

  const origin = placement.action === "skip" || !policy.writes ? undefined : originOf(job);
  const templates = origin && (await templatesFrom(await Stage.ofLoad(loadOf(job)), origin));
  if (origin && templates) warnings.push(...templateWarnings(templates, origin, sweeps));

  // A server's own count can be behind after a crash, so a refresh counts as finding documents.
  const isRefresh = target.listsContents && placement.action === "refresh";
  const replaces = restrictions.length > 0 && mayHoldRows && (isRefresh || (await target.size(placement)) > 0);
  const judged = checkRestrictions(restrictions, {
    replaces,
    deletes: replaces && sweeps && templates?.taken.length !== 0,
  });
  refuseIfAny(judged.refusals);
  return { namespaces: [namespace], warnings: [...warnings, ...judged.warnings], refusals };
}
