/** The collections of an online job: the plan's, with those added or changed since. Each keeps its index. */
import type { Plan, PlannedCollection } from "../../model/plan.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import type { StateBlob } from "../../state/state-blob.js";
import type { Amendments, SyncStore } from "../../state/sync.js";

export class CapturedCollections {
  private readonly list: PlannedCollection[];
  private readonly indexByName: Map<string, number>;

  private constructor(
    private readonly blob: StateBlob<Amendments>,
    private readonly amendments: Amendments,
    plan: Plan,
  ) {
    this.list = Object.assign([...plan.collections], amendments.collections);
    this.indexByName = new Map(this.list.map(({ source }, index) => [nameOf(source), index]));
  }

  static async open(store: SyncStore, plan: Plan): Promise<CapturedCollections> {
    const blob = store.amendments();
    return new CapturedCollections(blob, (await blob.load()) ?? { collections: {}, builds: {} }, plan);
  }

  get all(): readonly PlannedCollection[] {
    return this.list;
  }

  /** The source namespaces whose changes are captured. */
  get namespaces(): Namespace[] {
    return this.list.filter(isCaptured).map(({ source: { database, collection } }) => ({ database, collection }));
  }

  /** The indexes of those collections. */
  get capturedIndexes(): number[] {
    return this.list.flatMap((collection, index) => (isCaptured(collection) ? [index] : []));
  }

  /** Stored with the collections, so that a schema change and the build that it calls for are saved in one write. */
  get builds(): Amendments["builds"] {
    return this.amendments.builds;
  }

  /** For an unknown collection, the next free index. */
  indexFor(source: Namespace): number {
    return this.indexByName.get(nameOf(source)) ?? this.list.length;
  }

  find(source: Namespace): PlannedCollection | undefined {
    return this.list[this.indexFor(source)];
  }

  findCaptured(name: string): PlannedCollection | undefined {
    const collection = this.list[this.indexByName.get(name) ?? -1];
    return collection && isCaptured(collection) ? collection : undefined;
  }

  /** The caller must `save`. */
  put(collection: PlannedCollection): void {
    const index = this.indexFor(collection.source);
    this.amendments.collections[index] = collection;
    this.list[index] = collection;
    this.indexByName.set(nameOf(collection.source), index);
  }

  save(): Promise<void> {
    return this.blob.save(this.amendments);
  }
}

/** Whether the job applies changes to its documents. */
export function isCaptured({ source, target }: PlannedCollection): boolean {
  return target.action !== "skip" && source.definition.type !== "view";
}
