/** A lane's rate control state and totals. They are stored in its checkpoint, as its next call may run on another machine. */

export interface Pace {
  /** The batch size, for a target without request units. */
  batchBytes?: number;
  /** The pool of request units that the lane last used, and its rate there. */
  pool?: { name: string; rate: Rate };
  /** Recent writes: what the target charged for them, and what the published prices would have come to. */
  prices?: { charged: number; published: number };
  /** The most documents in one write, once a write has timed out. */
  writeLimit?: number;
  /** Writes of a single document that have timed out since the lane last advanced. */
  timeOuts?: number;
  /** A moving average, in documents. */
  batchSize: number;
  /** Totals: request units spent, documents sent again, and batches throttled. */
  requestUnits: number;
  resent: number;
  throttled: number;
  /** The time spent throttled, and the moment up to which it has been counted. Absent until the first throttling. */
  throttling?: { ms: number; until: number };
  /** A moving average of the RU/s spent, and the total when it was last updated. */
  speed?: { ruPerSecond: number; requestUnits: number; at: number };
}

/** The state of a `RatePacer`. Rates are in RU/s. */
export interface Rate {
  /** The lane's share of the pool, within its ceiling. */
  fair: number;
  /** The estimate of what the target allows this lane. */
  believed: number;
  /** The estimate before the current probe, to which throttling reverts it. */
  settled: number;
  /** Seconds since the last throttling. */
  calm: number;
  /** The fraction of recent batches that was throttled. */
  loss: number;
  /** Seconds ahead of a lane that went at exactly the fair rate. */
  lead: number;
  /** The token bucket: request units that may be spent, as of `at`. */
  balance: number;
  at: number;
}

/** The weight that earlier charges keep at each new one. */
const PRICE_DECAY = 0.8;
/** No write costs much less than the published price, so a lower charge was for another client's request. */
const MIN_PRICE_FACTOR = 0.8;
const SPEED_WINDOW_MS = 3000;

export function newPace(): Pace {
  return { batchSize: 0, requestUnits: 0, resent: 0, throttled: 0 };
}

/** How many times the published price a write really costs. Indexes make it more. */
export function priceFactorOf({ prices }: Pace): number {
  return prices ? prices.charged / prices.published : 1;
}

export function recordCharge(pace: Pace, published: number, charged: number): void {
  if (!(published > 0 && charged >= published * MIN_PRICE_FACTOR)) return;
  pace.prices = {
    charged: (pace.prices?.charged ?? 0) * PRICE_DECAY + charged,
    published: (pace.prices?.published ?? 0) * PRICE_DECAY + published,
  };
}

/** Counts a throttled batch, and its time until it may be sent again. Batches that overlap count their time once. */
export function recordThrottle(pace: Pace, sentAt: number, retryAt: number): void {
  const { ms, until } = pace.throttling ?? { ms: 0, until: sentAt };
  pace.throttled++;
  pace.throttling = { ms: ms + Math.max(0, retryAt - Math.max(sentAt, until)), until: Math.max(until, retryAt) };
}

export function recordSpeed(pace: Pace, now: number): void {
  const { speed, requestUnits } = pace;
  if (speed && now <= speed.at) return;
  let ruPerSecond = 0;
  if (speed) {
    const latest = ((requestUnits - speed.requestUnits) * 1000) / (now - speed.at);
    const weight = speed.requestUnits === 0 ? 1 : 1 - Math.exp((speed.at - now) / SPEED_WINDOW_MS);
    ruPerSecond = speed.ruPerSecond + (latest - speed.ruPerSecond) * weight;
  }
  pace.speed = { ruPerSecond, requestUnits, at: now };
}
