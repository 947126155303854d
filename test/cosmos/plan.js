// Plans for a Cosmos DB target: estimates, warnings and refusals.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assess } from "../../dist/assessment/assess.js";
import { estimate } from "../../dist/assessment/estimates.js";
import { emptyProfile } from "../../dist/assessment/profile.js";
import { assertWarned } from "../support/cosmos.js";
import { fill, orders } from "../support/data.js";
import { connectionSettings, cosmoferry, scratchFolder } from "../support/product.js";
import { world } from "./world.js";

async function planOf(job) {
  const { status, body } = await world.app.post("plans", job);
  assert.equal(status, 200, JSON.stringify(body));
  return body;
}

test("a plan writes nothing, and predicts what the copy is then charged", async () => {
  const { from, stored, job, stats } = world.fresh();
  const [small, large] = [orders({ bytes: 400 }), orders({ bytes: 20_000 })];
  await fill(from.collection("c"), 1000, (n) => (n % 10 ? small : large)(n));
  const plan = await planOf(job());
  assert.deepEqual(await stored.collections(), []);
  const [{ examined, documents, estimates, throughput }] = plan.collections;
  assert.deepEqual([plan.runnable, documents, examined], [true, 1000, { method: "scan", documents: 1000 }]);
  assert.deepEqual(throughput, { owner: "collection", ruPerSecond: 400, autoscale: false });
  assert.equal(estimates.today.seconds, Math.ceil(estimates.requestUnits / 400));
  const { system } = await world.source.db("admin").command({ hostInfo: 1 });
  assert.deepEqual(plan.steadyState, { cores: system.numCores, ruPerSecond: 1000 * system.numCores });

  const final = await world.succeeded(job({ target: { throughput: 10_000 } }));
  const charged = (await stats("c")).ru.total;
  assert.ok(
    Math.abs(estimates.requestUnits / charged - 1) < 0.05,
    `${estimates.requestUnits} foretold, ${charged} charged`,
  );
  assert.equal((await world.app.get(`migrations/${final.id}/plan`)).documents, 1000);
  assert.deepEqual(
    final.nextSteps.map(({ topic }) => topic),
    ["indexing policy", "throughput", "consistency level", "regions", "connection string"],
  );
  assert.equal(Object.keys(final).at(-1), "nextSteps");
});

test("a plan lists every incompatibility, and continues past the first refusal", async () => {
  const { from, to, job } = world.fresh();
  await from
    .collection("c")
    .insertMany([
      { _id: "big", key: 1, text: "x".repeat(2_200_000) },
      { _id: "keyless" },
      { _id: "array", key: [1] },
      { key: 2 },
    ]);
  await from
    .collection("c")
    .createIndexes([
      { key: { t: "text" } },
      { key: { at: 1 }, expireAfterSeconds: 1 },
      { key: { _id: 1, n: 1 }, unique: true },
    ]);
  await from.createCollection("capped", { capped: true, size: 4096 });
  await from.createCollection("view", { viewOn: "c", pipeline: [] });
  await from.collection("what?").insertOne({});
  await from.collection("taken").insertOne({});
  await to.collection("taken").insertOne({});

  const plan = await planOf(job({ target: { collections: { c: { shardKey: "key" } } } }));
  assert.deepEqual(
    [plan.runnable, plan.refusals.map(({ code }) => code)],
    [false, ["target_not_empty", "illegal_name"]],
  );
  assert.deepEqual(plan.collections[0].tooLarge, { count: 1, ids: ["big"] });
  assert.deepEqual(plan.collections[0].withoutShardKey.ids.sort(), ["array", "keyless"]);
  assertWarned(plan, "documents_too_large", /_id "big"/);
  assertWarned(plan, "shard_key_missing", /2 of the documents/);
  assertWarned(plan, "index_unsupported", /"t_text"/);
  assertWarned(plan, "index_needs_capability", /"at_1"/);
  assertWarned(plan, "index_changed", /"_id_1_n_1".*shard key/);
  assertWarned(plan, "option_unsupported", /capped/);
  assertWarned(plan, "view_unsupported", /view/);
});

test("shard keys are ranked by their distribution, and a hot one gets a warning", async () => {
  const { from, job } = world.fresh();
  const make = (n) => ({
    _id: n,
    tenant: n % 2 ? "big" : `t${n}`,
    user: { id: n % 500 },
    day: n % 20,
    tags: [n],
    ...(n % 3 && { rare: n }),
  });
  await fill(from.collection("c"), 12_000, make);
  const plan = await planOf(job({ target: { shardKey: "tenant" } }));
  const candidates = plan.collections[0].shardKeyCandidates;
  assert.deepEqual(
    candidates.map(({ path, hot }) => [path, hot]),
    [
      ["_id", false],
      ["user.id", false],
      ["day", false],
      ["tenant", true],
    ],
  );
  assertWarned(plan, "hot_shard_key", /"tenant" holds 50%/);
});

test("a collection above the scan limit is sampled, and the plan says so", async () => {
  const { from, job } = world.fresh();
  await fill(from.collection("c"), 100_001, (_id) => ({ _id }));
  assert.deepEqual((await planOf(job())).collections[0].examined, { method: "sample", documents: 2000 });
});

test("cosmoferry plan prints text or JSON, and exits with 2 if the job would be refused", async () => {
  const { name, from, to, job } = world.fresh();
  await fill(from.collection("c"), 500);
  const options = { cwd: scratchFolder(), env: connectionSettings(world.connections) };
  writeFileSync(join(options.cwd, "job.json"), JSON.stringify(job()));
  const { code, stdout } = await cosmoferry(["plan", "job.json"], options);
  assert.equal(code, 0);
  assert.match(
    stdout,
    new RegExp(
      `${name}\\.c \\(collection, new\\)\\n +Size +500 documents.*\\n +Examined +every document\\n +Charge +5.5 RU`,
    ),
  );
  assert.match(stdout, /Today +about 10 s at 400 RU\/s, \$0.04/);
  await to.collection("c").insertOne({});
  const refused = await cosmoferry(["plan", "job.json", "--json"], options);
  assert.deepEqual([refused.code, refused.json.runnable], [2, false]);
});

const provision = (ruPerSecond, autoscale = false) => ({ owner: "collection", throughput: { ruPerSecond, autoscale } });

test("time and cost follow throughput, skew and the billing model", () => {
  const load = { requestUnits: 36e6, sharded: true, topShare: 0, provision: provision(1000) };
  assert.deepEqual(estimate([load], 4).today, { ruPerSecond: 1000, seconds: 36_000, usd: 0.8 });
  assert.deepEqual(estimate([load], 4).recommended, { ruPerSecond: 40_000, seconds: 900, usd: 3.2 });
  assert.equal(estimate([{ ...load, sharded: false }], 4).recommended.ruPerSecond, 10_000);
  assert.equal(estimate([{ ...load, provision: provision(1000, true) }], 4).today.usd, 1.2);
  assert.equal(estimate([{ ...load, provision: provision(20_000), topShare: 0.5 }], 4).today.seconds, 2700);
  assert.equal(estimate([load], 4, 500).today.seconds, 72_000);
  assert.equal(estimate([load, load], 4).today.seconds, 36_000);
  const serverless = estimate([{ ...load, provision: { owner: "serverless" } }], 4);
  assert.deepEqual([serverless.today.usd, serverless.recommended], [9, null]);
});

test("an unsharded collection gets a warning near 20 GB and is refused above it", () => {
  const codesFor = (gigabytes, shardKey) => {
    const source = {
      database: "d",
      collection: "c",
      documents: 1e7,
      bytes: gigabytes * 1e9,
      definition: { type: "collection" },
    };
    const target = { database: "d", collection: "c", action: "create", provision: provision(400), shardKey };
    const examined = { source, target, ranges: 1, profile: emptyProfile(), warnings: [], refusals: [] };
    const { warnings, refusals } = assess({ source: {}, target: {}, verify: "none" }, [examined], {
      target: "cosmos-ru",
      lanes: 4,
      warnings: [],
    });
    return [...warnings, ...refusals].map(({ code }) => code);
  };
  assert.deepEqual(
    [codesFor(10), codesFor(17), codesFor(21), codesFor(21, "key")],
    [[], ["partition_nearly_full"], ["partition_too_large"], []],
  );
});
