/** Schema changes in the source: new collections and changed indexes are applied, and a drop or rename stops the job. */
import { isDeepStrictEqual } from "node:util";
import { BrokenStream, type ChangeCapture, type CollectionDefinition } from "../../model/contracts/change-capture.js";
import type { Sink } from "../../model/contracts/sink.js";
import { refuseIfAny } from "../../model/errors.js";
import { refuseAbove } from "../../model/limits.js";
import type { Dataset, Placement, PlannedCollection } from "../../model/plan.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import type { JobRecord } from "../../state/jobs.js";
import type { Build, SyncState } from "../../state/sync.js";
import type { ActivityContext } from "../activity/context.js";
import { openEndpoints } from "../activity/endpoints.js";
import { note } from "../activity/notes.js";
import { claim } from "../plan/claims.js";
import { tryNewTtlIndexes } from "../plan/trial.js";
import { type CapturedCollections, isCaptured } from "./captured-collections.js";
import type { Events } from "./change-keys.js";
import { TIME_SLICE_MS } from "./timing.js";
import type { WriteFence } from "./write-fence.js";

const RESCAN_MS = 60_000;

/** Finds schema changes, amends the plan, and queues the builds that they call for. */
export class SchemaChanges {
  constructor(
    private readonly record: JobRecord,
    private readonly capture: ChangeCapture,
    private readonly collections: CapturedCollections,
    private readonly builds: SchemaBuilds,
    private readonly state: Pick<SyncState, "definitionsReadAt" | "resnapshots">,
    private readonly fence: WriteFence,
  ) {}

  /** Call it before the batch's documents are applied. A collection that is still unknown afterwards was dropped. */
  async apply({ documents, redefined, schemaChanges }: Events): Promise<void> {
    throwIfRestructured(schemaChanges, (namespace) => this.isCopied(namespace));
    const unknown = documents.map(({ namespace }) => namespace).filter((one) => !this.collections.find(one));
    const changed = new Map([...redefined, ...unknown].map((namespace) => [nameOf(namespace), namespace]));
    if (changed.size > 0) await this.update(await this.capture.definitions([...changed.values()]));
    await this.builds.prepareAll();
  }

  /** Compares every definition in the source with the plan, to find changes that the stream does not report. */
  async rescan(): Promise<void> {
    const defined = await this.capture.definitions();
    const present = new Set(defined.map(nameOf));
    const gone = this.collections.all.find(({ source }) => this.isCopied(source) && !present.has(nameOf(source)));
    if (gone) throw restructured(`${nameOf(gone.source)} was dropped or renamed`);
    await this.update(defined);
    await this.builds.prepareAll();
    this.state.definitionsReadAt = Date.now();
  }

  async rescanIfDue(): Promise<void> {
    const age = Date.now() - this.state.definitionsReadAt;
    // A reverse job that lost its stream goes on without a new plan, so it may have missed definitions.
    const hasGap = this.record.job.reverses !== undefined && this.state.definitionsReadAt === 0;
    if (hasGap || (!this.capture.reportsDefinitions && age >= RESCAN_MS)) await this.rescan();
  }

  private isCopied(namespace: Namespace): boolean {
    const collection = this.collections.find(namespace);
    return collection !== undefined && collection.target.action !== "skip";
  }

  private async update(defined: readonly CollectionDefinition[]): Promise<void> {
    const { collections } = this;
    const changed = defined.filter((one) => {
      const known = collections.find(one);
      return known?.target.action !== "skip" && !isDeepStrictEqual(known?.source.definition, one.definition);
    });
    if (changed.length === 0) return;
    // The call's own endpoints have cached the collections as they were when it began.
    const { target } = await openEndpoints(this.record);
    for (const one of changed) {
      await this.fence.check();
      const known = collections.find(one);
      await (known ? this.redefine(target, known, one) : this.add(target, one));
    }
  }

  private async add(target: Sink, defined: CollectionDefinition): Promise<void> {
    const { collections } = this;
    const index = collections.indexFor(defined);
    const collection = await this.plan(target, defined);
    collections.put(collection);
    if (collection.target.action !== "skip") this.builds.queue(index, "prepare");
    await collections.save();
    // Its first documents may be older than its stream, or have come with a rename that the stream does not report.
    const { isComplete, reportsDefinitions } = this.capture;
    const isReported = isComplete && reportsDefinitions && !this.record.job.reverses;
    if (!isReported && isCaptured(collection)) this.state.resnapshots[index] = { side: "source", read: 0 };
  }

  private async plan(target: Sink, { obstacle, ...defined }: CollectionDefinition): Promise<PlannedCollection> {
    const { id } = this.record;
    const { all } = this.collections;
    refuseAbove("collections", all.length + 1);
    const source = { ...defined, documents: 0, bytes: 0, counted: false, bounds: [], late: true };
    const { placement, warnings, refusals } = await target.place(source);
    // Failing would not help: excluding the collection takes a new job, which copies everything again.
    if (obstacle) {
      const message = `${obstacle} It was created while the job was syncing, and is left out. Copy it offline at cutover.`;
      const namespace = nameOf(defined);
      await note(id, [{ code: "not_followed", namespace, message, shortfall: true, loss: `collection:${namespace}` }]);
      return { source, target: { ...placement, action: "skip" } };
    }
    const isReverse = this.record.job.reverses !== undefined;
    if (
      isReverse &&
      placement.action === "keep" &&
      defined.definition.type !== "view" &&
      (await target.size(placement))
    ) {
      const message = `${nameOf(defined)} was created on the new target, but the old source has other documents in ${nameOf(placement)}. Those stay, and the new collection is left out.`;
      await note(id, [{ code: "not_reversed", namespace: nameOf(defined), message, shortfall: true }]);
      return { source, target: { ...placement, action: "skip" } };
    }
    const other = all.find((planned) => nameOf(planned.target) === nameOf(placement));
    if (other) throw restructured(`${nameOf(defined)} was created, and would go where ${nameOf(other.source)} does`);
    refuseIfAny(refusals);
    if (placement.action !== "skip") await claim(id, target, [nameOf(placement)], async () => true);
    await note(id, warnings);
    await tryNewTtlIndexes(id, target, placement);
    // A boost is for the bulk copy, and nothing would undo this one.
    if (placement.provision) delete placement.provision.boost;
    return { source, target: placement };
  }

  private async redefine(target: Sink, known: PlannedCollection, { definition }: CollectionDefinition): Promise<void> {
    const { collections, builds } = this;
    const index = collections.indexFor(known.source);
    if (!builds.stepOf(index)) {
      // Saved before any index is dropped. If the call ended just after the drop and the source then got the index
      // back, nothing else would show that it must be built again.
      builds.queue(index, "unique");
      await collections.save();
    }
    const inherited = known.source.inheritedIndexes?.filter((one) => definition.indexes.includes(one));
    const source = { ...known.source, definition, ...(inherited && { inheritedIndexes: inherited }) };
    const before = { ...known, source: withoutIndexes(known.source, inherited) };
    const realigned = await target.schema?.realign(before, withoutIndexes(source, inherited));
    const placement = realigned?.placement ?? known.target;
    // Inherited collections differ in whatever the forward job changed, and it has reported that.
    const warnings = (realigned?.warnings ?? []).filter(({ code }) => !inherited || code.startsWith("index_"));
    if (definition.options !== known.source.definition.options) {
      const namespace = nameOf(source);
      const message = `The options of ${namespace} changed in the source, such as its validator or a view's pipeline. The target keeps the old ones: change them there too.`;
      warnings.push({ code: "options_changed", namespace, message, loss: `option:${namespace}.options` });
    }
    await note(this.record.id, warnings);
    await tryNewTtlIndexes(this.record.id, target, placement, known.target);
    collections.put({ source, target: placement });
    builds.queue(index, builds.stepOf(index) === "prepare" ? "prepare" : "unique");
    await collections.save();
  }
}

function withoutIndexes(dataset: Dataset, left: readonly string[] = []): Dataset {
  const indexes = dataset.definition.indexes.filter((index) => !left.includes(index));
  return { ...dataset, definition: { ...dataset.definition, indexes } };
}

export function throwIfRestructured(
  changes: Events["schemaChanges"],
  isCopied: (namespace: Namespace) => boolean,
): void {
  const breaking = changes.find(({ namespace, arrives }) => arrives || isCopied(namespace));
  if (breaking) throw restructured(breaking.what);
}

function restructured(what: string): BrokenStream {
  const cause = `${what} in the source. Nothing is dropped or renamed on the target, so do that there if you want it.`;
  return new BrokenStream("source_restructured", cause);
}

/** Creates the queued collections and indexes on the target. Builds are keyed by the collection's index in the plan. */
export class SchemaBuilds {
  constructor(
    private readonly activity: Pick<ActivityContext, "endpoints">,
    private readonly collections: CapturedCollections,
    private readonly fence: WriteFence,
  ) {}

  get areDone(): boolean {
    return Object.values(this.collections.builds).every(({ step }) => step === "done");
  }

  stepOf(index: number): Build["step"] | undefined {
    return this.collections.builds[index]?.step;
  }

  /** The caller must save the collections. */
  queue(index: number, step: "prepare" | "unique"): void {
    this.collections.builds[index] = { step, state: {}, warnings: [] };
  }

  /**
   * Queues the indexes of every changed collection again. A unique index may have been tried before the changes that
   * make it possible, and a drop that landed late may have removed one that the source has again.
   */
  async requeueIndexes(): Promise<void> {
    const changed = Object.keys(this.collections.builds).map(Number);
    for (const index of changed) this.queue(index, "unique");
    if (changed.length > 0) await this.collections.save();
  }

  /** Runs until every collection can take documents. */
  async prepareAll(): Promise<void> {
    for (const [index, build] of Object.entries(this.collections.builds)) {
      while (build.step === "prepare") await this.advance(Number(index), build);
    }
  }

  async runTimeSlice(): Promise<void> {
    const deadline = Date.now() + TIME_SLICE_MS;
    for (const [index, build] of Object.entries(this.collections.builds)) {
      while (build.step !== "done") {
        await this.advance(Number(index), build);
        if (Date.now() >= deadline) return;
      }
    }
  }

  private async advance(index: number, build: Build): Promise<void> {
    const { collections, fence } = this;
    const { step, state, warnings } = build;
    const { schema } = (await this.activity.endpoints()).target;
    const collection = collections.all[index] as PlannedCollection;
    const kept: Placement = { ...collection.target, action: "keep" };
    await fence.check();
    fence.hasUntrackedWrites = true;
    const context = { state, warnings, deadline: Date.now() + TIME_SLICE_MS };
    const placement = step === "prepare" ? collection.target : kept;
    const done =
      !schema || (await (step === "index" ? schema.index(placement, context) : schema.prepare(placement, context)));
    // A resume prepares the collections that are new in the plan, and must not empty this one again.
    if (done && step === "prepare") collections.put({ ...collection, target: kept });
    if (done) Object.assign(build, { step: step === "index" ? "done" : "index", state: {} });
    await collections.save();
    fence.hasUntrackedWrites = false;
  }
}
