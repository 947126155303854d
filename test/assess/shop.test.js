// Assesses a shop, runs the job that the assessment wrote, and checks its verdicts on the Cosmos DB stand-in.

import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { MongoClient } from "mongodb";
import { SourceAssessment } from "../../dist/model/replies/source-assessment.js";
import { connectionSettings, cosmoferry, scratchFolder } from "../support/product.js";
import "./added-indexes.js";
import { openShop, QUERIES, SECRET } from "./shop.js";
import { world } from "./world.js";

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
  const { name, from, to, job } = await openShop(world);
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
  const { name, source, job } = await openShop(world, 6000);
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
    // A plan names documents by their _id, which an assessment must not.
    const unnamed = warnings.map((one) => ({ ...one, message: one.message.replace(/ \(_id .*?\)/, "") }));
    assert.deepEqual(targetIn(assessment, kind).warnings, unnamed);
  }
  for (const { _id } of await from.collection("notes").find().project({ _id: 1 }).toArray()) {
    assert.ok(!JSON.stringify(assessment).includes(String(_id)));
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

test("a value in the place of a field's name is hidden, in an assessment and in a plan", async () => {
  const { name, from, job } = world.fresh();
  const teams = from.collection("teams");
  const people = ["alice", "bob", "carol"];
  await teams.insertMany(people.map((one) => ({ title: "x", address: { city: "Oslo" }, members: { [one]: true } })));
  await from.command({ profile: 2 });
  for (const one of [...people, "mallory"]) await teams.find({ [`members.${one}`]: true }).toArray();
  await teams.find({ "address.city": "Oslo" }).sort({ "members.alice": 1 }).toArray();
  const log = `2020-01-01T00:00:00.000+0000 I COMMAND [conn1] command ${name}.teams command: count { count: "teams", query: { title: "a", trudy: "c" } } planSummary: COLLSCAN 110ms`;
  const assessment = await post("assessments", { source: job().source, profiler: true, log });
  const plan = await post("plans", { job: job(), profiler: true, log });
  for (const reply of [assessment, plan]) assert.doesNotMatch(JSON.stringify(reply), /alice|bob|carol|mallory|trudy/);
  for (const { queries } of [targetIn(assessment, "ru"), plan]) {
    assert.deepEqual(
      queries.filter(({ namespace }) => namespace !== "*").map(({ shape, count, verdict }) => [shape, count, verdict]),
      [
        [{ filter: { "address.city": "?" }, sort: { "members.?": 1 } }, 1, "unknown"],
        [{ filter: { "members.?": "?" } }, 4, "works"],
        [{ filter: { title: "?", "?": "?" } }, 1, "works"],
      ],
    );
  }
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

test("our own reads are not the application's, though both have the same appName", async () => {
  const { name, from, job } = world.fresh();
  await from.collection("c").insertOne({ a: 1 });
  await from.command({ profile: 2 });
  const application = new MongoClient(world.source.productUri);
  await application.db(name).collection("c").findOne({ a: 1 });
  await application.close();
  await world.succeeded(job());
  assert.ok((await from.collection("system.profile").countDocuments({ appName: "product" })) > 1);
  const { workload } = await post("assessments", { source: job().source, profiler: true });
  assert.deepEqual([workload.shapes, workload.operations], [1, 1]);
});

test("the validator of a time series is not taken for a query with $jsonSchema", async () => {
  const { from, job } = world.fresh();
  await from.createCollection("readings", { timeseries: { timeField: "at" } });
  await from.collection("readings").insertOne({ at: new Date(0) });
  const { metrics } = await world.source.db("admin").command({ serverStatus: 1 });
  assert.ok(metrics.operatorCounters.match.$jsonSchema > 0);
  const { queries } = targetIn(await post("assessments", { source: job().source }), "ru");
  assert.doesNotMatch(JSON.stringify(queries), /\$jsonSchema/);
});

test("a collection whose load passes one partition is sharded by the best key, and a quiet one is not", async () => {
  const { name, source, from } = await openShop(world);
  await from.collection("settings").insertOne({ a: 1 });
  const seen = {
    namespace: `${name}.orders`,
    operation: "find",
    shape: {},
    equality: ["customerId"],
    range: [],
    sort: [],
  };
  const flags = { features: [], joins: [], multi: false, upsert: false, incomplete: null, transaction: null };
  const totals = { count: 18_000_000, examined: 0, returned: 0, written: 0, slowestMs: 1, longestTransactionMs: 0 };
  const queries = [{ ...seen, ...flags, ...totals, firstSeen: 0, lastSeen: 3_600_000 }];
  const assessment = await post("assessments", {
    source,
    workload: { queries, readings: [], counters: null, gaps: [] },
  });
  const keysOn = (kind) =>
    Object.fromEntries(targetIn(assessment, kind).collections.map(({ namespace, shardKey }) => [namespace, shardKey]));
  assert.deepEqual(keysOn("ru"), { [`${name}.orders`]: "customerId", [`${name}.settings`]: null });
  assert.deepEqual(Object.values(keysOn("documentdb")), [null, null]);
  const { job, refusals } = targetIn(assessment, "ru");
  assert.deepEqual([job.target.collections.orders.shardKey, refusals], ["customerId", []]);
});
