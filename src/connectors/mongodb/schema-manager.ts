/** Creates the target's collections and indexes, and checks them against the source's. */
import * as z from "zod";
import { toRaw } from "../../bson/raw.js";
import type { Intent } from "../../model/contracts/connector.js";
import type { Expectation, SchemaManager, Trial } from "../../model/contracts/schema-manager.js";
import type { PlacementResult } from "../../model/contracts/sink.js";
import { defineState, type StepContext } from "../../model/contracts/step.js";
import type { Dataset, Definition, Placement, PlannedCollection } from "../../model/plan.js";
import type { Job } from "../../model/schema.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { auditCollection, buildMissingIndexes } from "./collections/audit.js";
import { type Catalog, currentEntry, keyOf, listIndexes, type Options } from "./collections/catalog.js";
import { askedOptions, createCollection, isRefusedView, optionsNotKept, viewNotCreated } from "./collections/create.js";
import { define } from "./collections/definition.js";
import { compareIndex, counterpartOf } from "./collections/index-read-back.js";
import {
  awaitBuilds,
  buildIndexes,
  dropIndex,
  type IndexHost,
  indexesOf,
  indexName,
  type Phase,
  phaseOf,
} from "./collections/indexes.js";
import { lossOf } from "./collections/losses.js";
import { definedOptions, EXPIRY } from "./collections/options.js";
import { Placer } from "./collections/placement.js";
import { preflight } from "./collections/preflight.js";
import { prepareState } from "./collections/prepare-state.js";
import { shardCollection, shardKeyNotKept } from "./collections/shard.js";
import { Trials } from "./collections/trial.js";
import { Code, hasCode, type ServerProblem } from "./connection/errors.js";
import type { Server } from "./connection/server.js";
import { createOnCosmos } from "./cosmos/create.js";
import { numericTtlIndexes, withoutExpiry } from "./cosmos/ttl.js";
import { Scope } from "./reading/scope.js";
import { clear } from "./writing/delete.js";
import type { WriteConcern } from "./writing/write-concern.js";

const finishState = defineState({
  /** The names of the indexes to build without their TTL. */
  unsafeTtl: z.array(z.string()),
});

interface Creation {
  warnings?: Warning[];
  /** Why the collection was created without some of its options. */
  refusal?: ServerProblem | undefined;
  leftOut?: boolean;
}

export class MongoSchemaManager implements SchemaManager {
  private readonly server: Server;

  constructor(
    private readonly catalog: Catalog,
    private readonly job: Job,
    private readonly intent: Intent,
    private readonly writeConcern: WriteConcern,
    private readonly indexHost: IndexHost,
  ) {
    this.server = catalog.server;
  }

  trials(placements: readonly Placement[], scratch: string): Trial[] {
    return new Trials(this.server, this, this.job, scratch).for(placements);
  }

  removeScratch(databases: readonly string[], scratch: string): Promise<void> {
    return new Trials(this.server, this, this.job, scratch).remove(databases);
  }

  async existingIndexes(placement: Placement): Promise<string[]> {
    return (await listIndexes(this.server, placement)).map((index) => toRaw(index).toText());
  }

  preflight(placement: Placement): Promise<void> {
    return preflight(this.server, placement, this.writeConcern);
  }

  async prepare(placement: Placement, context: StepContext): Promise<boolean> {
    const { action } = placement;
    const { writeConcern } = this;
    const state = prepareState(context.state);
    if (!state.ready) {
      const options = { deadline: context.deadline, writeConcern, maxRuPerSecond: this.job.maxRuPerSecond };
      if (action === "clear" && !(await clear(this.server, placement, options))) return false;
      if (action === "recreate") await this.drop(placement);
      const creates = action === "recreate" || action === "create";
      const { warnings = [], refusal, leftOut } = creates ? await this.create(placement) : {};
      const entry = this.server.can.requestUnits ? undefined : await currentEntry(this.server, placement);
      if (entry) {
        state.uuid = entry.uuid;
        state.options = toRaw(entry.options).toText();
        if (creates) warnings.push(...optionsNotKept(placement, askedOptions(placement), entry.options, refusal));
      }
      if (leftOut) state.leftOut = true;
      context.warnings.push(...warnings);
      state.ready = true;
    }
    return this.build(placement, "before", context);
  }

  async index(placement: Placement, context: StepContext): Promise<boolean> {
    if (!(await this.build(placement, "after", context))) return false;
    return !this.server.can.backgroundBuilds || awaitBuilds(this.server, placement, context);
  }

  async finish(placement: Placement, context: StepContext): Promise<boolean> {
    const expiry = definedOptions(placement.definition).get(EXPIRY);
    if (expiry && (await this.canExpire(placement))) {
      const command = { collMod: placement.collection, [EXPIRY]: expiry, writeConcern: this.writeConcern };
      await this.server.command(placement.database, command);
    }
    const indexes = indexesOf(placement).filter((index) => phaseOf(index) === "last");
    await this.removeUnsafeTtl(placement, indexes, context);
    if (!(await buildIndexes(this.indexHost, placement, indexes, context))) return false;
    const entry = expiry && (await currentEntry(this.server, placement));
    if (entry) context.warnings.push(...optionsNotKept(placement, new Map([[EXPIRY, expiry]]), entry.options));
    return true;
  }

  async audit(placement: Placement): Promise<Warning[]> {
    const namespace = nameOf(placement);
    if (placement.action === "create") {
      return [{ code: "target_missing", namespace, message: `${namespace} is not on the target.`, shortfall: true }];
    }
    if (placement.definition.type === "view") return [];
    const listed = await listIndexes(this.server, placement);
    const warnings: Warning[] = [];
    for (const index of indexesOf(placement)) {
      const [name, counterpart] = [indexName(index), counterpartOf(index, listed)];
      const changed = counterpart && (await compareIndex(this.server, placement, index, counterpart));
      // A verification's result is about documents.
      if (changed) warnings.push({ ...changed, code: "index_changed", shortfall: undefined });
      if (counterpart) continue;
      const message = `${namespace} has no index "${name}" on the target.`;
      warnings.push({ code: "index_missing", namespace, message, loss: lossOf(placement, "index", name) });
    }
    return warnings;
  }

  auditCopy(placement: Placement, expected: Expectation): Promise<{ lost: boolean; warnings: Warning[] }> {
    return auditCollection(this.catalog, placement, expected);
  }

  buildMissingIndexes(placement: Placement, reported: readonly Warning[], context: StepContext): Promise<boolean> {
    return buildMissingIndexes(this.indexHost, placement, reported, context);
  }

  async redefine(
    { source: before, target }: PlannedCollection,
    source: Dataset,
  ): Promise<{ definition: Definition; warnings: Warning[] }> {
    const { placement, warnings } = await this.placeAgain(source);
    const [wanted, namespace] = [indexesOf(placement), nameOf(target)];
    const among = (indexes: Options[], index: Options): boolean =>
      indexes.some((one) => indexName(one) === indexName(index));
    const others = indexesOf(target).filter((index) => !among(wanted, index));
    const [planned, current] = [indexesOf(before), indexesOf(source)];
    const dropped = others.filter(
      (index) => among(planned, index) && !among(current, index) && phaseOf(index) !== "last",
    );
    const kept = dropped.map((index) => ({
      code: "index_kept",
      namespace,
      message: `The index "${indexName(index)}" was dropped in the source while the job ran. ${namespace} keeps it on the target.`,
    }));

    // If the source's expiry has changed since planning, the old one could delete documents that the source keeps.
    const options = definedOptions(target.definition);
    const expiry = definedOptions(before.definition).get(EXPIRY);
    if (expiry && !expiry.equals(definedOptions(source.definition).get(EXPIRY))) options.delete(EXPIRY);
    const own = others.filter((index) => !among(planned, index));
    return {
      definition: define(target.definition.type, options, [...own, ...wanted]),
      warnings: [...warnings.filter(({ code }) => /^(index|ttl)_/.test(code)), ...kept],
    };
  }

  async realign({ source: before, target }: PlannedCollection, source: Dataset): Promise<PlacementResult> {
    const gone = before.definition.indexes.filter((index) => !source.definition.indexes.includes(index));
    for (const index of indexesOf({ definition: { ...before.definition, indexes: gone } })) {
      await dropIndex(this.indexHost, { ...target, name: indexName(index) });
    }
    const placed = await this.placeAgain(source);
    const definition = { ...target.definition, indexes: placed.placement.definition.indexes };
    return { ...placed, placement: { ...target, definition } };
  }

  /** Not if the target refused to make the collection a clustered one. */
  private async canExpire(placement: Placement): Promise<boolean> {
    if (placement.layout !== "clustered") return true;
    return (await currentEntry(this.server, placement))?.options.has("clusteredIndex") ?? true;
  }

  /** Recomputes the placement of a collection that this job has prepared, so it is kept in any mode. */
  private placeAgain(source: Dataset): Promise<PlacementResult> {
    const policy = { ...this.intent.policy, ifNotEmpty: "keep" } as const;
    return new Placer(this.catalog, this.job, { ...this.intent, policy }).place(source);
  }

  /**
   * On Cosmos DB, removes the TTL from indexes whose field holds numbers in the target's existing documents. Planning
   * checked only the source's documents.
   */
  private async removeUnsafeTtl(placement: Placement, indexes: Options[], context: StepContext): Promise<void> {
    if (!this.server.can.requestUnits || this.intent.policy.extras !== "ignore" || placement.action !== "keep") return;
    const state = finishState(context.state);
    const isFirstCall = state.unsafeTtl === undefined;
    if (isFirstCall) {
      // If the target already has a TTL index on the field, its documents expire as they did before.
      const own = (await listIndexes(this.server, placement)).filter((index) => index.has(EXPIRY)).map(keyOf);
      const added = indexes.filter((index) => !own.includes(keyOf(index)));
      state.unsafeTtl = await numericTtlIndexes(new Scope(this.server, placement), added);
    }
    const namespace = nameOf(placement);
    for (const index of indexes.filter((one) => state.unsafeTtl?.includes(indexName(one)))) {
      index.delete(EXPIRY);
      const message = `The index "${indexName(index)}" of ${namespace} ${withoutExpiry(index)}`;
      const loss = lossOf(placement, "index", indexName(index));
      if (isFirstCall) context.warnings.push({ code: "index_changed", namespace, message, loss });
    }
  }

  private build(placement: Placement, phase: Phase, context: StepContext): Promise<boolean> {
    const indexes = indexesOf(placement).filter((index) => phaseOf(index) === phase);
    return buildIndexes(this.indexHost, placement, indexes, context);
  }

  private async create(placement: Placement): Promise<Creation> {
    const { server } = this;
    const creation: Creation = {};
    if (server.can.requestUnits) creation.warnings = await createOnCosmos(server, placement);
    else {
      try {
        creation.refusal = await createCollection(server, placement, this.writeConcern);
      } catch (error) {
        if (!isRefusedView(placement, error)) throw error;
        return { warnings: [viewNotCreated(placement, error.serverMessage)], leftOut: true };
      }
      if (placement.shardKey) await shardCollection(server, placement, placement.shardKey);
    }
    return { ...creation, warnings: [...(creation.warnings ?? []), ...(await shardKeyNotKept(server, placement))] };
  }

  private async drop({ database, collection }: Namespace): Promise<void> {
    try {
      await this.server.command(database, { drop: collection, writeConcern: this.writeConcern });
    } catch (error) {
      if (!hasCode(error, Code.namespaceNotFound)) throw error;
    }
  }
}
