/** What a server has recorded about the queries that it was sent. Reading it changes nothing on the server. */
import type { Failure } from "../errors.js";
import type { Counters } from "../workload.js";

/** Documents are in relaxed Extended JSON. What cannot be read is added to `gaps`, and is not thrown. */
export interface WorkloadSource {
  /** The documents of a database's `system.profile`, oldest first. */
  profile(database: string): AsyncIterable<Record<string, unknown>>;
  queryStats(): AsyncIterable<Record<string, unknown>>;
  counters(): Promise<Counters | null>;
  readonly gaps: readonly Failure[];
}
