/** `runs/<id>/<run>/sync/reverse/`: what only a reverse job stores. The field names here never change. */
import { hash } from "node:crypto";
import { StateBlob } from "./state-blob.js";
import type { RecheckEntry } from "./sync.js";

/** What the forward job left at its cutover. It is written once. Its namespaces are the new target's. */
export interface Handover {
  /** The old source's stream position. */
  position: string;
  /** Identifies the new target's server. */
  identity: string;
  /** The documents that the forward job rejected. */
  rejects: RecheckEntry[];
  /** By the collection's index in the plan. */
  collections: Record<number, HandedOver>;
}

export interface HandedOver {
  /** How many documents of the old source the filter left out, or `null` if they could not be counted. */
  filteredOut: number | null;
  /** The new target's throughput, where it has one. */
  ruPerSecond?: number | undefined;
}

/** Writes to the old source that are not the reverse job's. Their namespaces are the new target's. */
export interface OldSourceWrites {
  /** The old source's stream position. */
  position: string;
  /** Documents that were written, and that are still to be compared. */
  suspects: RecheckEntry[];
  /** Documents that something else has made different from the new target's. */
  items: RecheckEntry[];
  /** How many such documents were found, with those that are the same again. */
  count: number;
  /** The first, as a phrase. */
  example?: string;
  /** Some such documents are not among `items`. */
  hasUnlisted?: boolean;
  /** The job has written nothing after `position`. */
  isAfterOwnWrites?: boolean;
  /** The keys of those `suspects` that the job's own writes cannot explain. */
  certain?: string[];
}

/** Documents of the old source that are deleted for a moment, in base64. The namespace is the new target's. */
export interface OldVersions {
  namespace: string;
  documents: string[];
  /** Their ids, and those of the new documents that wait for their unique values. */
  rawIds: string[];
}

const BUCKETS = 64;

export class ReverseStore {
  constructor(private readonly folder: string) {}

  handover(): StateBlob<Handover> {
    return new StateBlob(`${this.folder}handover.json`);
  }

  oldSourceWrites(): StateBlob<OldSourceWrites> {
    return new StateBlob(`${this.folder}old-source-writes.json`);
  }

  oldVersions(): StateBlob<OldVersions> {
    return new StateBlob(`${this.folder}old-versions.json`);
  }

  /** Some of the documents that the job has written although they look like ones that the forward job left out. */
  written(bucket: number): StateBlob<{ keys: string[] }> {
    return new StateBlob(`${this.folder}written-${bucket}.json`);
  }
}

export function keyOf({ namespace, rawId }: RecheckEntry): string {
  return `${rawId} ${namespace}`;
}

export function entryOf(key: string): RecheckEntry {
  const space = key.indexOf(" ");
  return { rawId: key.slice(0, space), namespace: key.slice(space + 1) };
}

export function bucketOf(key: string): number {
  return hash("sha256", key, "buffer").readUInt8() % BUCKETS;
}
