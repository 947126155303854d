/**
 * A pacer decides when the next batch is sent and how large it is, from the target's replies to earlier ones. The time
 * is passed in, so that tests can simulate it.
 */

/** Larger batches of small documents are no faster, and each lane holds several in memory. */
export const MAX_BATCH_BYTES = 2 * 1024 * 1024;

export interface Clock {
  /** Epoch milliseconds. */
  now(): number;
  /** Returns a function that cancels the timer. */
  setTimer(ms: number, callback: () => void): () => void;
}

/** When the next batch may be sent, and how large it may be. */
export interface Allowance {
  waitMs: number;
  /** A document that exceeds `bytes` or `requestUnits` is still sent, alone. */
  bytes: number;
  requestUnits: number;
  /** How many batches may be in flight at once. */
  inFlight: number;
}

/** How the target responded to one batch. */
export interface Feedback {
  sentAt: number;
  bytes: number;
  documents: number;
  /** The request units that were passed to `sent`. */
  expected: number;
  /** The request units that the batch cost, as far as is known. */
  spent: number;
  /** The fraction of the batch that was throttled, from 0 to 1. */
  throttled: number;
  retryAfterMs?: number | undefined;
}

export interface Pacer {
  /** Whether the target charges request units. */
  readonly metered: boolean;
  next(now: number): Allowance;
  sent(now: number, requestUnits: number): void;
  observe(now: number, feedback: Feedback): void;
}

export function clamp(value: number, min: number, max: number): number {
  return Math.min(Math.max(value, min), max);
}
