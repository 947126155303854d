// Options, indexes and views between MongoDB and Azure DocumentDB.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { AS_DOCUMENTED } from "../stand-in/options.js";
import { assertWarned } from "../support/cosmos.js";
import { fresh, lossesOf, planOf, world } from "./world.js";

const CASELESS = { locale: "en", strength: 2 };

async function fillShop(from) {
  const validator = { $jsonSchema: { required: ["email"] } };
  const users = await from.createCollection("users", {
    collation: CASELESS,
    validator,
    changeStreamPreAndPostImages: { enabled: true },
  });
  await users.insertMany([
    { email: "a@x", age: 1 },
    { email: "b@x", age: 2 },
  ]);
  await users.createIndex({ email: 1 }, { unique: true });
  await from.createCollection("names", {
    viewOn: "users",
    pipeline: [{ $project: { email: 1 } }],
    collation: CASELESS,
  });
  const posts = from.collection("posts");
  await posts.insertMany([
    { _id: 1, shop: "s", title: "ferries", body: "boats" },
    { _id: 2, shop: "s", title: "bridges", body: "ferries" },
  ]);
  await posts.createIndex({ shop: 1, title: "text", body: "text" }, { name: "search", weights: { title: 5 } });
  await posts.createIndex({ body: 1 }, { hidden: true });
}

async function assertSearches(db) {
  const score = { score: { $meta: "textScore" } };
  const found = db
    .collection("posts")
    .find({ shop: "s", $text: { $search: "ferry" } }, { projection: score, sort: score });
  assert.deepEqual(
    (await found.toArray()).map(({ _id }) => _id),
    [1, 2],
  );
}

describe("definitions on Azure DocumentDB", () => {
  test("what the engine refuses or ignores is named by the source's names, and the rest arrives", async () => {
    const { name, from, job } = fresh();
    await fillShop(from);
    const copy = job({ target: { database: `${name}_new` } });
    const plan = await planOf(copy);
    assert.equal(plan.target, "cosmos-vcore");
    assert.deepEqual(lossesOf(plan), [`option:${name}.users.changeStreamPreAndPostImages`]);
    for (const doubt of [/"validator" option/, /"collation" option of \w+\.names/, /"email_1".*no longer duplicates/])
      assertWarned(plan, "support_uncertain", doubt);

    const final = await world.succeeded(copy);
    assert.deepEqual(lossesOf(final), [
      `index:${name}.posts.body_1`,
      `index:${name}.users.email_1`,
      `option:${name}.names.collation`,
      `option:${name}.users.changeStreamPreAndPostImages`,
      `option:${name}.users.collation`,
      `option:${name}.users.validator`,
    ]);
    assertWarned(final, "index_changed", /"email_1".*in collation.*differ only in case/);
    const stored = world.backend.db(`${name}_new`);
    await assertSearches(stored);
    await assert.rejects(stored.collection("users").insertOne({ email: "a@x" }), { code: 11000 });
    assert.equal(await stored.collection("names").countDocuments(), 2);
  });

  test("a service that answers as Azure documents it keeps them", async () => {
    const { name, from, stored, job } = fresh();
    await world.vCore.configure(AS_DOCUMENTED);
    await fillShop(from);
    assert.deepEqual(lossesOf(await world.succeeded(job())), [`option:${name}.users.changeStreamPreAndPostImages`]);
    await assertSearches(stored);
    await assert.rejects(stored.collection("users").insertOne({ email: "A@X" }), { code: 11000 });
    await assert.rejects(stored.collection("users").insertOne({ age: 3 }), { code: 121 });
  });

  test("an index that is accepted, but is not unique, does not expire or serves no search, leaves the job incomplete", async () => {
    const { name, from, job } = fresh();
    await world.vCore.configure({ ignoredIndexOptions: "unique expireAfterSeconds", textIndexes: "ordinary" });
    const c = from.collection("c");
    await c.insertOne({ a: 1 });
    await c.createIndexes([
      { key: { a: 1 }, unique: true },
      { key: { at: 1 }, expireAfterSeconds: 60 },
      { key: { t: "text" } },
    ]);
    const final = await world.app.run(job());
    assert.equal(final.state, "incomplete");
    const losses = ["a_1", "at_1", "t_text"].map((index) => `index:${name}.c.${index}`);
    assert.deepEqual(lossesOf({ warnings: final.warnings.filter(({ shortfall }) => shortfall) }), losses);
    assertWarned(final, "index_changed", /"a_1".*Nothing keeps its values unique/);
    assertWarned(final, "index_failed", /"t_text".*\$text queries do not find it/);
    assert.deepEqual(lossesOf(await world.app.run(job(), "verifications")), losses);
  });

  test("a view that the target refuses is left out and named, and the documents arrive", async () => {
    const { name, from, stored, job } = fresh();
    await from.collection("c").insertOne({ _id: 1 });
    await from.createCollection("v", { viewOn: "c", pipeline: [] });
    await world.vCore.configure({ refusedCollectionOptions: "viewOn" });
    const final = await world.app.run(job());
    assert.deepEqual(
      [final.state, final.warnings.length, lossesOf(final)],
      ["incomplete", 1, [`option:${name}.v.viewOn`]],
    );
    assert.equal(await stored.collection("c").countDocuments(), 1);
  });

  test("MongoDB too may refuse an option, and the job goes on without only that", async () => {
    const { name, from, job } = fresh();
    const c = await from.createCollection("c", { validator: { a: 1 } });
    await c.insertOne({ a: 1 });
    await world.source.fail({ failCommands: ["create"], errorCode: 72 }, { times: 1 });
    const final = await world.succeeded(job({ target: { connection: "SOURCE", database: `${name}_new` } }));
    assert.deepEqual(lossesOf(final), [`option:${name}.c.validator`]);
  });

  test("indexes go back to MongoDB without the engine's own options", async () => {
    const { name, from, to } = fresh();
    const posts = to.collection("posts");
    await posts.insertMany([
      { _id: 1, shop: "s", title: "ferries" },
      { _id: 2, shop: "s", body: "ferries" },
    ]);
    await posts.createIndex({ shop: 1, title: "text", body: "text" }, { weights: { title: 5 } });
    await posts.createIndex({ title: 1 }, { unique: true });
    assert.deepEqual((await posts.indexes()).at(-1).storageEngine, { enableOrderedIndex: true });
    await posts.createIndex({ v: "cosmosSearch" }, { name: "v" });
    const final = await world.succeeded({
      source: { connection: "VCORE", database: name },
      target: { connection: "SOURCE" },
    });
    assert.deepEqual([final.warnings.length, lossesOf(final)], [1, [`index:${name}.posts.v`]]);
    await assertSearches(from);
    await assert.rejects(from.collection("posts").insertOne({ title: "ferries" }), { code: 11000 });
  });
});
