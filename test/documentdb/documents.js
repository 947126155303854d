// Writing to and reading from Azure DocumentDB.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { MaxKey, MinKey, ObjectId } from "mongodb";
import { assertWarned } from "../support/cosmos.js";
import { assertSameDocuments, fill } from "../support/data.js";
import { until } from "../support/product.js";
import { fresh, lossesOf, planOf, world } from "./world.js";

const rowsRead = async (namespace) => (await world.vCore.stats()).namespaces[namespace].rowsRead;

describe("documents on Azure DocumentDB", () => {
  test("a collection that is already sharded takes replacements, in an append and in a repair", async () => {
    const { name, from, to, admin, stored, job } = fresh();
    await fill(from.collection("c"), 20, (n) => ({ _id: n, shop: `s${n % 3}`, price: n }));
    await fill(to.collection("c"), 10, (n) => ({ _id: n, shop: `s${n % 3}`, price: -1 }));
    await admin.command({ shardCollection: `${name}.c`, key: { shop: "hashed" } });
    await assert.rejects(to.collection("c").replaceOne({ _id: 1 }, { shop: "s1" }, { upsert: true }), { code: 2 });
    await world.succeeded(job({ mode: "append" }));
    await assertSameDocuments(from.collection("c"), stored.collection("c"));

    await stored.collection("c").updateMany({ _id: { $lt: 5 } }, { $set: { price: -2 } });
    assert.equal((await world.app.run(job({ mode: "append" }), "repairs")).state, "succeeded");
    await assertSameDocuments(from.collection("c"), stored.collection("c"));
  });

  test("the plan names a unique index that would hold only per shard key", async () => {
    const { name, from, to, job } = fresh();
    await from.collection("c").insertOne({ shop: "a", email: "x" });
    await from.collection("c").createIndexes([
      { key: { email: 1 }, unique: true },
      { key: { n: 1, shop: 1 }, unique: true },
    ]);
    const sharded = job({ target: { shardKey: "shop" } });
    assert.deepEqual(lossesOf(await planOf(sharded)), [`index:${name}.c.email_1`]);
    assertWarned(await world.succeeded(sharded), "index_changed", /only among documents with the same shard key/);
    await to.collection("c").insertOne({ shop: "b", email: "x" });
  });

  test("verification and a copy back do not scan the collection for each type of _id", async () => {
    const { name, from, job } = fresh();
    const documents = 3000;
    await fill(from.collection("c"), documents, (n) => ({ _id: ObjectId.createFromTime(n), n }));
    await world.succeeded(job({ verify: "none" }));
    await world.vCore.configure({ countRows: true });
    const inRanges = job({ partitioning: { count: 3 }, maxBatchSize: 400 });
    assert.equal((await world.app.run(inRanges, "verifications")).state, "succeeded");
    const verified = await rowsRead(`${name}.c`);
    assert.ok(verified >= documents && verified <= 1.02 * documents, `${verified} rows`);

    const back = {
      source: { connection: "VCORE", database: name },
      target: { connection: "SOURCE", database: `${name}_back` },
    };
    const final = await world.succeeded({ ...back, verify: "none", partitioning: { count: 4 } });
    assert.equal(final.documents.copied, documents);
    // Besides the copy, the plan examines a collection this small, and samples and counts it to cut its ranges.
    const copied = (await rowsRead(`${name}.c`)) - verified;
    assert.ok(copied >= documents && copied <= 5 * documents, `${copied} rows`);
  });

  test("a verification that reads each document once finds an extra wherever it sorts", async () => {
    const { name, from, stored, job } = fresh();
    const extras = { none: [], first: [-1], last: [99], lowerType: [null], higherType: ["s"], twoTypes: ["b"] };
    // One of these is inside a batch, one between two batches, and most likely one between two ranges.
    for (const n of [1, 2, 3, 4, 5]) extras[`after${n}`] = [n + 0.5];
    for (const [collection, ids] of Object.entries(extras)) {
      const shared = [0, 1, 2, 3, 4, 5, 6, 7, ...(collection === "twoTypes" ? ["a", true] : [])];
      const insert = (db, all) =>
        db.collection(collection).insertMany(
          all.map((_id) => ({ _id })),
          { forceServerObjectId: true },
        );
      await Promise.all([insert(from, shared), insert(stored, [...shared, ...ids])]);
    }
    await world.vCore.configure({ countRows: true });
    const status = await world.app.run(job({ maxBatchSize: 2, partitioning: { count: 2 } }), "verifications");
    assert.equal(status.state, "incomplete");
    for (const { namespace, verification } of status.collections) {
      const { missing, different, extra } = verification;
      assert.deepEqual([missing, different, extra], [0, 0, extras[namespace.slice(name.length + 1)].length], namespace);
    }
    assert.equal(status.collections.length, Object.keys(extras).length);
  });

  test("ranges of a source miss no type of _id", async () => {
    const { name, from, to } = fresh();
    const ids = [new MinKey(), null, Number.NaN, true, new Date(0), { a: 1 }, new MaxKey()];
    for (let n = 0; n < 200; n++) ids.push(n, `s${n}`);
    await to.collection("c").insertMany(
      ids.map((_id) => ({ _id })),
      { forceServerObjectId: true },
    );
    await world.succeeded({
      source: { connection: "VCORE", database: name },
      target: { connection: "SOURCE" },
      partitioning: { count: 5 },
    });
    assert.equal(await from.collection("c").countDocuments(), ids.length);
  });

  test("a job outlasts a restart of the engine's PostgreSQL", async () => {
    const { from, stored, job } = fresh();
    await fill(from.collection("c"), 50);
    await world.vCore.resetStats();
    await world.vCore.configure({ restartingFor: "insert" });
    const id = await world.app.start(job());
    await until(async () => (await world.vCore.stats()).failedInRestart > 0, "requests during the restart");
    await world.vCore.configure({ restartingFor: "" });
    assert.equal((await world.app.settled(id)).state, "succeeded");
    await assertSameDocuments(from.collection("c"), stored.collection("c"));
  });
});
