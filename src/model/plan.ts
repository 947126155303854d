/** The plan of a run. It is made once, before the first write, and never changed. Its BSON is in `Raw`'s text form. */
import type { Assessment } from "./assessment.js";
import type { Namespace } from "./selection.js";
import type { Warning } from "./status.js";

export interface Plan {
  collections: PlannedCollection[];
  /** For each lane, the ranges assigned to it, in processing order. */
  lanes: RangeRef[][];
  /** The estimates and warnings from planning. */
  assessment: Assessment;
  /** In an online job: the change stream position from before anything was read. */
  start?: string | undefined;
  /** Those of the assessment's warnings that come from a trial in a scratch collection. */
  trials?: TrialWarning[];
}

export interface TrialWarning {
  /** The collection's index in the plan. */
  place: number;
  /** The step that makes the real attempt. */
  until: "prepare" | "index" | "finish";
  warning: Warning;
}

export type RangeRef = [collection: number, range: number];

export interface PlannedCollection {
  source: Dataset;
  target: Placement;
}

/** How documents are stored, which decides how they are read in order. */
export type Layout =
  /** By the `_id` index. */
  | "indexed"
  /** In `_id` order, with no separate index. */
  | "clustered"
  /** A time series, as the buckets that the server packs its measurements into. */
  | "buckets"
  /** A capped collection, in insertion order. */
  | "natural"
  /** The results of a pipeline that must run once, over everything. */
  | "pipeline"
  /** Rows that were staged in Blob Storage, in the order in which they were read. */
  | "staged";

export interface Definition {
  type: "collection" | "timeseries" | "view";
  options: string;
  indexes: string[];
}

/** A collection, view or query result to copy. */
export interface Dataset extends Namespace {
  /** What the target should become. */
  definition: Definition;
  layout: Layout;
  documents: number;
  /** Whether `documents` is the source's exact count of what will be read, and not an estimate. */
  counted: boolean;
  bytes: number;
  /** How many of `documents` are already known to be rejects, whatever the target is. */ unfit?: number;
  /** How many of those are rows that could not be read, so that their ids are unknown. */
  unreadable?: number;
  /** The field that ranges are cut on, where that is not `_id`. */
  key?: string;
  /** In an online job: every read must reflect the writes up to this change stream position. */
  since?: string | undefined;
  /** The collections that it is read from, each with an identity that changes if it is dropped and recreated. */
  identities?: [collection: string, identity: string][];
  /** The operator, if any, that makes its query return different results each time. */
  unrepeatable?: string | undefined;
  /** The names of the TTL indexes that would make the target delete documents which the source keeps. */
  unsafeTtl?: string[] | undefined;
  /** It was created while the job was syncing, so its documents arrive as change events and it has no ranges. */
  late?: boolean;
  /** In a reverse job: the indexes that it has had since the cutover, which are not built on the old source. */
  inheritedIndexes?: string[];
  /** The values between ranges. The first and last range are open-ended, so n bounds make n + 1 ranges. */
  bounds: string[];
}

/** A dataset's target collection, and what is done to it before the copy. */
export interface Placement extends Namespace {
  /** A `refresh` deletes only what the source no longer has, so that readers never find the target empty. */
  action: "create" | "keep" | "clear" | "refresh" | "recreate" | "skip";
  /** The source's name for the collection, if it is another. A loss goes by it. */
  sourceName?: string;
  /** Look documents up before writing them: the target may hold many already, and writes cost more than reads. */
  compareFirst?: boolean;
  /** The options and indexes to create, or to add to an existing collection. */
  definition: Definition;
  layout: Layout;
  /** The target has the source's validator, so documents that predate the validator may bypass it. */
  inheritsValidator: boolean;
  /** The path of the shard key's field. */
  shardKey?: string;
  /** The remaining paths, if an existing collection has a compound shard key. */
  furtherShardKeys?: string[];
  /** Present where the target charges request units. */
  provision?: Provision;
}

/** Request units per second. Under autoscale, the maximum. */
export interface Throughput {
  ruPerSecond: number;
  autoscale: boolean;
}

/** The request units that a collection has, or will be created with. */
export interface Provision {
  /** The level at which throughput is provisioned. A serverless account has none. */
  owner: "collection" | "database" | "serverless";
  /** The throughput without a boost. Absent if the target does not report it. */
  throughput?: Throughput;
  /** The job sets the throughput, so the collection or database is created with it. */
  asked: boolean;
  /** The shared throughput that the database is created with, by whichever of its collections comes first. */
  newDatabase?: Throughput;
  /** RU/s during the copy, where the job raises them. */
  boost?: number;
}

/** A temporary change to the target, which the job must undo however it ends. */
export type Change = Boost | DroppedIndex;

export interface Boost {
  kind: "boost";
  database: string;
  /** Absent for a database's shared throughput. */
  collection?: string;
  from: Throughput;
  to: number;
}

/** A target index that is dropped for the copy, and rebuilt afterwards. */
export interface DroppedIndex extends Namespace {
  kind: "index";
  name: string;
  specification: string;
  /** A TTL index, which stays off until the verification has ended. */
  expires: boolean;
}

export function rangeCount({ source, target }: PlannedCollection): number {
  return target.action === "skip" || source.definition.type === "view" || source.late ? 0 : source.bounds.length + 1;
}

export function collectionAt(plan: Plan, index: number): PlannedCollection {
  const collection = plan.collections[index];
  if (!collection) throw new RangeError(`The plan has no collection ${index}`);
  return collection;
}
