// How ranges are assigned to lanes, and how lanes share request units.

import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { fairShare } from "../../dist/engine/copy/fair-share.js";
import { laneShareIn } from "../../dist/engine/copy/shares.js";
import { assignRanges, lanesFor, poolOf, rangesFor } from "../../dist/engine/plan/assignment.js";

function collection(name, { ru, owner = "collection", documents = 100_000, ranges = 4 }) {
  const provision = ru && { owner, throughput: { ruPerSecond: ru } };
  return {
    source: { documents, bytes: documents * 1000, bounds: Array(ranges - 1).fill(""), definition: {} },
    target: { database: "shop", collection: name, action: "create", shardKey: "customer", provision },
  };
}

const anyJob = fc.record({ concurrency: fc.option(fc.integer({ min: 1, max: 40 }), { nil: undefined }) });
const anyCollections = fc
  .array(
    fc.record({
      ru: fc.constantFrom(400, 10_000, 100_000),
      owner: fc.constantFrom("collection", "database"),
      documents: fc.nat(1_000_000),
      ranges: fc.integer({ min: 1, max: 30 }),
    }),
    { minLength: 1, maxLength: 25 },
  )
  .map((all) => all.map((one, index) => collection(`c${index}`, one)));

test("every range goes to exactly one lane", () => {
  fc.assert(
    fc.property(anyJob, anyCollections, fc.boolean(), (job, collections, metered) => {
      if (!metered) for (const { target } of collections) target.provision = undefined;
      const lanes = assignRanges(job, collections);
      const all = collections.flatMap(({ source }, index) => [...source.bounds, ""].map((_, at) => `${index},${at}`));
      assert.deepEqual(lanes.flat().map(String).sort(), all.sort());
      assert.ok(lanes.length <= (job.concurrency ?? 16));
    }),
    { seed: 1 },
  );
});

test("the lanes that a limit holds back get equal shares, and with the others' use they add up to all of it", () => {
  const anyDemands = fc.array(fc.oneof(fc.constant(Infinity), fc.nat(1000)), { maxLength: 20 });
  fc.assert(
    fc.property(anyDemands, (some) => {
      const demands = [Infinity, ...some];
      const shares = demands.map((demand, lane) => 1000 * fairShare(1000, [demand], demands.toSpliced(lane, 1)));
      const used = shares.map((share, lane) => Math.min(share, demands[lane], shares[0]));
      assert.ok(Math.abs(used.reduce((sum, rate) => sum + rate) - 1000) < 1e-6);
      for (const [lane, share] of shares.entries()) {
        assert.ok(share >= 1000 / demands.length - 1e-6);
        if (demands[lane] === Infinity) assert.equal(share, shares[0]);
      }
    }),
    { seed: 1 },
  );
});

const LIMITS = { pool: 1000, cap: 1000 };
const working = (pool, more) => ({ state: "working", heldUntil: Infinity, pool, ...more });

test("a lane that is idle, retrying, blocked, lost or waiting for a slot leaves its request units to the others", () => {
  const shareBeside = (other) => {
    const { ofPool, ofCap } = laneShareIn({ lanes: { 0: working("a"), ...(other && { 1: other }) } }, 0, "a", LIMITS);
    return [ofPool, ofCap];
  };
  assert.deepEqual(shareBeside(working("a")), [0.5, 0.5]);
  assert.deepEqual(shareBeside(working("a", { demand: { pool: 250, cap: 250 } })), [0.75, 0.75]);
  const away = [{ state: "idle" }, { state: "retrying" }, { demand: { pool: 0, cap: 0 } }, { heldUntil: 1 }];
  for (const more of away) assert.deepEqual(shareBeside(working("a", more)), [1, 1]);
  assert.deepEqual(shareBeside(undefined), [1, 1]);
});

test("collections with their own throughput start at once, each with all of it", () => {
  const collections = [collection("a", { ru: 10_000 }), collection("b", { ru: 400, ranges: 1 })];
  const firsts = assignRanges({}, collections).map(([[first]]) => first);
  const lanes = firsts.map((first) => working(poolOf(collections[first].target)));
  const shares = [0, 0];
  firsts.forEach((first, lane) => {
    shares[first] += laneShareIn({ lanes }, lane, lanes[lane].pool, LIMITS).ofPool;
  });
  assert.deepEqual(shares, [1, 1]);
});

test("lanes start at ranges far apart, where shard keys differ", () => {
  const lanes = assignRanges({ concurrency: 3 }, [collection("a", { ru: 30_000, ranges: 9 })]);
  assert.deepEqual(
    lanes.map(([[, range]]) => range),
    [0, 3, 6],
  );
});

test("the number of lanes suits the throughput, and the job's own settings override it", () => {
  const lanes = (ru, job = {}) => lanesFor(job, [collection("a", { ru }).target]);
  assert.deepEqual([lanes(400), lanes(10_000), lanes(1_000_000), lanes(undefined)], [1, 4, 16, 4]);
  assert.deepEqual([lanes(30_000, { maxRuPerSecond: 1000 }), lanes(400, { concurrency: 16 })], [1, 16]);
  const { source, target } = collection("a", { ru: 400 });
  assert.equal(rangesFor({ partitioning: { count: 7 } }, source, target), 7);
});
