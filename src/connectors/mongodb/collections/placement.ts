/**
 * Decides the action and the definition of one target collection, from the run policy and the target's contents and
 * features.
 */
import type { Intent } from "../../../model/contracts/connector.js";
import type { PlacementResult } from "../../../model/contracts/sink.js";
import { withFoundBoosts } from "../../../model/contracts/throughput.js";
import type { Dataset, Definition, Placement } from "../../../model/plan.js";
import { isStaged } from "../../../model/route.js";
import type { Job } from "../../../model/schema.js";
import { addedIndexesOf, type Namespace, nameOf, settingsOf, targetOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { adaptIndexes, gridFsIndexes } from "../cosmos/indexes.js";
import { Provisioner } from "../cosmos/provisioning.js";
import { warnOfUniquenessPerShardKey } from "../documentdb/indexes.js";
import { fitToVersion } from "../versions/fit.js";
import { sameSeries } from "../versions/time-series.js";
import { withAddedIndexes } from "./added-indexes.js";
import {
  type Catalog,
  type Entry,
  holdsDocuments,
  isCapped,
  keyFields,
  layoutOf,
  listIndexes,
  type Options,
} from "./catalog.js";
import { define, renameViewInputs } from "./definition.js";
import { Findings } from "./findings.js";
import { indexesOf, indexName } from "./indexes.js";
import {
  definedOptions,
  differingOptions,
  supportedOptions,
  warnOfDifferences,
  withExplicitCollation,
} from "./options.js";
import { shardKeyFields, shardKeyPaths } from "./sharding.js";
import { translateIndexes, warnOfUncertain } from "./translation.js";

/** The part of a dataset that is known before it is sized and split into ranges. */
export type DatasetDefinition = Pick<Dataset, "database" | "collection" | "definition" | "unsafeTtl">;

const KINDS = { collection: "an ordinary collection", timeseries: "a time series", view: "a view" };

export class Placer {
  private readonly provisioner: Provisioner;

  constructor(
    private readonly catalog: Catalog,
    private readonly job: Job,
    private readonly intent: Intent,
  ) {
    this.provisioner = new Provisioner(catalog, job);
  }

  async place(dataset: DatasetDefinition): Promise<PlacementResult> {
    const { can } = this.catalog.server;
    const target = targetOf(this.job, dataset);
    const { type } = dataset.definition;
    const findings = new Findings(nameOf(target), nameOf(dataset));
    const skip = (warnings: Warning[]): PlacementResult => ({
      placement: {
        ...target,
        action: "skip",
        definition: dataset.definition,
        layout: "indexed",
        inheritsValidator: false,
      },
      warnings,
      refusals: [],
    });
    if (type === "view" && !can.views) {
      leaveOutView(findings);
      return skip(findings.warnings);
    }

    const merged = withAddedIndexes(dataset.definition, addedIndexesOf(this.job, dataset), can, findings);
    const allowed = translateIndexes(merged, can, findings);
    const asked = { definition: define(type, this.wantedOptions(dataset), allowed) };
    const definition = await fitToVersion(this.catalog.server, asked, findings);
    if (!definition) return skip(findings.warnings);
    const wanted = supportedOptions(definedOptions(definition), can, findings);
    const translated = indexesOf({ definition });
    const existing = await this.catalog.entry(target);
    const action = existing ? await this.actionFor(existing, type, wanted, findings) : "create";
    if (action === "skip") {
      const message = `${findings.namespace} is already on the target, so mode "ignore" skips it.`;
      return skip([{ code: "skipped", namespace: findings.namespace, message }]);
    }

    const options = existing && !(action === "recreate" && type === "view") ? existing.options : wanted;
    warnOfDifferences(wanted, options, findings);
    const provided = type === "view" ? {} : await this.provide(dataset, target, existing, translated, findings);
    const own =
      existing && action === "recreate" && type !== "view" ? await listIndexes(this.catalog.server, existing) : [];
    const added = translated.filter((index) => !own.some((kept) => indexName(kept) === indexName(index)));
    if (!can.requestUnits) warnOfUncertain(options === wanted ? wanted : new Map(), added, can, findings);
    warnOfTtlOnTs(added, can.requestUnits, findings);
    const indexes = can.requestUnits
      ? adaptIndexes(
          [...added, ...gridFsIndexes(target.collection, added)],
          { ...provided, unsafeTtl: dataset.unsafeTtl },
          findings,
        )
      : [...own, ...added].map((index) => withExplicitCollation(index, options));

    const placement: Placement = {
      ...target,
      ...(nameOf(dataset) !== nameOf(target) && { sourceName: nameOf(dataset) }),
      action,
      definition: define(type, options, indexes),
      layout: isCapped(options) ? "natural" : layoutOf(existing?.type ?? type, options),
      inheritsValidator: wanted.get("validator")?.equals(options.get("validator")) ?? false,
      ...provided,
      ...(this.compareFirst(target, action) && { compareFirst: true }),
    };
    const { warnings, refusals } = findings;
    // A load has this one collection. For a direct copy, the survey names the boosts of all collections together.
    return { placement, warnings, refusals: isStaged(this.job) ? withFoundBoosts(refusals, warnings) : refusals };
  }

  private compareFirst(target: Namespace, action: Placement["action"]): boolean {
    const appends = action === "keep" && this.intent.policy.extras === "ignore";
    return action === "refresh" || (appends && (isStaged(this.job) || this.repairsInPlace(target)));
  }

  private repairsInPlace(target: Namespace): boolean {
    return this.intent.policy.repairsAdopted && this.intent.adopted.includes(nameOf(target));
  }

  private wantedOptions({ database, definition }: DatasetDefinition): Options {
    const options = definedOptions(definition);
    if (definition.type !== "view") return options;
    return renameViewInputs(options, (collection) => targetOf(this.job, { database, collection }).collection);
  }

  /** The shard key and, on Cosmos DB, the throughput that the collection has or will get. */
  private async provide(
    source: Namespace,
    target: Namespace,
    existing: Entry | undefined,
    indexes: readonly Options[],
    findings: Findings,
  ): Promise<Pick<Placement, "shardKey" | "furtherShardKeys" | "provision">> {
    const { can } = this.catalog.server;
    if (can.requestUnits) return this.provisioner.provide(source, target, findings);
    const { shardKey } = settingsOf(this.job, source);
    const asked = shardKey === undefined ? [] : [shardKey];
    const paths = !can.sharding ? [] : existing ? ((await shardKeyPaths(this.catalog.server, target)) ?? []) : asked;
    if (can.uniquePerShardKey) warnOfUniquenessPerShardKey(indexes, paths, findings);
    if (!existing && can.sharding) return { shardKey };
    if (shardKey && shardKey !== paths[0]) {
      const reason = existing ? "is already on the target and stays as it is" : "goes to a server that has no shards";
      findings.lose(
        "option",
        "shardKey",
        "setting_unused",
        `${findings.namespace} ${reason}, so the shard key "${shardKey}" is not applied.`,
      );
    }
    return shardKeyFields(paths);
  }

  private async actionFor(
    existing: Entry,
    type: Definition["type"],
    wanted: Options,
    findings: Findings,
  ): Promise<Placement["action"]> {
    const { adopted, policy } = this.intent;
    const name = nameOf(existing);
    const occupied = async (): Promise<boolean> =>
      !adopted.includes(name) && (existing.type === "view" || (await holdsDocuments(this.catalog.server, existing)));
    if (type === "view" && existing.type === "view" && differingOptions(wanted, existing.options).length === 0)
      return "keep";
    if (policy.ifNotEmpty === "skip" && (await occupied())) return "skip";

    const otherSeries = type === "timeseries" && !sameSeries(wanted, existing.options);
    if (existing.type !== type || otherSeries) {
      const kind = existing.type === type ? "a time series with other settings" : KINDS[existing.type];
      findings.refuse(
        "target_mismatch",
        `${name} is ${kind} on the target, but ${KINDS[type]} is to be copied. Drop it there, or give the copy another name.`,
      );
      return "keep";
    }
    if (policy.compareFirst || policy.ifNotEmpty === "keep") return "keep";
    if (this.repairsInPlace(existing) && type !== "view" && !isCapped(existing.options)) return "refresh";
    if (this.repairsInPlace(existing)) return "recreate";
    if (policy.ifNotEmpty === "replace") {
      // Older servers cannot delete from a capped collection, and a view has nothing to delete.
      if (type === "view" || isCapped(existing.options)) return "recreate";
      if (!isStaged(this.job)) return "clear";
      return (await holdsDocuments(this.catalog.server, existing)) ? "refresh" : "keep";
    }
    if (await occupied()) {
      findings.refuse(
        "target_not_empty",
        `${name} ${type === "view" ? "is already a different view" : "already holds documents"} on the target, and mode "create" takes only a missing or empty one. Use mode "append" to add to it, "overwrite" to replace its contents or "ignore" to skip it.`,
      );
    }
    return "keep";
  }
}

export function leaveOutView(findings: Findings): void {
  const fix = "Run its pipeline in the application, or copy its results with a job that names it and has a pipeline.";
  const message = `The target has no views, so ${findings.namespace} is left out. ${fix}`;
  findings.lose("option", "viewOn", "view_unsupported", message);
}

/** `_ts` is Cosmos DB's hidden last-write timestamp, which a copy cannot preserve. */
export function warnOfTtlOnTs(indexes: readonly Options[], onCosmos: boolean, findings: Findings): void {
  for (const index of indexes.filter((one) => one.has("expireAfterSeconds") && keyFields(one)[0]?.[0] === "_ts")) {
    const effect = onCosmos
      ? "every document's clock restarts at the copy"
      : "only documents with a date in a real _ts field expire";
    findings.lose(
      "index",
      indexName(index),
      "ttl_restarts",
      `The index "${indexName(index)}" of ${findings.namespace} expires documents by _ts, so ${effect}.`,
    );
  }
}
