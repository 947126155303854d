/**
 * The audit, which checks before a job can succeed that its source and target still match the plan. It builds missing
 * indexes, and reports what it cannot repair.
 */

import * as z from "zod";
import type { Sink } from "../../model/contracts/sink.js";
import type { Source } from "../../model/contracts/source.js";
import { defineState, type StepState } from "../../model/contracts/step.js";
import type { Placement, PlannedCollection } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import { nameOf } from "../../model/selection.js";
import type { CollectionStatus, Warning } from "../../model/status.js";
import type { JobRecord } from "../../state/jobs.js";
import { forEachCollection, runTimeSlices } from "../activity/collection-steps.js";
import { type ActivityContext, DONE } from "../activity/context.js";
import type { ActivityResult } from "../activity/messages.js";
import { progressOf } from "../report/progress.js";
import { census } from "./census.js";
import { type AuditState, auditState } from "./step-state.js";

/** The sink's `prepare` records `uuid`, which identifies the collection. Only the sink interprets it. */
const preparedState = defineState({ uuid: z.unknown() });

/** A comparison has no `finish` step, so its audit follows the census. */
export async function censusAndAudit(activity: ActivityContext): Promise<ActivityResult> {
  const result = await census(activity);
  return result.next === "done" && !policyOf(activity.record).writes ? audit(activity) : result;
}

/** TTL indexes are enabled last, since they delete documents that the audit counts. */
export async function auditAndFinish(activity: ActivityContext): Promise<ActivityResult> {
  const result = await audit(activity);
  if (result.next !== "done") return result;
  const { target } = await activity.endpoints();
  const audited = await activity.run.audit(activity.call.attempt).load();
  return forEachCollection(activity, "finish", async (collection, context, index) => {
    const { lost, definition = collection.target.definition } = auditState(audited?.collections[index]?.state ?? {});
    // Building an index would recreate a dropped collection.
    return lost || !target.schema || target.schema.finish({ ...collection.target, definition }, context);
  });
}

/** Each attempt audits again, since either end may have changed while the job was stopped. */
async function audit(activity: ActivityContext): Promise<ActivityResult> {
  const { record, run } = activity;
  const blob = run.audit(activity.call.attempt);
  const stepProgress = (await blob.load()) ?? { collections: {} };
  if (stepProgress.warnings) return DONE;
  const endpoints = await activity.endpoints();
  const { collections } = await activity.plan();
  const { status } = await progressOf(record);
  const prepared = (await run.stepProgress("prepare").load())?.collections ?? {};

  return runTimeSlices(activity, {
    items: collections,
    stepProgress,
    async work(collection, context, index) {
      if (collection.target.action === "skip") return true;
      const state = auditState(context.state);
      if (!state.checked) {
        const progress = status.collections[index] as CollectionStatus;
        const sourceAudit = await auditSource(record, endpoints, collection, progress);
        const asPrepared = prepared[index]?.state;
        const targetAudit = await auditTarget(record, endpoints.target, collection.target, progress, asPrepared);
        const isNew = ({ message }: Warning): boolean => !status.warnings.some((known) => known.message === message);
        context.warnings.push(...[...sourceAudit.warnings, ...targetAudit.warnings].filter(isNew));
        Object.assign(state, sourceAudit.state, { lost: targetAudit.lost, checked: true } satisfies AuditState);
      }
      if (!policyOf(record).writes || state.lost || !endpoints.target.schema) return true;
      const placement = { ...collection.target, definition: state.definition ?? collection.target.definition };
      return endpoints.target.schema.buildMissingIndexes(placement, status.warnings, context);
    },
    async save(finished) {
      if (finished) {
        // An online job has already picked up every collection created before its cutover.
        const unplanned = record.job.online ? [] : ((await endpoints.unplanned?.(collections)) ?? []);
        stepProgress.warnings = unplanned.map((one) => notCopied(nameOf(one)));
      }
      await blob.save(stepProgress);
    },
  });
}

async function auditSource(
  record: JobRecord,
  { source, target }: { source: Source; target: Sink },
  collection: PlannedCollection,
  { namespace, documents, verification }: CollectionStatus,
): Promise<{ state: AuditState; warnings: Warning[] }> {
  const { job } = record;
  // An online job has already counted its source, which is free to change after the cutover.
  const read = job.online ? undefined : job.verify === "none" ? documents.total : verification.checked;
  const found = await source.drift?.audit(collection.source, read);
  if (!found) return { state: {}, warnings: [] };
  if ("replaced" in found) {
    const message = `${found.replaced} while the job ran, so the target may lack its documents or hold others. Keep the source's collections as they are, and run the job again.`;
    const warning = { code: "source_replaced", namespace, message, shortfall: true };
    return { state: { replaced: true }, warnings: job.online ? [] : [warning] };
  }

  const warnings: Warning[] = [];
  if (found.changedOptions.length > 0 && !job.online) {
    const message = `The options of ${namespace} changed in the source while the job ran: ${found.changedOptions.join(", ")}. Change them on the target too.`;
    const loss = `option:${namespace}.${found.changedOptions.join("+")}`;
    warnings.push({ code: "options_changed", namespace, message, shortfall: true, loss });
  }
  const state: AuditState = { sourceCount: found.documents };
  if (found.redefined && policyOf(record).writes && target.schema) {
    const redefined = await target.schema.redefine(collection, found.redefined);
    state.definition = redefined.definition;
    warnings.push(...redefined.warnings);
  }
  return { state, warnings };
}

async function auditTarget(
  record: JobRecord,
  { schema }: Sink,
  placement: Placement,
  { documents, verification }: CollectionStatus,
  prepared: StepState = {},
): Promise<{ lost: boolean; warnings: Warning[] }> {
  const { job } = record;
  // For a comparison, the plan has already reported a collection that the target never had.
  if (!schema || (!policyOf(record).writes && placement.action === "create")) return { lost: false, warnings: [] };
  // The cutover has counted the target, and the user may have changed its options to match the source's. So only the
  // collection's UUID is checked.
  if (job.online) return schema.auditCopy(placement, { prepared: uuidOnly(prepared), documents: 0 });
  // Skip the count, which costs request units, if a refresh found every row unchanged and wrote nothing.
  if (documents.unchanged === documents.total) return schema.auditCopy(placement, { prepared, documents: 0 });
  const read = job.verify === "none" ? documents.total : Math.min(documents.total, verification.checked);
  const lacking = Math.max(documents.rejected, verification.missing ?? 0);
  return schema.auditCopy(placement, { prepared, documents: Math.max(0, read - lacking) });
}

function uuidOnly(prepared: StepState): StepState {
  const state: StepState = {};
  preparedState(state).uuid = preparedState(prepared).uuid;
  return state;
}

function notCopied(namespace: string): Warning {
  const message = `${namespace} appeared in the source after the job was planned, so it was left out. To copy it, run "verify --repair".`;
  return { code: "source_added", namespace, message, shortfall: true, loss: `collection:${namespace}` };
}
