/** A source that is assessed before there is a target. */
import type { Dataset } from "../plan.js";
import type { Flavor } from "../profiles/profile.js";
import type { Namespace } from "../selection.js";
import type { Survey } from "./endpoints.js";
import type { PlacementResult, Sink } from "./sink.js";
import type { InspectableSource } from "./source.js";

export interface Assessable {
  /** The kind of source, for people. */
  product: string;
  source: InspectableSource;
  /** What a job would copy, if it excludes `leftOut`. */
  survey(): Promise<Omit<Survey, "refusals"> & { leftOut?: Namespace[] }>;
}

/** What a source of files asks of its target before anything is written. */
export type PlacingSink = Pick<Sink, "kind" | "describe" | "checkNamespaces" | "place">;

/** What a job would make of a dataset on an empty account of this kind. */
export type PlaceOnNewAccount = (
  dataset: Dataset,
  flavor: Flavor,
  settings: { shardKey?: string | undefined; indexes?: readonly string[] },
) => PlacementResult;
