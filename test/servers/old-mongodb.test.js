// MongoDB 4.2 as source and target: the oldest version that supports online jobs, and the oldest available to the
// tests.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Double, Long, Timestamp } from "mongodb";
import { numbered, onlineSteps } from "../online/world.js";
import { assertSameDocuments } from "../support/data.js";
import { storeLegacyIndex } from "../support/legacy-indexes.js";
import { useWorld } from "../support/world.js";

const world = onlineSteps(useWorld({ source: { isOld: true, replicaSet: true } }));
const indexNames = async (collection) => (await collection.indexes()).map(({ name }) => name).sort();

describe("MongoDB 4.2", { concurrency: true }, () => {
  for (const [role, ends] of [
    ["source", ["SOURCE", "TARGET"]],
    ["target", ["TARGET", "SOURCE"]],
  ]) {
    test(`as the ${role} keeps every byte, over ranges that cross types, and gets the indexes`, async () => {
      const { name, job } = world.fresh();
      const [from, to] = ends.map((end) => world[end.toLowerCase()].db(name).collection("c"));
      await from.insertMany([...numbered(300, (n) => ({ n })), { _id: "text" }, { _id: { a: new Double(1) } }]);
      await from.updateOne({ _id: 5 }, { $set: { empty: new Timestamp(0n), long: Long.fromInt(1) } });
      await from.createIndex({ n: 1 }, { unique: true, sparse: true });
      const [source, target] = ends.map((connection) => ({ connection }));
      const final = await world.app.run(job({ source, target, partitioning: { count: 3 } }));
      assert.deepEqual([final.state, final.warnings, final.collections[0].ranges.total], ["succeeded", [], 3]);
      await assertSameDocuments(from, to);
      assert.deepEqual(await indexNames(to), ["_id_", "n_1"]);
    });
  }

  test("gives a newer server the indexes that it stored in forms which are now refused", async () => {
    const { name, from, to, job } = world.fresh();
    const source = from.collection("c");
    await source.insertOne({ a: 1 });
    await storeLegacyIndex(source, { name: "a", key: { a: 0 }, unique: true, safe: true, background: "true" });
    await source.createIndex({ p: "geoHaystack", q: 1 }, { name: "haystack", bucketSize: 1 });
    const { state, warnings } = await world.app.run(job());
    assert.deepEqual([state, warnings.flatMap(({ loss }) => loss ?? [])], ["succeeded", [`index:${name}.c.haystack`]]);
    await assert.rejects(to.collection("c").insertOne({ a: 1 }), { code: 11000 });
  });

  test("supports online jobs, and indexes and empty collections that its change stream omits are created by cutover", async () => {
    const { from, to, job } = world.fresh();
    const source = from.collection("c");
    await source.insertMany(numbered(20));
    const id = await world.syncing(job());
    await source.updateOne({ _id: 1 }, { $set: { n: 1 } });
    await source.deleteOne({ _id: 2 });
    await source.createIndex({ n: 1 });
    await from.collection("late").insertOne({ _id: 1 });
    await from.createCollection("empty");
    await world.cutOver(id);
    for (const name of ["c", "late"]) await assertSameDocuments(from.collection(name), to.collection(name));
    assert.deepEqual(await indexNames(to.collection("c")), ["_id_", "n_1"]);
    assert.deepEqual(await indexNames(to.collection("empty")), ["_id_"]);
  });
});
