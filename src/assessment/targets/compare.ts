/** Assesses a source for each kind of target, from what was read of it. Does no I/O. */
import type { SourceAssessment } from "../../model/assessment.js";
import { nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { sum } from "../../model/sum.js";
import { TARGET_KINDS } from "../../model/target-kinds.js";
import { loadOf } from "../usage.js";
import { workloadSeen } from "../verdicts.js";
import { assessTarget, type Evidence, operationsOf } from "./assess-target.js";
import { recommend } from "./recommend.js";
import { DOCUMENTDB_ASSUMPTIONS, RU_ASSUMPTIONS } from "./sizing.js";

export function compareTargets(
  found: Omit<Evidence, "load">,
  about: { product: string; assessedAt: string; warnings: Warning[] },
): SourceAssessment {
  const { request, collections, workload, cores, prices } = found;
  const load = loadOf(workload, new Map(collections.map(({ dataset }) => [nameOf(dataset), dataset.documents])));
  const kinds = [...new Set(request.for ?? TARGET_KINDS)];
  const targets = kinds.map((kind) => assessTarget(kind, { ...found, load }));
  return {
    assessedAt: about.assessedAt,
    recommendation: recommend(targets, workload.queries.length > 0),
    source: {
      connection: request.source.connection,
      database: request.source.database ?? null,
      product: about.product,
      cores: cores ?? null,
      documents: sum(collections, ({ dataset }) => dataset.documents),
      bytes: sum(collections, ({ dataset }) => dataset.bytes),
    },
    workload: workloadSeen(
      workload,
      collections.map(({ dataset }) => dataset),
    ),
    collections: collections.map(({ dataset, profile }) => {
      const rates = load.ratesOf(nameOf(dataset));
      return {
        namespace: nameOf(dataset),
        type: dataset.definition.type,
        documents: dataset.documents,
        bytes: dataset.bytes,
        examined: profile.examined,
        shardKeyCandidates: profile.candidates,
        operationsPerSecond: rates ? Number(operationsOf(rates).toPrecision(3)) : null,
      };
    }),
    targets,
    prices,
    assumptions: [
      load.basis,
      ...(kinds.some((kind) => kind !== "documentdb") ? RU_ASSUMPTIONS : []),
      ...(kinds.includes("documentdb") ? DOCUMENTDB_ASSUMPTIONS : []),
    ],
    warnings: [...about.warnings, ...workload.gaps],
  };
}
