// Each kind of change that a source can make, and what the cutover then does.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Double, Long, MongoClient } from "mongodb";
import { assertWarned, codesOf } from "../support/cosmos.js";
import { assertSameDocuments } from "../support/data.js";
import { until } from "../support/product.js";
import { all, keepWriting, numbered } from "./world.js";

const indexNames = async (collection) => (await collection.indexes()).map(({ name }) => name).sort();

export function changes(world) {
  test("follows each collection with its own query, and then refuses a way back", async () => {
    const { from, to, job } = world.fresh();
    const names = ["customers", "orders", "products"];
    const insert = (document) => Promise.all(names.map((name) => from.collection(name).insertOne({ ...document })));
    const [first, second] = [0, 1].map((_id) => ({ _id, email: "a@example.com", open: true }));
    await insert(first);
    const collections = { customers: { pipeline: [{ $unset: "email" }] }, orders: { filter: { open: true } } };
    const id = await world.syncing(job({ source: { collections } }));
    await insert(second);
    await from.collection("orders").updateOne({ _id: 0 }, { $set: { open: false } });
    assert.equal((await world.app.post(`migrations/${id}/cutover?reverse=true`)).body.code, "cannot_reverse");
    await world.cutOver(id);
    assert.deepEqual(await Promise.all(names.map((name) => all(to.collection(name)))), [
      [0, 1].map((_id) => ({ _id, open: true })),
      [second],
      [first, second],
    ]);
  });

  test("applies every kind of change byte for byte, the largest documents too, and turns TTL on at cutover", async () => {
    const { from, to, job } = world.fresh();
    const [source, target] = [from.collection("c"), to.collection("c")];
    await source.insertMany(numbered(50, (n) => ({ n })));
    await source.createIndex({ at: 1 }, { expireAfterSeconds: 86_400 });
    const id = await world.syncing(job());
    assert.deepEqual(
      [(await world.app.get(`migrations/${id}`)).state, await indexNames(target)],
      ["syncing", ["_id_"]],
    );

    const largest = (letter) => ({ text: letter.repeat(16 * 1024 * 1024 - 30) });
    await source.insertMany([
      { _id: { b: 1, 20: new Double(1) }, exact: [new Double(1), Long.fromInt(1)] },
      { _id: 99, ...largest("a") },
    ]);
    await source.updateOne({ _id: 99 }, { $set: largest("b") });
    await source.updateMany({ n: { $lt: 10 } }, { $inc: { n: 1 } });
    await source.replaceOne({ _id: 20 }, { replaced: true });
    await source.deleteMany({ _id: { $gte: 40, $lt: 50 } });
    await source.insertOne({ _id: new Double(40), again: true });
    await world.source.client.withSession((session) =>
      session.withTransaction(async () => {
        await source.deleteOne({ _id: 30 }, { session });
        await source.insertOne({ _id: Long.fromInt(30) }, { session });
      }),
    );
    await world.when(id, ({ sync }) => sync.changes === 27 && sync.lagSeconds === 0);
    await assertSameDocuments(source, target);

    const final = await world.cutOver(id);
    assert.deepEqual([final.documents, final.warnings], [{ total: 43, copied: 43, rejected: 0 }, []]);
    const { missing, extra, different, checked } = final.verification;
    assert.deepEqual([missing, extra, different], [0, 0, 0]);
    // A change is checked once, and once more if it comes just after the copy.
    assert.ok(checked <= 50 + 2 * 27, `${checked} documents were checked`);
    assert.deepEqual(await indexNames(target), ["_id_", "at_1"]);
  });

  test("follows a filter and a pipeline: a document that stops matching is deleted, and one that starts to match is written", async () => {
    const { from, to, job } = world.fresh();
    const source = from.collection("c");
    await source.insertMany(numbered(4, (n) => ({ keep: n < 2, secret: n })));
    const sent = job({ source: { filter: { keep: true }, pipeline: [{ $unset: "secret" }] }, mode: "overwrite" });
    const id = await world.syncing(sent);
    await source.updateOne({ _id: 0 }, { $set: { keep: false } });
    await source.updateOne({ _id: 3 }, { $set: { keep: true } });
    await source.insertOne({ _id: 4, keep: false });
    await world.cutOver(id);
    assert.match((await world.app.post("migrations", { ...sent, online: true })).body.detail, /has been cut over/);
    assert.deepEqual(await all(to.collection("c")), [
      { _id: 1, keep: true },
      { _id: 3, keep: true },
    ]);
  });
  test("stops once the changes that the target refuses are more than maxRejects", async () => {
    const { from, to, job } = world.fresh();
    await from.collection("c").insertOne({ _id: "first", fit: true });
    await to.createCollection("c", { validator: { fit: true } });
    const id = await world.syncing(job({ maxRejects: 2 }));
    await from.collection("c").insertMany(numbered(2));
    assert.equal((await world.when(id, ({ documents }) => documents.rejected === 2)).state, "syncing");
    await from.collection("c").insertOne({ _id: "third" });
    const { state, error } = await world.settled(id);
    assert.deepEqual([state, error.code], ["failed", "too_many_rejects"]);
  });

  test("deletes and moves documents on a sharded Cosmos DB target, and restores its throughput at cutover", async (t) => {
    const { name, from, job } = world.fresh();
    const client = new MongoClient(world.cosmos.uri);
    t.after(() => client.close());
    const [source, to] = [from.collection("c"), client.db(name)];
    const throughput = async (collection = "c") =>
      (await to.command({ customAction: "GetCollection", collection })).provisionedThroughput;
    await source.insertMany(numbered(20, (n) => ({ region: n % 3 })));
    const id = await world.syncing(
      job({ target: { connection: "COSMOS", shardKey: "region" }, boostRuPerSecond: 4000 }),
    );
    assert.equal((await world.cosmos.stats()).namespaces[`${name}.c`].highestThroughput, 4000);

    await source.updateMany({ region: 0 }, { $set: { region: "moved" } });
    await source.deleteMany({ region: 1 });
    await from.createCollection("late");
    await source.insertMany([{ _id: "homeless" }, { _id: "late" }]);
    await world.when(id, ({ documents }) => documents.rejected === 2);
    await source.updateOne({ _id: "late" }, { $set: { region: 2 } });
    const final = await world.cutOver(id, "incomplete");
    assert.deepEqual(final.documents, { total: 15, copied: 14, rejected: 1 });
    assert.deepEqual(
      (await world.app.all(id, "rejects")).map((reject) => [reject.id, reject.code]),
      [["homeless", 61]],
    );
    const sorted = (documents) => documents.map((document) => JSON.stringify(document)).sort();
    assert.deepEqual(
      sorted(await to.collection("c").find().toArray()),
      sorted(await all(source, { region: { $exists: true } })),
    );
    assert.deepEqual([await throughput(), await throughput("late")], [400, 400]);
  });

  test("picks up new collections in its scope, builds and drops indexes, and rebuilds a missing one at cutover", async () => {
    const { from, to, job } = world.fresh();
    await from.collection("old").insertMany([
      { a: 1, b: 1 },
      { a: 1, b: 2 },
    ]);
    await from.collection("old").createIndex({ b: 1 });
    const id = await world.syncing(job({ source: { exclude: ["tmp*"] } }));

    await from.collection("old").deleteOne({ b: 2 });
    await from.collection("old").createIndex({ a: 1 }, { unique: true });
    await from.collection("old").dropIndex("b_1");
    await from.command({ collMod: "old", validator: { a: { $exists: true } } });
    await from.collection("new").insertOne({ _id: 1 });
    await from.collection("new").createIndex({ at: 1 }, { expireAfterSeconds: 60 });
    await from.createCollection("empty", { collation: { locale: "de" } });
    await from.createCollection("view", { viewOn: "new" });
    await from.collection("tmp1").insertOne({});
    await from.collection("tmp1").drop();

    await until(() => to.collection("old").indexExists("a_1"), "the new index");
    await to.collection("old").dropIndex("a_1");

    const final = await world.cutOver(id);
    assert.deepEqual(codesOf(final), ["exclude_unused", "options_changed", "options_differ"]);
    assert.deepEqual(final.collections.map(({ target }) => target.split(".")[1]).sort(), [
      "empty",
      "new",
      "old",
      "view",
    ]);
    assert.deepEqual(
      [await indexNames(to.collection("old")), await indexNames(to.collection("new"))],
      [
        ["_id_", "a_1"],
        ["_id_", "at_1"],
      ],
    );
    assert.deepEqual(await all(to.collection("view")), [{ _id: 1 }]);
    assert.equal((await to.collection("empty").options()).collation.locale, "de");
  });

  test("stops at a drop or a rename, and when resumed repairs the target and continues", async () => {
    const { from, to, job } = world.fresh();
    for (const name of ["a", "b"]) await from.collection(name).insertMany(numbered(5));
    const id = await world.syncing(job());
    async function assertStopsAndResume(pattern) {
      const { state, error } = await world.settled(id);
      assert.deepEqual([state, error.code], ["failed", "source_restructured"]);
      assert.match(error.message, pattern);
      assert.equal((await world.app.post(`migrations/${id}/cutover`)).status, 409);
      await world.syncing(job());
    }

    await from.collection("a").drop();
    await from.collection("a").insertMany([{ _id: 1, anew: true }]);
    await assertStopsAndResume(/\.a was dropped in the source/);
    await from.collection("b").rename("c");
    await assertStopsAndResume(/\.b was renamed to \w+\.c in the source/);
    assertWarned(await world.cutOver(id), "started_again", /renamed/);
    for (const name of ["a", "c"]) await assertSameDocuments(from.collection(name), to.collection(name));
    assert.equal(await to.collection("b").countDocuments(), 5);
  });

  test("calls a cutover off while the source is written, and completes the next one", async () => {
    const { from, to, job } = world.fresh();
    await from.collection("c").insertOne({ _id: "first" });
    const id = await world.syncing(job());
    const stop = keepWriting((_id) =>
      from
        .collection("c")
        .insertOne({ _id })
        .then(() => sleep(700)),
    );
    assertWarned(await world.cutOver(id, "syncing").finally(stop), "source_still_written", /\.c\)/);
    await world.pause(id);
    assert.deepEqual((await world.app.get(`migrations/${id}`)).warnings, []);

    const elsewhere = keepWriting(() =>
      world.source
        .db("other")
        .collection("c")
        .insertOne({})
        .then(() => sleep(50)),
    );
    assert.deepEqual((await world.cutOver(id).finally(elsewhere)).warnings, []);
    await assertSameDocuments(from.collection("c"), to.collection("c"));
  });

  test("finds at cutover what others added to or deleted from the target, and cuts over a paused job", async () => {
    const { from, to, job } = world.fresh();
    for (const name of ["more", "fewer"]) await from.collection(name).insertMany(numbered(5));
    const id = await world.syncing(job());
    await to.collection("more").insertOne({ _id: "extra" });
    await to.collection("fewer").deleteOne({ _id: 1 });
    await world.pause(id);
    await from.collection("more").updateOne({ _id: 0 }, { $set: { during: "the pause" } });
    await world.cutOver(id);
    for (const name of ["more", "fewer"]) await assertSameDocuments(from.collection(name), to.collection(name));
  });

  test("follows Cosmos DB, says that deletes wait, and reconciles them at cutover", async (t) => {
    const { name, to, job } = world.fresh();
    const client = new MongoClient(world.cosmosSource.uri);
    t.after(() => client.close());
    const from = client.db(name);
    await from.collection("c").insertMany(numbered(10));
    const id = await world.syncing(job({ source: { connection: "COSMOS_SOURCE" } }));
    assertWarned(await world.app.get(`migrations/${id}`), "deletes_not_followed", /until cutover/);

    await from.collection("c").deleteOne({ _id: 1 });
    await from.collection("c").insertOne({ _id: 10 });
    await from.collection("c").updateOne({ _id: 2 }, { $set: { changed: true } });
    await from.collection("late").insertOne({ _id: 1 });
    await until(() => to.collection("c").findOne({ changed: true }), "the update");
    // Order holds for each document, not between two.
    await until(() => to.collection("c").findOne({ _id: 10 }), "the insert");
    assert.equal(await to.collection("c").countDocuments(), 11);
    assert.deepEqual((await world.cutOver(id)).documents, { total: 11, copied: 11, rejected: 0 });
    for (const one of ["c", "late"]) assert.deepEqual(await all(to.collection(one)), await all(from.collection(one)));
  });
}
