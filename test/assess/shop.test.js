// Assesses a shop, runs the job that the assessment wrote, and checks its verdicts on the Cosmos DB stand-in.

import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { SourceAssessment } from "../../dist/model/replies/source-assessment.js";
import { connectionSettings, cosmoferry, scratchFolder } from "../support/product.js";
import "./added-indexes.js";
import { world } from "./world.js";

const SECRET = "c-secret";

/** Each is run this many times, by which its shape is found again. */
const QUERIES = {
  history: [
    20,
    (orders) =>
      orders
        .find({ customerId: `${SECRET}7` })
        .sort({ createdAt: -1 })
        .toArray(),
  ],
  basket: [11, (orders) => orders.find({ customerId: `${SECRET}8` }).toArray()],
  ship: [3, (orders) => orders.updateOne({ _id: 5 }, { $set: { status: "sent" } })],
  byNumber: [2, (orders) => orders.find({ orderNo: 1005 }).toArray()],
};

async function openShop(orders = 300) {
  const shop = world.fresh();
  const collection = shop.from.collection("orders");
  await collection.insertMany(
    Array.from({ length: orders }, (_, n) => ({
      _id: n,
      orderNo: 1000 + n,
      createdAt: new Date(n * 60_000),
      total: n * 7.31,
      day: Math.floor(n / 30),
      customerId: `${SECRET}${(n * 7) % 40}`,
      status: "new",
    })),
  );
  await collection.createIndexes([{ key: { customerId: 1 } }, { key: { orderNo: 1 }, unique: true }]);
  await shop.from.command({ profile: 2 });
  for (const [times, run] of Object.values(QUERIES)) for (let n = 0; n < times; n++) await run(collection);
  return { ...shop, source: { connection: "SOURCE", database: shop.name } };
}

const shapeOf = ({ queries }, name) => queries.find(({ count }) => count === QUERIES[name][0]);
const targetIn = ({ targets }, kind) => targets.find(({ target }) => target === kind);
const folder = () => ({
  cwd: scratchFolder(),
  env: connectionSettings({ SOURCE: world.source.uri, TARGET: world.connections.COSMOS }),
});

async function post(path, request) {
  const { status, body } = await world.app.post(path, request);
  assert.equal(status, 200, JSON.stringify(body));
  return body;
}

test("the shop's queries behave as the verdicts said, after the job that assess wrote", async () => {
  const { name, from, to, job } = await openShop();
  const options = folder();
  const state = async () => [
    await from.command({ dbHash: 1, collections: ["orders"] }).then(({ md5 }) => md5),
    (await from.command({ profile: -1 })).was,
  ];
  const before = await state();
  writeFileSync(join(options.cwd, `${name}.job.json`), "mine");
  const flags = ["--database", name, "--profiler", "--shard-key", `${name}.orders=customerId`, "--for", "ru", "--json"];
  const { code, stdout, stderr, json } = await cosmoferry(["assess", "SOURCE", ...flags], options);
  assert.equal(code, 0, stderr);
  SourceAssessment.parse(json);
  assert.deepEqual(await state(), before);
  assert.doesNotMatch(stdout, new RegExp(SECRET));
  assert.equal(readFileSync(join(options.cwd, `${name}.job.json`), "utf8"), "mine");

  const ru = targetIn(json, "ru");
  assert.deepEqual(
    Object.keys(QUERIES).map((query) => [shapeOf(ru, query).verdict, shapeOf(ru, query).withJob]),
    [
      ["fails", "works"],
      ["works", "works"],
      ["fails", "fails"],
      ["fans_out", "fans_out"],
    ],
  );
  const behaves = async (orders, verdict) => {
    for (const [query, [, run]] of Object.entries(QUERIES)) {
      const failed = await run(orders).then(
        () => false,
        ({ code }) => code === 2 || code === 61,
      );
      assert.equal(failed, shapeOf(ru, query)[verdict] === "fails", `${query} by ${verdict}`);
    }
  };
  await world.succeeded(job({ target: { database: `${name}plain`, shardKey: "customerId" } }));
  await behaves(world.client.db(`${name}plain`).collection("orders"), "verdict");

  const saved = JSON.parse(readFileSync(join(options.cwd, json.jobFile), "utf8"));
  const plan = await post("plans", {
    job: { ...saved, target: { ...saved.target, connection: "COSMOS" } },
    profiler: true,
  });
  assert.deepEqual(
    Object.keys(QUERIES).map((query) => shapeOf(plan, query).verdict),
    Object.keys(QUERIES).map((query) => shapeOf(ru, query).withJob),
  );
  const ran = await cosmoferry(["run", json.jobFile], options);
  assert.equal(ran.code, 0, ran.stdout + ran.stderr);
  await behaves(to.collection("orders"), "withJob");
});

test("the key that queries use ranks first, each key has its reasons, and a sample is called one", async () => {
  const { name, source, job } = await openShop(6000);
  const options = folder();
  writeFileSync(join(options.cwd, "job.json"), JSON.stringify(job({ target: { connection: "TARGET" } })));
  const { stdout } = await cosmoferry(["plan", "job.json", "--profiler"], options);
  assert.match(stdout, /Examined +all sizes, and a sample of [\d,]+ for shard keys/);
  assert.match(
    stdout,
    /Candidates +Key.*\n +customerId +40 +2.5% +86.1% +missing from 3 writes; breaks unique orderNo_1/,
  );
  assert.match(stdout, new RegExp(`Fails: ${name}\\.orders`));

  // The profiler now has the reads of that plan too, which must not count.
  const { collections } = await post("assessments", { source, profiler: true, shardKeys: { orders: "day" } });
  const keys = collections[0].shardKeyCandidates;
  const { path, onOnePartition, writesWithoutKey, breaksUnique, sampled } = keys[0];
  assert.deepEqual(
    [path, onOnePartition.toFixed(3), writesWithoutKey, breaksUnique, sampled],
    ["customerId", "0.861", 3, ["orderNo_1"], true],
  );
  assert.match(keys.at(-1).reasons.join(), /writes pile on one partition/);
  assert.equal(keys.at(-1).path, "day");
});

test("what breaks is what a real plan finds, and it decides the recommendation", async () => {
  const { name, from, job } = world.fresh();
  await from.createCollection("notes", { validator: { text: { $type: "string" } } });
  await from.collection("notes").insertMany([
    { text: "x".repeat(2_200_000), at: 1 },
    { text: "y", at: 2 },
  ]);
  await from.collection("notes").createIndexes([{ key: { text: "text" } }, { key: { at: 1 }, expireAfterSeconds: 9 }]);
  await from.createCollection("log", { capped: true, size: 4096 });
  await from.createCollection("recent", { viewOn: "notes", pipeline: [] });
  const assessment = await post("assessments", { source: { connection: "SOURCE", database: name } });
  for (const [kind, connection] of Object.entries({ ru: "COSMOS", documentdb: "VCORE" })) {
    const { warnings } = await post("plans", job({ target: { connection } }));
    assert.ok(warnings.length > 1);
    assert.deepEqual(targetIn(assessment, kind).warnings, warnings);
  }
  assert.equal(assessment.recommendation.target, "documentdb");
  assert.match(assessment.recommendation.reason, /rejected documents \(1 against 0\)/);
  const { monthlyUsd, size } = targetIn(assessment, "documentdb");
  assert.equal(monthlyUsd, null);
  assert.match(size, /^M\d+ with 32 GiB$/);
});

test("the month's cost follows the measured load and the user's prices", async () => {
  const { name, from } = world.fresh();
  await from.collection("c").insertOne({ a: 1 });
  const source = { connection: "SOURCE", database: name };
  const idle = await post("assessments", { source });
  assert.equal(targetIn(idle, "ru").monthlyUsd, 23.36);
  assert.equal(targetIn(idle, "autoscale").monthlyUsd, 8.76);
  assert.equal(idle.recommendation.target, "serverless");

  // 1,000 reads a second for an hour, at 3 RU each.
  const shape = {
    namespace: `${name}.c`,
    operation: "find",
    shape: {},
    equality: ["a"],
    range: [],
    sort: [],
    features: [],
  };
  const flags = { joins: [], multi: false, upsert: false, incomplete: null, transaction: null };
  const totals = { count: 3_600_000, examined: 0, returned: 0, written: 0, slowestMs: 1, longestTransactionMs: 0 };
  const queries = [{ ...shape, ...flags, ...totals, firstSeen: 0, lastSeen: 3_600_000 }];
  const tiers = Object.fromEntries(["M30", "M40", "M50", "M60", "M80", "M200"].map((tier) => [tier, 100]));
  const prices = { asOf: "today", provisioned100RuHour: 0.01, documentdbTierMonth: tiers };
  const busy = await post("assessments", {
    source,
    prices,
    workload: { queries, readings: [], counters: null, gaps: [] },
  });
  const { ruPerSecond, monthlyUsd, job } = targetIn(busy, "ru");
  assert.ok(ruPerSecond === 9000 || ruPerSecond === 9100, `${ruPerSecond}`);
  assert.equal(monthlyUsd, Math.round(ruPerSecond * 7.3) / 100);
  assert.equal(job.target.collections.c.throughput, ruPerSecond);
  assert.equal(targetIn(busy, "serverless").refusals[0].code, "target_too_small");
  assert.deepEqual(
    [busy.recommendation.target, targetIn(busy, "documentdb").monthlyUsd, busy.prices.asOf],
    ["documentdb", 100, "today"],
  );
});

test("a log is read where the command runs, and the verdict comes first", async () => {
  const { name, from } = world.fresh();
  await from.collection("c").insertOne({ a: 1 });
  await from.command({ profile: 0, slowms: -1 });
  await from.collection("c").find({ a: SECRET }).sort({ b: 1 }).toArray();
  await from.command({ profile: 0, slowms: 100 });
  const log = (await world.source.db("admin").command({ getLog: "global" })).log.join("\n");
  const options = { cwd: scratchFolder() };
  writeFileSync(join(options.cwd, "mongod.log"), log);
  const flags = ["--database", name, "--queries", "mongod.log", "--url", world.app.url, "--no-job"];
  const { code, stdout, stderr } = await cosmoferry(["assess", "SOURCE", ...flags], options);
  assert.equal(code, 0, stderr);
  assert.match(stdout, new RegExp(`^Recommended: Cosmos DB[^]*Fails: ${name}\\.c .*"b":1[^]*The job does this`));
  assert.deepEqual(readdirSync(options.cwd), ["mongod.log"]);

  const source = { connection: "SOURCE", database: name };
  assert.equal(targetIn(await post("assessments", { source, log }), "ru").breaks.failing, 1);
  const { status, body } = await world.app.post("assessments", { source, queries: join(options.cwd, "mongod.log") });
  assert.deepEqual([status, body.code], [400, "invalid_request"]);
});

test("bad flags are refused, and a file is left alone", async () => {
  const options = folder();
  writeFileSync(join(options.cwd, "mine.json"), '{"serverless": 1}');
  for (const [flags, message] of [
    [["--job", "mine.json"], /mine.json exists.*--force/],
    [["--for", "ru,cheap"], /--for takes ru, autoscale/],
    [["--prices", "mine.json"], /mine.json takes only asOf/],
  ]) {
    const { code, stderr } = await cosmoferry(["assess", "SOURCE", ...flags], options);
    assert.equal(code, 2, stderr);
    assert.match(stderr, message);
  }
  assert.equal(readFileSync(join(options.cwd, "mine.json"), "utf8"), '{"serverless": 1}');
});
