/** What a connector's folder exports. It implements only the roles that its server can take. */

import type { Connection } from "../connections.js";
import type { CollectionEntry, DatabaseEntry } from "../inventory.js";
import type { RunPolicy } from "../policy.js";
import type { Job } from "../schema.js";
import type { TargetProbe } from "./baseline.js";
import type { ChangeFeed } from "./change-capture.js";
import type { Endpoints } from "./endpoints.js";
import type { Feed } from "./feed.js";
import type { KeyManifest } from "./history.js";
import type { Restrictable } from "./restrictions.js";
import type { ScanStore } from "./scan.js";
import type { Sink } from "./sink.js";

export interface Connector {
  /** Opens the job's source as rows, which are staged before they are written. */
  openFeed?(job: Job): Promise<Feed & Restrictable>;
  /** Opens the job's target. Only a sink that cannot list its contents needs `manifest`. */
  openSink?(job: Job, intent: Intent, manifest: KeyManifest): Promise<Sink>;
  /** Opens source and sink for a job that copies documents between two servers of this kind, with no staging. */
  openEndpoints?(job: Job, intent: Intent): Promise<Endpoints>;
  /** Opens a source of documents for another connector's sink. Without `store`, it is only previewed. */
  openSource?(job: Job, target: Sink, store: ScanStore | undefined): Promise<Endpoints>;
  /** Opens only the source of an online job, to read its change stream. */
  openChangeFeed?(job: Job): Promise<ChangeFeed>;
  /** Opens the target of a stopped online job, to look for other writers. */
  openProbe?(job: Job): Promise<TargetProbe>;
  readonly browser?: Browser;
}

/** What a run may do to its target. */
export interface Intent {
  policy: RunPolicy;
  /** Target collections that may hold documents, because an earlier run of this job put them there. */
  adopted: readonly string[];
}

/** Lists what a job could copy. */
export interface Browser {
  databases(connection: Connection): Promise<DatabaseEntry[]>;
  collections(connection: Connection, database: string): Promise<CollectionEntry[]>;
}
