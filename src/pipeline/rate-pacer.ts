/**
 * The pacer for a target that charges request units (RU): a token bucket whose rate adapts to throttling. A lane knows
 * only its own fair share, which changes as other lanes start, wait and end.
 *
 * - It starts at that share. While nothing is throttled it probes upwards, slowly at first and then faster, which finds
 *   throughput that was added or that other lanes have stopped using.
 * - Throttling reverts the probe, and cuts the rate further if it continues.
 * - Which lane is throttled is random, so a lane also slows down while it is ahead of its share and speeds up while it
 *   is behind. Lanes then finish together.
 * - Under server-side retry, batches return too late to sustain the rate, and a rate that is not sustained decays.
 *
 * The constants were fitted in test/pacing/simulation.js. Try a change there first.
 */
import type { Rate } from "../model/pace.js";
import { type Allowance, clamp, type Feedback, MAX_BATCH_BYTES, type Pacer } from "./pacer.js";

/** One lane's share of the target's throughput. */
export interface Share {
  ruPerSecond: number;
  /** The target does not report its throughput, so `ruPerSecond` is a guess. */
  guessed: boolean;
  /** RU/s that the lane never exceeds. */
  ceiling: number;
  /** The lane's position among those of its pool, from 0 to 1, by which their batches are staggered. */
  phase: number;
  /** Request units for the smallest batch that the lane can send. */
  minBatchCost: number;
}

/** A batch costs this many seconds of the rate. Small batches detect throttling early, and little has to be resent. */
const BATCH_SECONDS = 0.06;
const MIN_BATCH_SECONDS = 0.025;
const MAX_BATCH_SECONDS = 0.1;
const MAX_IN_FLIGHT = 6;
/** The target allows a burst of one second's RU. A lane uses part of it at the start, and to catch up after a delay. */
const INITIAL_BURST_SECONDS = 0.55;
const MAX_BURST_SECONDS = 0.65;
/**
 * A share that is a guess may be several times too high or too low. So the first burst is smaller, a cut follows the loss
 * of the latest batch, and a lead over the share counts for less.
 */
const GUESSED = { initialBurstSeconds: 0.2, cutPerBatchLoss: 0.4, slowdownPerLead: 0.5 };

/** Growth is in natural logarithms a second. The exponent makes steady growth faster for a lane below its share. */
const STEADY_GROWTH = 0.022;
const FAIRNESS_EXPONENT = 1.2;
const PROBE_SECONDS = 6;
const PROBE_EXPONENT = 2.5;
const MAX_GROWTH = 0.8;
/** How quickly `settled` follows `believed`. */
const SETTLING_SECONDS = 0.55;
/** The time without throttling that one successful batch counts for, however long the lane waited to send it. */
const MAX_CALM_SECONDS_PER_BATCH = 0.065;

/** Throttling cuts the rate by a fraction that is proportional to the recent loss, within these bounds. */
const MIN_CUT = 0.06;
const CUT_PER_LOSS = 1.5;
const MAX_CUT = 0.5;
/** The weight of the latest batch in the moving average of the loss. */
const LOSS_WEIGHT = 0.1;
/** At a lower rate, a lane would take too long to notice that the target has recovered. */
const MIN_FRACTION_OF_FAIR = 0.02;
const MAX_RETRY_AFTER_MS = 5000;
/**
 * Throttled documents are not refunded to the bucket, which makes the lane wait. While the loss is below `RARE_LOSS`,
 * that wait is limited to this.
 */
const MAX_PENALTY_SECONDS = 0.35;
const RARE_LOSS = 0.045;

/** The rate falls by this many natural logarithms for each second of lead. */
const SLOWDOWN_PER_LEAD = 2.5;
/** One batch moves the lead as if it took at most this long. A lane that sends seldom would otherwise overshoot. */
const MAX_LEAD_SECONDS_PER_BATCH = 0.13;
const MAX_LEAD_SECONDS = 0.9;
const MAX_LAG_SECONDS = 0.45;

/** A fair share that changes by less than this fraction is left to the probing. */
const SHARE_TOLERANCE = 0.01;
/** When the fair share falls, the wait for batches already sent grows by at most this factor. */
const MAX_DEBT_GROWTH = 4;

/** A lane with a ceiling passes its rate in the previous pool, so that its balance carries over and the cap holds. */
export function newRate(now: number, share: Share, previous?: Rate): Rate {
  const fair = Math.min(share.ruPerSecond, share.ceiling);
  // If one batch from each lane costs more than a second's RU, the lanes must stagger them. They share only the clock.
  const cycleSeconds = share.minBatchCost / fair;
  const startDelay = cycleSeconds > 0 ? cycleSeconds * (1 - ((now / 1000 / cycleSeconds + 1 - share.phase) % 1)) : 0;
  const burstSeconds = share.guessed ? GUESSED.initialBurstSeconds : INITIAL_BURST_SECONDS;
  const initialBalance = Math.min(burstSeconds * fair, share.ceiling - fair) - startDelay * fair;
  const { balance, at } = previous ?? { balance: initialBalance, at: now };
  return {
    fair,
    believed: fair,
    settled: fair,
    calm: share.guessed ? PROBE_SECONDS : 0,
    loss: 0,
    lead: 0,
    balance,
    at,
  };
}

/** The RU/s at which a lane sends: the estimate, corrected for its lead and limited by the ceiling. */
function offeredRate({ believed, lead }: Rate, { guessed, ceiling }: Share): number {
  return Math.min(believed * Math.exp(-(guessed ? GUESSED.slowdownPerLead : SLOWDOWN_PER_LEAD) * lead), ceiling);
}

/** How many seconds of its rate a lane has left unspent. */
export function savedSeconds(now: number, rate: Rate, share: Share): number {
  return rate.balance / offeredRate(rate, share) + (now - rate.at) / 1000;
}

export class RatePacer implements Pacer {
  readonly metered = true;
  private minLatencyMs: number | undefined;
  private cutAt = Number.NEGATIVE_INFINITY;
  private notBefore = 0;
  private jitterMs = 0;
  /** Seconds of the rate that went unused since the last reply. */
  private unused = 0;
  private readonly currentShare: () => Share;
  private share: Share;

  constructor(
    now: number,
    private readonly random: () => number,
    share: Share | (() => Share),
    /** Updated in place, and saved with the checkpoint. */
    private readonly rate: Rate,
  ) {
    this.currentShare = typeof share === "function" ? share : () => share;
    this.share = this.currentShare();
    // The time between two activity calls says nothing about the target.
    this.refill(now);
    this.unused = 0;
    this.followShare();
  }

  next(now: number): Allowance {
    this.refill(now);
    this.followShare();
    const { offered, minLatencyMs, rate } = this;
    const minSeconds = Math.max(MIN_BATCH_SECONDS, Math.min((minLatencyMs ?? 0) / 1000 / (MAX_IN_FLIGHT / 2), 1));
    const maxSeconds = Math.max(MAX_BATCH_SECONDS, minSeconds);
    return {
      waitMs: Math.max(0, (-rate.balance / offered) * 1000 + this.jitterMs, this.notBefore - now),
      bytes: MAX_BATCH_BYTES,
      // A lane with more than its share sends more often, and so is throttled more often.
      requestUnits: clamp(BATCH_SECONDS * rate.fair, minSeconds * offered, maxSeconds * offered),
      // Send one batch first: its reply may show that the price is several times the published one.
      inFlight: minLatencyMs === undefined ? 1 : MAX_IN_FLIGHT,
    };
  }

  sent(now: number, requestUnits: number): void {
    this.refill(now);
    this.rate.balance -= requestUnits;
    // Without jitter, lanes send in a fixed order and the same lane is always the one that is throttled.
    this.jitterMs = this.random() * BATCH_SECONDS * 1000;
  }

  observe(now: number, feedback: Feedback): void {
    this.refill(now);
    const { sentAt, expected, spent, throttled, retryAfterMs } = feedback;
    const { offered, rate, unused } = this;
    this.unused = 0;
    this.minLatencyMs = Math.min(this.minLatencyMs ?? Number.POSITIVE_INFINITY, now - sentAt);

    const isRareThrottle = throttled > 0 && rate.loss < RARE_LOSS;
    const refund = isRareThrottle ? Math.max(0, expected - spent - MAX_PENALTY_SECONDS * offered) : 0;
    const paid = Math.max(expected - refund, spent);
    rate.balance += expected - paid;
    // A lane that sends seldom learns no more from a batch than one that sends often.
    const seconds = Math.max(expected, spent) / offered;
    const tick = Math.min(seconds, MAX_CALM_SECONDS_PER_BATCH * Math.max(1, rate.fair / offered / 4));
    const weight = Math.min(1, MAX_LEAD_SECONDS_PER_BATCH / seconds);
    rate.lead = clamp(
      rate.lead + (spent / rate.fair - paid / offered - unused) * weight,
      -MAX_LAG_SECONDS,
      MAX_LEAD_SECONDS,
    );

    if (throttled > 0) {
      // A batch that was in flight at the last cut met the same shortage, and causes no second cut.
      if (sentAt >= this.cutAt) this.cut(now, throttled, refund > 0 ? paid / expected : 1);
      rate.calm = 0;
      rate.balance = Math.min(rate.balance, 0);
      this.notBefore = now + Math.min(retryAfterMs ?? 0, MAX_RETRY_AFTER_MS);
    } else if (unused > 0) {
      // The rate was not sustained. Only a slow target takes it below the fair share, not a slow source or machine.
      // A lane whose ceiling is below its share of the throughput is not what slows the target.
      const isCapped = this.share.ceiling < this.share.ruPerSecond;
      const isTargetSlow = !isCapped && now - sentAt > seconds * 1000 * (MAX_IN_FLIGHT / 2);
      const decayed = rate.believed * Math.max(Math.exp(-unused), 1 - MAX_CUT / 2);
      this.setEstimate(isTargetSlow ? decayed : Math.max(decayed, Math.min(rate.believed, rate.fair)));
    } else if (offered < this.share.ceiling) {
      rate.calm += tick;
      const steady = STEADY_GROWTH * clamp(rate.fair / offered, 0.1, 10) ** FAIRNESS_EXPONENT;
      const growth = Math.min(steady + (rate.calm / PROBE_SECONDS) ** PROBE_EXPONENT, MAX_GROWTH);
      this.setEstimate(rate.believed * Math.exp(growth * tick));
    }
    rate.settled *= (rate.believed / rate.settled) ** Math.min(1, tick / SETTLING_SECONDS);
    rate.loss += (throttled - rate.loss) * LOSS_WEIGHT;
  }

  private get offered(): number {
    return offeredRate(this.rate, this.share);
  }

  /** Moves towards a fair share that has changed, but not past it: the lane may have adapted already. */
  private followShare(): void {
    const { rate } = this;
    const before = this.offered;
    this.share = this.currentShare();
    const fair = Math.min(this.share.ruPerSecond, this.share.ceiling);
    if (Math.abs(fair - rate.fair) <= SHARE_TOLERANCE * rate.fair) return;
    const scaled = (before * fair) / rate.fair;
    const believed = clamp(fair, Math.min(before, scaled), Math.max(before, scaled));
    // A batch that was sized for a far higher rate could take minutes to pay for.
    if (rate.balance < 0) rate.balance *= Math.min(1, (MAX_DEBT_GROWTH * fair) / rate.fair);
    Object.assign(rate, { fair, believed, settled: believed, lead: 0 });
  }

  private cut(now: number, throttled: number, scale: number): void {
    const { rate } = this;
    const forBatch = this.share.guessed ? throttled * GUESSED.cutPerBatchLoss : 0;
    const cut = scale * clamp(Math.max(rate.loss * CUT_PER_LOSS, forBatch), MIN_CUT, MAX_CUT);
    this.setEstimate(Math.min(rate.believed, rate.settled) * (1 - cut));
    rate.settled = rate.believed;
    this.cutAt = now;
  }

  private setEstimate(ruPerSecond: number): void {
    this.rate.believed = Math.max(ruPerSecond, this.rate.fair * MIN_FRACTION_OF_FAIR);
  }

  /** Adds to the bucket what the rate has earned since the last time. */
  private refill(now: number): void {
    const { offered, rate } = this;
    const balance = rate.balance + (Math.max(0, now - rate.at) / 1000) * offered;
    rate.balance = Math.min(balance, offered * MAX_BURST_SECONDS);
    // A balance that is too high because the rate has just fallen did not go unused.
    this.unused += Math.min((balance - rate.balance) / offered, Math.max(0, now - rate.at) / 1000);
    rate.at = now;
  }
}
