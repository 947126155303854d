/** Judges a workload against planned collections, in the form that replies give. */
import { toExtendedJson } from "../bson/extended-json.js";
import { fields, Raw } from "../bson/raw.js";
import type { Assessment, JudgedQuery, WorkloadSeen } from "../model/assessment.js";
import type { PlannedCollection } from "../model/plan.js";
import { nameOf } from "../model/selection.js";
import type { Workload } from "../model/workload.js";
import { judgeWorkload, type TargetCollection } from "./queries/verdicts.js";
import { coverageOf } from "./queries/workload.js";

/** Worst first. */
export function judgeQueries(
  workload: Workload,
  target: "cosmos-ru" | "cosmos-vcore",
  collections: readonly PlannedCollection[],
): JudgedQuery[] {
  const verdicts = judgeWorkload(workload, target === "cosmos-ru" ? "ru" : "documentdb", collections.map(outlineOf));
  return verdicts.map(({ index, ...verdict }) => ({ ...verdict, index: index && JSON.stringify(index) }));
}

export function workloadSeen(workload: Workload, collections: readonly { database: string }[]): WorkloadSeen {
  const databases = [...new Set(collections.map(({ database }) => database))];
  return { ...coverageOf(workload, databases), shapes: workload.queries.length, readings: workload.readings };
}

/** Adds the verdicts to a job's assessment. Each placement must have all the indexes that its collection will have. */
export function withVerdicts(
  plan: Assessment,
  workload: Workload,
  collections: readonly PlannedCollection[],
): Assessment {
  const { target } = plan;
  const warnings = [...plan.warnings, ...workload.gaps];
  const seen = workloadSeen(
    workload,
    collections.map(({ source }) => source),
  );
  if (target === "cosmos-ru" || target === "cosmos-vcore") {
    return { ...plan, warnings, workload: seen, queries: judgeQueries(workload, target, collections) };
  }
  const message = "Queries are judged only for Cosmos DB and Azure DocumentDB, and the target is neither.";
  return { ...plan, warnings: [...warnings, { code: "setting_unused", message }], workload: seen };
}

function outlineOf({ source, target }: PlannedCollection): TargetCollection {
  const options = new Map(fields(Raw.fromText(source.definition.options).bytes));
  const pipeline = options.get("pipeline");
  return {
    namespace: nameOf(source),
    shardKey: target.shardKey,
    indexes: target.definition.indexes.map(
      (text) => Raw.fromText(text).decode() as TargetCollection["indexes"][number],
    ),
    view:
      source.definition.type === "view"
        ? {
            viewOn: String(options.get("viewOn")?.decode()),
            pipeline: pipeline ? (toExtendedJson(pipeline) as unknown[]) : [],
          }
        : undefined,
  };
}
