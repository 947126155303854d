/** The pacer for a target without request units: one batch at a time, sized by latency, with back-off when throttled. */
import type { Pace } from "../model/pace.js";
import { type Allowance, clamp, type Feedback, MAX_BATCH_BYTES, type Pacer } from "./pacer.js";

const INITIAL_BATCH_BYTES = 256 * 1024;
const MIN_BATCH_BYTES = 1024;
/** Documents of this size cost so little for each byte that the requests count, so their batches are twice as large. */
const LARGE_DOCUMENT_BYTES = 64 * 1024;
/** Long enough to hide the round trip, short enough that a pause or a checkpoint never waits long. */
const TARGET_LATENCY_MS = 1000;
const MIN_BACK_OFF_MS = 20;
const MAX_BACK_OFF_MS = 2000;

export class BytePacer implements Pacer {
  readonly metered = false;
  private backOffMs = MIN_BACK_OFF_MS;
  private notBefore = 0;

  constructor(
    private readonly random: () => number,
    /** Updated in place, and saved with the checkpoint. */
    private readonly pace: Pick<Pace, "batchBytes">,
  ) {}

  private get batchBytes(): number {
    return this.pace.batchBytes ?? INITIAL_BATCH_BYTES;
  }

  next(now: number): Allowance {
    const waitMs = Math.max(0, this.notBefore - now);
    return { waitMs, bytes: this.batchBytes, requestUnits: Number.POSITIVE_INFINITY, inFlight: 1 };
  }

  sent(): void {}

  observe(now: number, { sentAt, bytes, documents, throttled, retryAfterMs = 0 }: Feedback): void {
    const maxBytes = bytes >= documents * LARGE_DOCUMENT_BYTES ? 2 * MAX_BATCH_BYTES : MAX_BATCH_BYTES;
    if (throttled > 0) {
      this.notBefore = now + Math.min(Math.max(retryAfterMs, this.backOffMs * (1 + this.random())), MAX_BACK_OFF_MS);
      this.backOffMs = Math.min(this.backOffMs * 2, MAX_BACK_OFF_MS);
      this.resize(Math.min(bytes, this.batchBytes) / 2, maxBytes);
      return;
    }
    this.backOffMs = Math.max(this.backOffMs / 2, MIN_BACK_OFF_MS);
    const latencyMs = now - sentAt;
    const bytesAtTargetLatency = (bytes * TARGET_LATENCY_MS) / Math.max(latencyMs, 1);
    // A small, fast batch, such as the last of a range, is no reason to shrink the size.
    this.resize(
      latencyMs > TARGET_LATENCY_MS
        ? clamp(bytesAtTargetLatency, this.batchBytes / 2, this.batchBytes)
        : Math.max(Math.min(bytesAtTargetLatency, bytes * 2), this.batchBytes),
      maxBytes,
    );
  }

  private resize(bytes: number, maxBytes: number): void {
    this.pace.batchBytes = Math.round(clamp(bytes, MIN_BATCH_BYTES, maxBytes));
  }
}
