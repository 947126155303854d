// Copying with a filter or an aggregation pipeline.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Long } from "mongodb";
import { assertSameDocuments, fill, storedBytes } from "../support/data.js";
import { startApp } from "../support/product.js";
import { SHORTEST_SLICES, useWorld } from "../support/world.js";

const world = useWorld();
const MANY_RANGES = { partitioning: { count: 6 } };

async function setUp() {
  const fixture = world.fresh();
  const make = (n) => ({ _id: n % 2 ? n : `s${n}`, n, group: [n % 7, `g${n % 5}`, null][n % 3], tags: ["x", "y"] });
  await fill(fixture.from.collection("c"), 600, make);
  return fixture;
}

async function assertResultOf(pipeline, { from, to }) {
  await from
    .collection("c")
    .aggregate([...pipeline, { $out: "expected" }])
    .toArray();
  await assertSameDocuments(from.collection("expected"), to.collection("c"));
}

test("a filter in Extended JSON selects exactly its documents", async () => {
  const { from, to, job } = world.fresh();
  await fill(from.collection("c"), 600);
  const filter = { placed: { $gte: { $date: "2023-11-14T22:15:00Z" } }, customer: { $regex: "1", $ne: "x" } };
  const final = await world.app.run(job({ source: { filter }, ...MANY_RANGES }));
  assert.equal(final.state, "succeeded");
  assert.ok(final.documents.copied > 50 && final.documents.copied < 500);
  const same = { placed: { $gte: new Date("2023-11-14T22:15:00Z") }, customer: /1/ };
  await assertSameDocuments(from.collection("c"), to.collection("c"), same);
});

test("a filter keeps every digit of a large integer", async () => {
  const { from, to, job } = world.fresh();
  await fill(from.collection("c"), 3, (_id) => ({ _id, big: Long.fromBigInt(9007199254740992n + BigInt(_id)) }));
  await world.app.run(JSON.stringify(job({ source: { filter: { big: "BIG" } } })).replace('"BIG"', "9007199254740993"));
  assert.deepEqual(await to.collection("c").distinct("_id"), [1]);
});

test("a text search works as a filter", async () => {
  const { from, to, job } = world.fresh();
  await from.collection("c").insertMany([
    { _id: 1, t: "red ferry" },
    { _id: 2, t: "blue ship" },
  ]);
  await from.collection("c").createIndex({ t: "text" });
  const final = await world.app.run(job({ source: { filter: { $text: { $search: "ferry" } } }, ...MANY_RANGES }));
  assert.equal(final.state, "succeeded");
  assert.deepEqual(await to.collection("c").distinct("_id"), [1]);
});

test("a pipeline that works on one document at a time runs in every range", async () => {
  const fixture = await setUp();
  const pipeline = [
    { $match: { n: { $gte: 100 } } },
    { $set: { double: { $multiply: ["$n", 2] } } },
    { $unset: "tags" },
  ];
  const final = await world.app.run(fixture.job({ source: { collection: "c", pipeline }, ...MANY_RANGES }));
  assert.deepEqual([final.state, final.collections[0].ranges.total, final.documents.copied], ["succeeded", 6, 500]);
  await assertResultOf(pipeline, fixture);
});

for (const [name, pipeline] of Object.entries({
  $group: [{ $group: { _id: "$group", total: { $sum: "$n" } } }],
  $limit: [{ $sort: { n: -1 } }, { $skip: 3 }, { $limit: 11 }],
  "_id last": [{ $limit: 5 }, { $replaceWith: { n: "$n", _id: "$_id" } }],
  "a new _id": [{ $match: { n: { $lt: 12 } } }, { $set: { _id: { $subtract: [0, "$n"] } } }],
})) {
  test(`a pipeline with ${name} runs over the whole collection, however often it is resumed`, async (t) => {
    const app = await startApp(world.connections, { env: SHORTEST_SLICES });
    t.after(() => app.stop());
    const fixture = await setUp();
    const final = await app.run(
      fixture.job({ source: { collection: "c", pipeline }, maxBatchSize: 2, ...MANY_RANGES }),
    );
    assert.equal(final.state, "succeeded");
    assert.equal(final.documents.copied, await fixture.to.collection("c").countDocuments());
    await assertResultOf(pipeline, fixture);
  });
}

test("results that share an _id or lack one are rejects, never merged", async (t) => {
  const app = await startApp(world.connections, { env: SHORTEST_SLICES });
  t.after(() => app.stop());
  const { from, to, job } = world.fresh();
  await from
    .collection("c")
    .insertMany([{ parts: [{ _id: 1 }, { _id: 1 }, { _id: 1, v: 2 }, { _id: 2 }, { v: 3 }, { v: 4 }] }]);
  const pipeline = [{ $unwind: "$parts" }, { $replaceWith: "$parts" }];
  const final = await app.run(job({ source: { pipeline }, mode: "append", maxBatchSize: 1 }));
  assert.deepEqual([final.state, final.documents], ["incomplete", { total: 6, copied: 2, rejected: 4 }]);
  assert.deepEqual((await app.all(final.id, "rejects")).map(({ code }) => code).sort(), [11000, 11000, 53, 53]);
  assert.deepEqual(await to.collection("c").distinct("_id"), [1, 2]);
});

test("an index on a field that the pipeline removes is skipped with a warning", async () => {
  const { from, to, job } = await setUp();
  await from.collection("c").createIndexes([{ key: { n: 1 }, unique: true }, { key: { group: 1 } }]);
  const final = await world.app.run(job({ source: { pipeline: [{ $project: { group: 1 } }] } }));
  assert.equal(final.state, "succeeded");
  assert.match(final.warnings[0].message, /without the index "n_1"/);
  assert.deepEqual(
    (await to.collection("c").indexes()).map(({ name }) => name),
    ["_id_", "group_1"],
  );
});

test("a view with a filter is copied as a collection of its results", async () => {
  const { from, to, job } = await setUp();
  await from.createCollection("v", { viewOn: "c", pipeline: [{ $unset: "tags" }] });
  const final = await world.app.run(job({ source: { collection: "v", filter: { n: { $lt: 5 } } } }));
  assert.equal(final.state, "succeeded");
  assert.deepEqual((await storedBytes(to.collection("v"))).length, 5);
  await assertSameDocuments(from.collection("v"), to.collection("v"), { n: { $lt: 5 } });
});

for (const [what, source, code, expected] of [
  ["$out", { pipeline: [{ $out: "x" }] }, "pipeline_writes", /\$out.*Remove it/],
  ["$merge within another stage", { pipeline: [{ $facet: { a: [{ $merge: "x" }] } }] }, "pipeline_writes", /\$merge/],
  ["an unknown stage", { pipeline: [{ $mach: {} }] }, "invalid_query", /\$mach/],
  ["an unknown operator", { filter: { n: { $greater: 1 } } }, "invalid_query", /\$greater/],
]) {
  test(`a query with ${what} is refused before any write`, async () => {
    const { from, to, job } = await setUp();
    const { body } = await world.app.post("migrations", job({ source }));
    assert.equal(body.code, code);
    assert.match(body.detail, expected);
    assert.deepEqual([(await from.collections()).length, (await to.collections()).length], [1, 0]);
  });
}

test("each collection can have its own filter and pipeline, in a copy and in a repair", async () => {
  const { from, to, job } = world.fresh();
  const big = Long.fromString("9007199254740993");
  const documents = [1, 2].map((_id) => ({ _id, email: "a@example.com", n: _id === 1 ? big : big.subtract(1) }));
  const names = ["customers", "orders", "products"];
  for (const name of names) await from.collection(name).insertMany(documents);
  const collections = { customers: { pipeline: [{ $unset: "email" }] }, orders: { filter: { n: "BIG" } } };
  const text = JSON.stringify(job({ source: { filter: { _id: 2 }, collections } })).replace('"BIG"', `${big}`);
  const stored = () =>
    Promise.all(names.map(async (name) => (await to.collection(name).find().sort("_id").toArray()).map(Object.keys)));

  const final = await world.app.run(text);
  assert.equal(final.state, "succeeded");
  assert.equal(final.warnings.filter(({ code }) => code === "query_replaced").length, 1);
  const [hidden, whole] = [["_id", "n"], Object.keys(documents[0])];
  assert.deepEqual(await stored(), [[hidden, hidden], [whole], [whole]]);
  assert.deepEqual(
    [await to.collection("orders").distinct("_id"), await to.collection("products").distinct("_id")],
    [[1], [2]],
  );

  await to.collection("customers").deleteOne({ _id: 1 });
  const repaired = await world.app.run(text, "repairs");
  assert.deepEqual([repaired.state, repaired.verification.repaired], ["succeeded", 1]);
  assert.deepEqual((await stored())[0], [hidden, hidden]);

  const emptying = await world.app.run(
    job({ mode: "overwrite", source: { collections: { orders: { filter: { _id: 3 } } } } }),
  );
  assert.equal(emptying.error.code, "source_empty");
  const refusal = async (own, rest) =>
    (await world.app.post("migrations", job({ source: { collections: own }, ...rest }))).body.detail;
  assert.match(await refusal({ order: {} }), /"order" is not among what the job copies.*"orders"/);
  assert.match(
    await refusal({ orders: { pipeline: [{ $out: "x" }] } }),
    /source.collections.orders.pipeline has a \$out/,
  );
  assert.match(await refusal({ orders: { pipeline: [{ $limit: 1 }] } }, { online: true }), /cannot be followed online/);
});
