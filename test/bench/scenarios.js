// The pacing scenarios, and how each run is evaluated from the stand-in's statistics.

import { writeCharge } from "../stand-in/account/charges.js";
import { hashOf } from "../stand-in/account/shard-key.js";
import { DEFAULTS } from "../stand-in/index.js";
import { encode } from "../stand-in/wire/bson.js";
import { seededRandom } from "../support/data.js";

const SIZES = { "200 B": 200, "20 KB": 20_000, "1 MB": 1_000_000 };
const DIMENSIONS = [[400, 10_000, 30_000], Object.keys(SIZES), [2, 20], [false, true], [1, 16]];
/** RU/s, size, latency, server-side retry and lanes. Any two values of different dimensions meet in some row. */
const EVERY_PAIR = [
  [400, "200 B", 2, false, 16],
  [400, "20 KB", 20, true, 1],
  [400, "1 MB", 20, false, 16],
  [10_000, "200 B", 20, true, 1],
  [10_000, "20 KB", 2, false, 16],
  [10_000, "1 MB", 2, true, 1],
  [30_000, "200 B", 20, false, 16],
  [30_000, "20 KB", 2, true, 16],
  [30_000, "1 MB", 20, false, 1],
];
const FOLLOW_SECONDS = 15;
const RU_PER_NEW_PARTITION = 6000;

export function scenarios({ full, seconds }) {
  const everything = DIMENSIONS.reduce((rows, values) => rows.flatMap((row) => values.map((v) => [...row, v])), [[]]);
  return [
    whole(seconds, "plain", 10_000),
    whole(seconds, "no charge reported", 10_000, { requestStatistics: false }),
    whole(seconds, "sharded", 20_000),
    ...(full ? everything : EVERY_PAIR).map((row) => steady(seconds, ...row)),
    ...[2000, 5000, 10_000].map((ru) => silent(seconds, ru)),
    changing("halved", 4000, 2000, (standIn, ...where) => standIn.setThroughput(...where, 2000)),
    changing("doubled", 4000, 8000, (standIn, ...where) => standIn.setThroughput(...where, 8000)),
    changing("another client takes half", 4000, 2000, (standIn, ...where) => standIn.setBackgroundLoad(...where, 2000)),
    capped(seconds),
    verifying(seconds),
    skewed(seconds, "scattered", (number) => number % 2 === 0),
    skewed(seconds, "contiguous", (number, count) => number >= count / 4 && number < (count * 3) / 4),
  ];
}

const priceOf = (bytes) => writeCharge({ bytes: { length: bytes } }, { indexes: [] }, DEFAULTS);
const documentsFor = (ru, bytes) => Math.ceil(ru / priceOf(bytes));
const percent = (share) => `${(share * 100).toFixed(1)}%`;
const sum = (items, of) => items.reduce((total, item) => total + of(item), 0);
const secondsOf = ({ firstWriteAt, lastWriteAt }) => (lastWriteAt - firstWriteAt) / 1000;

/** Counts every resend, so this is an upper bound on the share of documents sent more than once. */
const resentOf = (usage, documents) => usage.documents.received / documents - 1;

/**
 * The RU of successful inserts, as a share of the most that a perfect client could use between the first and last
 * write: the throughput for that time, one second of burst saved beforehand, and one document's overdraft per
 * partition.
 */
function usedOf(usage, ru, bytes) {
  return usage.ru.insert / (ru * (secondsOf(usage) + 1) + usage.partitions.length * priceOf(bytes));
}

function efficiency(ru, bytes, documents, minUsed, maxResent = 0.1) {
  return (usage) => {
    const [used, resent, seconds] = [usedOf(usage, ru, bytes), resentOf(usage, documents), secondsOf(usage)];
    return {
      text: `${percent(used)} used (at least ${minUsed * 100}), ${percent(resent)} resent (at most ${maxResent * 100}), ${seconds.toFixed(0)} s`,
      met: used >= minUsed && resent <= maxResent,
    };
  };
}

/**
 * Shard keys in random order, of which every hundred give each partition the same number. Left to chance, a few thousand
 * documents would make one partition 4% fuller than the rest, and no client could then use all the throughput.
 */
function evenCustomers(partitions) {
  const random = seededRandom(1);
  const byPartition = Array.from({ length: partitions }, () => []);
  for (let number = 0; number < 2000; number++) {
    const hash = hashOf({ shardKey: "customer" }, encode(`customer-${number}`));
    byPartition[Math.floor((hash / 2 ** 32) * partitions)].push(`customer-${number}`);
  }
  const below = (limit) => Math.floor(random() * limit);
  let due = [];
  return () => {
    if (due.length === 0) due = Array.from({ length: 100 }, (_, index) => byPartition[index % partitions]);
    const [customers] = due.splice(below(due.length), 1);
    return customers[below(customers.length)];
  };
}

/** A job with its default settings. */
function whole(seconds, what, ru, standIn) {
  const documents = documentsFor(ru * seconds, 1000);
  const isSharded = ru > 10_000;
  return {
    name: `whole job, ${ru} RU/s, ${what}`,
    documents,
    bytes: 1000,
    customerOf: isSharded ? evenCustomers(Math.ceil(ru / RU_PER_NEW_PARTITION)) : undefined,
    standIn: { latencyMs: 20, ...standIn },
    target: { throughput: ru, shardKey: isSharded ? "customer" : undefined },
    evaluate: efficiency(ru, 1000, documents, 0.97, 0.03),
  };
}

function steady(seconds, ru, size, latencyMs, serverSideRetry, lanes) {
  const bytes = SIZES[size];
  // Ranges cannot be equal with fewer than one document to spare for each lane.
  const documents = Math.ceil(documentsFor(ru * seconds, bytes) / lanes) * lanes;
  return {
    name: `steady, ${ru} RU/s, ${size}, ${latencyMs} ms, retry ${serverSideRetry ? "on" : "off"}, lanes ${lanes}`,
    light: ru === 400,
    documents,
    bytes,
    customerOf: ru > 10_000 ? evenCustomers(Math.ceil(ru / RU_PER_NEW_PARTITION)) : undefined,
    standIn: { latencyMs, serverSideRetry },
    target: { throughput: ru, shardKey: ru > 10_000 ? "customer" : undefined },
    job: { concurrency: lanes },
    evaluate: efficiency(ru, bytes, documents, 0.95),
  };
}

function silent(seconds, ru) {
  const documents = documentsFor(ru * seconds, 1000);
  return {
    name: `told nothing, serverless with ${ru} RU/s`,
    light: true,
    documents,
    bytes: 1000,
    standIn: { latencyMs: 20, serverless: true, serverlessRu: ru, retryAfterMs: false, requestStatistics: false },
    evaluate: efficiency(ru, 1000, documents, 0.97, 0.03),
  };
}

/** Evaluated from 15 to 30 s after the change. */
function changing(what, before, after, change) {
  const afterSeconds = 8;
  const documents = documentsFor(before * afterSeconds + after * (2 * FOLLOW_SECONDS + 5), 1000);
  return {
    name: `change, ${before} RU/s, ${what}`,
    light: true,
    documents,
    bytes: 1000,
    standIn: { latencyMs: 20 },
    target: { throughput: before },
    during: { afterSeconds, change },
    evaluate(usage) {
      const from = Math.floor((usage.changedAt - usage.startedAt) / 1000) + FOLLOW_SECONDS;
      const span = usage.timeline.slice(from, from + FOLLOW_SECONDS);
      const used = sum(span, ({ writeRu }) => writeRu) / (after * FOLLOW_SECONDS);
      const resent = sum(span, ({ throttled }) => throttled) / sum(span, ({ written }) => written);
      const overall = resentOf(usage, documents);
      return {
        text: `after 15 s ${percent(used)} used (at least 95) and ${percent(resent)} resent, ${percent(overall)} in all (at most 10)`,
        met: used >= 0.95 && resent <= 0.1 && overall <= 0.1,
      };
    },
  };
}

/** A unique index, which the copy cannot drop, makes each write cost four times the published price. */
function capped(seconds) {
  const [cap, window] = [2000, 10];
  return {
    name: `cap, ${cap} of 10000 RU/s, fourfold price, with verification`,
    light: true,
    documents: documentsFor((cap * seconds) / 4, 1000),
    bytes: 1000,
    uniqueIndex: true,
    standIn: { latencyMs: 20, ruPerIndexedValue: 3 * priceOf(1000) },
    target: { throughput: 10_000 },
    job: { maxRuPerSecond: cap, concurrency: 4, verify: "full" },
    evaluate(usage) {
      const { timeline } = usage;
      const spent = timeline.map((_, from) => sum(timeline.slice(from, from + window), ({ ru }) => ru));
      const [busiest, used] = [Math.max(...spent) / window / cap, usage.ru.insert / secondsOf(usage) / cap];
      return {
        text: `${percent(busiest)} of the cap in the busiest ${window} s (at most 105), ${percent(used)} during the copy (at least 90)`,
        met: busiest <= 1.05 && used >= 0.9,
      };
    },
  };
}

/** Mode append has no census, so every read is a lookup. The time is in whole seconds, rounded up at both ends. */
function verifying(seconds) {
  const ru = 1000;
  return {
    name: `verification, ${ru} RU/s, lanes 4`,
    light: true,
    task: "verify",
    documents: ru * seconds,
    bytes: 1000,
    standIn: { latencyMs: 20 },
    target: { throughput: ru },
    job: { verify: "full", mode: "append", concurrency: 4 },
    evaluate({ timeline, documents, commands, throttledCommands }) {
      const busy = timeline.length - timeline.findIndex((second) => second.ru > ru / 10);
      const [used, throttled] = [
        sum(timeline, (second) => second.ru) / (ru * (busy + 1)),
        throttledCommands / commands.find,
      ];
      return {
        text: `${percent(used)} used (at least 90), ${percent(throttled)} of lookups throttled (at most 10), ${documents.read} read`,
        met: used >= 0.9 && throttled <= 0.1,
      };
    },
  };
}

/**
 * The hot partition has half the documents plus its share of the rest. Its one second of burst counts as time taken.
 */
function skewed(seconds, how, isHot) {
  const ru = 30_000;
  const partitions = ru / RU_PER_NEW_PARTITION;
  const documents = documentsFor(((ru / partitions) * seconds) / (0.5 + 0.5 / partitions), 1000);
  return {
    name: `skew, ${ru} RU/s, one key with half the documents, ${how}`,
    documents,
    bytes: 1000,
    customerOf: (number, count) => (isHot(number, count) ? "customer-hot" : `customer-${number % 9973}`),
    standIn: { latencyMs: 20 },
    target: { throughput: ru, shardKey: "customer" },
    evaluate(usage) {
      const needed =
        Math.max(...usage.partitions.map((partition) => partition.ru.insert)) / (ru / usage.partitions.length);
      const over = (secondsOf(usage) + 1) / needed - 1;
      return {
        text: `${percent(over)} over the ${needed.toFixed(0)} s that the hot partition needs (at most 15), ${percent(resentOf(usage, documents))} resent`,
        met: over <= 0.15,
      };
    },
  };
}
