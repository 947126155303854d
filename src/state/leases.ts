/**
 * Which lane works on what, in one step of one attempt. Leases only keep lanes from repeating each other's work. No
 * count depends on them, since every checkpoint is saved on condition of its ETag.
 */

/** What a lane uses each second of the limits that are not holding it back. Of the others it wants all it can get. */
export interface Demand {
  /** Request units of its pool, and of `maxRuPerSecond`. */
  pool?: number;
  cap?: number;
  documents?: number;
  bytes?: number;
}

/** What a lane tells the others about its work. */
export interface LaneReport {
  /** The throughput pool that it writes to. */
  pool?: string | undefined;
  demand?: Demand | undefined;
  /** None of its remaining work can go to another lane. */
  indivisible?: boolean | undefined;
  /** It is `indivisible` only while its pool has this many lanes. */
  poolLanes?: number | undefined;
}

export interface LaneEntry extends LaneReport {
  /** A random id of the activity call, which tells it from a duplicate. */
  call: string;
  /** In epoch milliseconds. */
  heldUntil: number;
  /** An `expected` lane is about to begin a call, and one that is `retrying` waits for the end of its back-off. */
  state: "working" | "idle" | "expected" | "retrying";
  /** The unit of work that it holds. */
  unit?: number | undefined;
  /** Finished units to which it is handing some of its work. */
  reserved?: number[] | undefined;
}

export interface Leases {
  lanes: Record<number, LaneEntry>;
  finished: number[];
  /** Lane 0 has begun a call, and so will end the step. After an upgrade, it may have ended on the earlier release. */
  hasFirstLane?: boolean;
}
