import assert from "node:assert/strict";
import { test } from "node:test";
import { assertWarned } from "../support/cosmos.js";
import { world } from "./world.js";

const withIndexes = (job, indexes, target) => job({ target: { ...target, collections: { c: { indexes } } } });

test("added indexes keep their key order and options, and are merged with the source's", async () => {
  const { name, from, job } = world.fresh();
  await from.collection("c").insertOne({ a: 1, u: 1, title: "red shoes" });
  await from
    .collection("c")
    .createIndexes([{ key: { u: 1 }, unique: true }, { key: { a: 1 } }, { key: { s: 1 }, sparse: true }]);
  const indexes = [
    "ORDERED",
    { key: { u: 1 } },
    { key: { a: 1 }, unique: true },
    { key: { s: 1 } },
    { key: { title: "text" } },
    { key: { at: 1 }, expireAfterSeconds: 60, name: "ttl" },
  ];
  const text = JSON.stringify(withIndexes(job, indexes, { connection: "SOURCE", database: `${name}copy` }));
  const final = await world.succeeded(text.replace('"ORDERED"', '{"key": {"z": 1, "2024": -1}}'));
  assert.deepEqual(
    final.warnings.map(({ code, loss }) => [code, loss]),
    [["index_changed", `index:${name}.c.a_1`]],
  );
  const copy = world.source.db(`${name}copy`).collection("c");
  const built = Object.fromEntries((await copy.indexes()).map((index) => [index.name, index]));
  assert.deepEqual(Object.keys(built).sort(), [
    "_id_",
    "a_1",
    "s_1",
    "s_1_added",
    "title_text",
    "ttl",
    "u_1",
    "z_1_2024_-1",
  ]);
  assert.deepEqual([built.u_1.unique, built.a_1.unique, built.ttl.expireAfterSeconds], [true, true, 60]);
  const inOrder = new Map([
    ["z", 1],
    ["2024", -1],
  ]);
  assert.equal((await copy.find().hint(inOrder).toArray()).length, 1);
  assert.equal(await copy.countDocuments({ $text: { $search: "shoe" } }), 1);
});

test("a verification misses an added index, and a job builds it on DocumentDB", async () => {
  const { from, stored, job } = world.fresh();
  await from.collection("c").insertOne({ a: 1 });
  await world.succeeded(job({ target: { connection: "VCORE" } }));
  const indexed = withIndexes(job, [{ key: { a: -1 } }], { connection: "VCORE" });
  assertWarned(await world.app.run(indexed, "verifications"), "index_missing", /"a_-1"/);
  await world.succeeded({ ...indexed, mode: "append" });
  assert.deepEqual((await stored.collection("c").indexes()).at(-1).key, { a: -1 });
});

test("an added index that is malformed, clashes or goes to Redis is refused", async () => {
  const { from, job } = world.fresh();
  await from.collection("c").createIndex({ u: 1 }, { unique: true });
  for (const [sent, message] of [
    [withIndexes(job, [{ createdAt: 1 }]), /collections.c.indexes\[0\] needs a key/],
    [withIndexes(job, [{ key: { a: "asc" } }]), /needs 1, -1 or one of/],
    [withIndexes(job, [{ key: { a: 1 }, uniqe: true }]), /unknown option "uniqe".*"unique"/],
    [withIndexes(job, [{ key: { a: 1 } }], { key: "{_id}" }), /Redis has no collections or indexes/],
  ]) {
    const { status, body } = await world.app.post("plans", sent);
    assert.equal(status, 400);
    assert.match(body.detail, message);
  }
  const clashing = [
    { key: { a: 1 }, name: "u_1" },
    { key: { u: 1 }, expireAfterSeconds: 5 },
  ];
  const { refusals } = (await world.app.post("plans", withIndexes(job, clashing))).body;
  assert.deepEqual(
    refusals.map(({ code }) => code),
    ["index_clash", "index_clash"],
  );
});
