// How quickly and how fairly simulated lanes converge on the throughput that the target allows.

import assert from "node:assert/strict";
import { test } from "node:test";
import { newRate, RatePacer, savedSeconds } from "../../dist/pipeline/rate-pacer.js";
import { simulate } from "./simulation.js";

const RU = 100_000;
const MANY = { lanes: 200, reportedRu: RU };

function assertKeepsUp({ ruPerSecond, resent }, available, minFraction = 0.95) {
  assert.ok(ruPerSecond >= available * minFraction, `${ruPerSecond} of ${available} RU/s used`);
  assert.ok(resent <= 0.1, `${resent} resent`);
}

function assertFair({ fairness, minShare }, minFairness) {
  assert.ok(fairness >= minFairness, `Jain's index is ${fairness}`);
  assert.ok(minShare >= 1 / 3, `the slowest lane has ${minShare} of an equal share`);
}

for (const seed of [1, 2]) {
  test(`200 lanes use the throughput and share it fairly (seed ${seed})`, () => {
    const figures = simulate({ ...MANY, seed, seconds: 45 }).between(5, 45);
    assertKeepsUp(figures, RU);
    assertFair(figures, 0.99);
  });
}

for (const [what, after] of Object.entries({ halved: RU / 2, doubled: RU * 2 })) {
  test(`200 lanes follow within 15 s when the throughput is ${what}`, () => {
    const run = simulate({ ...MANY, seconds: 70, capacity: (second) => (second < 10 ? RU : after) });
    assertKeepsUp(run.between(25, 30), after);
    assertKeepsUp(run.between(10, 70), after, 0.9);
    assertFair(run.between(25, 70), 0.85);
  });
}

test("200 lanes give way to another client, and take the throughput back when it leaves", () => {
  const run = simulate({ ...MANY, seconds: 70, capacity: (second) => (second >= 10 && second < 40 ? RU / 2 : RU) });
  assertKeepsUp(run.between(25, 40), RU / 2);
  assertKeepsUp(run.between(55, 70), RU);
  assertFair(run.between(55, 70), 0.95);
});

test("16 lanes of 200 take what the others leave", () => {
  assertKeepsUp(simulate({ ...MANY, running: 16, seconds: 40 }).between(20, 40), RU);
});

for (const real of [500, 40_000]) {
  test(`lanes find ${real} RU/s on a target that reports no throughput`, () => {
    const run = simulate({
      lanes: 2,
      reportedRu: 5000,
      guessed: true,
      sendsRetryAfter: false,
      capacity: () => real,
      seconds: 40,
    });
    assertKeepsUp(run.between(15, 40), real);
  });
}

test("lanes stagger their writes when one document costs more than a second's throughput", () => {
  const run = simulate({ lanes: 16, reportedRu: 400, price: 465, documents: 4, startsWithinMs: 1000, stallMs: 400 });
  assertKeepsUp({ ...run.between(0, 600), ruPerSecond: (63 * 465) / (run.seconds + 1) }, 400);
});

test("lanes with equal work end together", () => {
  const { seconds } = simulate({ lanes: 16, reportedRu: 10_000, documents: (10_000 * 45) / 16 / 5, price: 5 });
  assert.ok(seconds + 1 <= 45 / 0.95, `${seconds} s`);
});

const UNREPORTED = { lanes: 2, reportedRu: 5000, guessed: true, sendsRetryAfter: false };
for (const [ru, how] of [
  [10_000, { lanes: 4 }],
  [10_000, { lanes: 16 }],
  [2000, UNREPORTED],
  [10_000, UNREPORTED],
]) {
  test(`a job of 30 s uses 97% of ${ru} RU/s and resends 3% at most, in ${how.lanes} lanes`, () => {
    const run = simulate({ reportedRu: ru, capacity: () => ru, jobDocuments: (30 * ru) / 5, price: 5, ...how });
    assert.ok(run.seconds + 1 <= 30 / 0.97, `${run.seconds} s`);
    assert.ok(run.between(0, 60).resent <= 0.03, `${run.between(0, 60).resent} resent`);
  });
}

test("a lane that was ahead of its share shows that it waits as soon as any other", () => {
  const share = { ruPerSecond: 500, guessed: false, ceiling: Infinity, phase: 0, minBatchCost: 0 };
  for (const lead of [-0.4, 0, 0.8]) {
    const rate = { ...newRate(0, share), balance: 0, lead };
    new RatePacer(0, Math.random, share, rate).next(500);
    assert.equal(savedSeconds(500, rate, share).toFixed(2), "0.50");
  }
});

test("a ceiling holds however much the target would allow", () => {
  const run = simulate({ ...MANY, ceiling: 20_000, seconds: 40 });
  for (let from = 0; from <= 30; from++) assert.ok(run.between(from, from + 10).ruPerSecond <= 20_000 * 1.01);
  assertKeepsUp(run.between(0, 40), 20_000);
});

test("lanes recover after a minute in which the target throttled every request", () => {
  const run = simulate({
    lanes: 4,
    reportedRu: 10_000,
    seconds: 100,
    capacity: (s) => (s >= 5 && s < 65 ? 0 : 10_000),
  });
  assertKeepsUp(run.between(85, 100), 10_000);
});
