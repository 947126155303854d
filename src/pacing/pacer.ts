/** Decides the size of each batch from how the target took the ones before. Pure: time comes in as numbers. */

export interface BatchLimits {
  documents: number;
  bytes: number;
}

export interface Feedback {
  documents: number;
  bytes: number;
  latencyMs: number;
}

/** What a lane has learned. It travels in the checkpoint, since the lane's next call may run on another machine. */
export interface Pace {
  batchBytes: number;
}

const FIRST_BYTES = 256 * 1024;
const FEWEST_BYTES = 1024;
/** Larger batches gain nothing, and each lane holds several in memory. */
const MOST_BYTES = 2 * 1024 * 1024;
/** Long enough to hide the round trip, short enough that a pause or a checkpoint never waits long. */
const GOOD_LATENCY_MS = 1000;

export class Pacer {
  private batchBytes: number;

  constructor(
    private readonly ceiling: BatchLimits,
    learned?: Pace,
  ) {
    this.batchBytes = learned?.batchBytes ?? FIRST_BYTES;
  }

  get pace(): Pace {
    return { batchBytes: this.batchBytes };
  }

  /** The most that the next batch may hold. One document goes alone even if it is larger. */
  next(): BatchLimits {
    return { documents: this.ceiling.documents, bytes: Math.min(this.batchBytes, this.ceiling.bytes) };
  }

  observe({ bytes, latencyMs }: Feedback): void {
    const fitting = (bytes * GOOD_LATENCY_MS) / Math.max(latencyMs, 1);
    // A small batch that went well, such as the end of a range, says nothing against larger ones.
    const wanted =
      latencyMs > GOOD_LATENCY_MS
        ? Math.max(Math.min(fitting, this.batchBytes), this.batchBytes / 2)
        : Math.max(Math.min(fitting, bytes * 2), this.batchBytes);
    this.batchBytes = Math.round(Math.min(Math.max(wanted, FEWEST_BYTES), MOST_BYTES));
  }
}

/** Where the batch that starts at `from` ends. */
export function batchEnd(documents: readonly { length: number }[], from: number, limits: BatchLimits): number {
  const last = Math.min(documents.length, from + limits.documents);
  let end = from + 1;
  for (let bytes = documents[from]?.length ?? 0; end < last; end++) {
    bytes += documents[end]?.length ?? 0;
    if (bytes > limits.bytes) break;
  }
  return end;
}
