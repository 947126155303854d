// Simulates lanes with the real pacer and a virtual clock, against a token bucket that refills as the stand-in's does.

import { newRate, RatePacer } from "../../dist/pipeline/rate-pacer.js";
import { seededRandom } from "../support/data.js";

const STALL_EVERY_MS = 7000;

/**
 * Runs for `seconds`, or until each lane has written `documents`, or all have written `jobDocuments`.
 * `capacity(second)` is the RU/s that the target
 * allows, `reportedRu` the RU/s that it reports, and `running` how many of the lanes run. Every few seconds the
 * machine stalls for `stallMs`.
 */
export function simulate({
  seed = 1,
  lanes,
  running = lanes,
  reportedRu,
  guessed = false,
  capacity = () => reportedRu,
  ceiling = Infinity,
  price = 5.5,
  latencyMs = 20,
  sendsRetryAfter = true,
  startsWithinMs = 200,
  stallMs = 0,
  seconds = 600,
  documents = Infinity,
  jobDocuments = Infinity,
}) {
  const random = seededRandom(seed);
  const events = new EventQueue((at) =>
    at % STALL_EVERY_MS > STALL_EVERY_MS - stallMs ? Math.ceil(at / STALL_EVERY_MS) * STALL_EVERY_MS : at,
  );
  const timeline = [];
  const bucket = { balance: capacity(0), at: 0 };
  let unsent = jobDocuments;
  let firstWriteAt;
  let lastWriteAt;

  function admit(now, lane, count) {
    const second = Math.floor(now / 1000);
    const rate = capacity(second);
    bucket.balance = Math.min(rate, bucket.balance + ((now - bucket.at) / 1000) * rate);
    bucket.at = now;
    const written = Math.max(0, Math.min(count, Math.ceil(bucket.balance / price)));
    bucket.balance -= written * price;
    if (written > 0) [firstWriteAt, lastWriteAt] = [firstWriteAt ?? now, now];
    timeline[second] ??= { sent: 0, byLane: Array(running).fill(0) };
    timeline[second].sent += count;
    timeline[second].byLane[lane] += written;
    return { written, retryAfterMs: sendsRetryAfter && rate > 0 ? (-bucket.balance / rate) * 1000 : undefined };
  }

  function startLane(start, lane) {
    const share = {
      ruPerSecond: reportedRu / lanes,
      guessed,
      ceiling: ceiling / lanes,
      phase: lane / lanes,
      minBatchCost: price,
    };
    const pacer = new RatePacer(start, random, share, newRate(start, share));
    let [left, inFlight, wakes] = [documents, 0, 0];
    function sendBatches(now) {
      const wake = ++wakes;
      while (left > 0 && unsent > 0) {
        const allowance = pacer.next(now);
        if (inFlight >= allowance.inFlight) return;
        if (allowance.waitMs > 0)
          return events.add(now + Math.ceil(allowance.waitMs), (then) => wake === wakes && sendBatches(then));
        const count = Math.min(left, unsent, 1000, Math.max(1, Math.floor(allowance.requestUnits / price)));
        left -= count;
        unsent -= count;
        inFlight++;
        pacer.sent(now, count * price);
        events.add(now + latencyMs * random(), (arrival) => {
          const { written, retryAfterMs } = admit(arrival, lane, count);
          events.add(arrival + latencyMs / 2, (then) => {
            const cost = { expected: count * price, spent: written * price };
            pacer.observe(then, { sentAt: now, bytes: 0, ...cost, throttled: 1 - written / count, retryAfterMs });
            left += count - written;
            unsent += count - written;
            inFlight--;
            sendBatches(then);
          });
        });
      }
    }
    sendBatches(start);
  }

  for (let lane = 0; lane < running; lane++) events.add(random() * startsWithinMs, (now) => startLane(now, lane));
  events.run(seconds * 1000);

  /** Figures for the seconds from `from` up to `to`. */
  function between(from, to) {
    const span = timeline.slice(from, to).filter(Boolean);
    const byLane = Array.from({ length: running }, (_, lane) => sum(span.map((second) => second.byLane[lane])));
    const written = sum(byLane);
    return {
      ruPerSecond: (written * price) / (to - from),
      resent: sum(span.map(({ sent }) => sent)) / written - 1,
      /** Jain's index: 1 when all lanes got the same, 1/n when one got everything. */
      fairness: written ** 2 / (running * sum(byLane.map((count) => count ** 2))),
      minShare: (Math.min(...byLane) * running) / written,
    };
  }
  return { between, seconds: (lastWriteAt - firstWriteAt) / 1000 };
}

const sum = (values) => values.reduce((total, value) => total + value, 0);

/** Events ordered by time, as a binary heap. */
class EventQueue {
  #heap = [];

  constructor(postpone) {
    this.postpone = postpone;
  }

  add(due, callback) {
    const at = this.postpone(due);
    const heap = this.#heap;
    let index = heap.length;
    for (; index > 0 && heap[(index - 1) >> 1].at > at; index = (index - 1) >> 1) heap[index] = heap[(index - 1) >> 1];
    heap[index] = { at, callback };
  }

  run(until) {
    const heap = this.#heap;
    while (heap[0]?.at < until) {
      const [{ at, callback }, last] = [heap[0], heap.pop()];
      let index = 0;
      for (let child = 1; child < heap.length; index = child, child = 2 * child + 1) {
        if (heap[child + 1]?.at < heap[child].at) child++;
        if (heap[child].at >= last.at) break;
        heap[index] = heap[child];
      }
      if (heap.length > 0) heap[index] = last;
      callback(at);
    }
  }
}
