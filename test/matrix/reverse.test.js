// The way back: cutover --reverse and rollback, between two replica sets and through the stand-ins.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { MongoClient } from "mongodb";
import { assertSameDatabase } from "../engine/rig/database.js";
import { all, keepWriting, numbered, onlineSteps } from "../online/world.js";
import { startStandIn } from "../stand-in/index.js";
import { startAzureDocumentDb } from "../stand-in/services/azure-documentdb.js";
import { assertWarned, codesOf } from "../support/cosmos.js";
import { holdInserts } from "../support/hold.js";
import { connectionSettings, cosmoferry, launch, scratchFolder, startApp, until } from "../support/product.js";
import { startServer, useWorld } from "../support/world.js";

const world = onlineSteps(useWorld({ app: false, source: { replicaSet: true }, target: { replicaSet: true } }));
const others = [];

before(async () => {
  await until(() => world.connections, "the servers");
  const [cosmos, azure, standalone] = await Promise.all([
    startStandIn({ backendUri: world.target.uri, throttling: false, indexBuildMs: 50 }),
    startAzureDocumentDb(world.target.uri, { watches: ["cluster"] }),
    startServer({ cacheGB: 0.25 }),
  ]);
  others.push(cosmos, azure, standalone);
  Object.assign(world.connections, { COSMOS: cosmos.uri, AZURE: azure.uri, STANDALONE: standalone.uri });
  world.app = await startApp(world.connections);
  for (const server of [world.source, world.target])
    await server.db("admin").command({ setParameter: 1, ttlMonitorSleepSecs: 1 });
});
after(() => Promise.all(others.map((other) => other.stop())));

async function reversed(job, state = "succeeded") {
  const id = await world.syncing(job);
  const { status, body } = await world.app.post(`migrations/${id}/cutover?reverse=true`);
  assert.equal(status, 202, JSON.stringify(body));
  const final = await world.app.settled(id);
  assert.deepEqual([final.state, final.reverse], [state, `${id}-reverse`], JSON.stringify(final));
  return { id, reverse: final.reverse };
}

async function rollBack(id, state = "succeeded", query = "") {
  const { status, body } = await world.app.post(`migrations/${id}/rollback${query}`);
  assert.equal(status, 202, JSON.stringify(body));
  const final = await world.when(body.id, (now) => now.request === null && now.state !== "running");
  assert.equal(final.state, state, JSON.stringify(final));
  return final;
}

const arrives = (collection, filter) => until(() => collection.findOne(filter), `${JSON.stringify(filter)} to arrive`);
const leaves = (collection, filter) => until(async () => !(await collection.findOne(filter)), "a delete to arrive");
const indexNames = async (collection) => (await collection.indexes()).map(({ name }) => name).sort();

describe("a reverse job", { concurrency: true }, () => {
  test("takes every later write back under the old names, and echoes neither writes nor indexes", async () => {
    const { name, from, job } = world.fresh();
    const to = world.target.db(`${name}_new`);
    await from.collection("a").insertMany(numbered(50));
    await from.collection("a").createIndexes([{ key: { stays: 1 } }, { key: { goes: 1 } }]);
    await from.collection("left").insertOne({ _id: "old" });
    await to.collection("own").insertOne({ _id: 0 });
    const collections = { a: { indexes: [{ key: { added: 1 } }] } };
    const target = { database: to.databaseName, rename: { a: "b" }, collections };
    const { id, reverse } = await reversed(job({ source: { exclude: ["left"] }, target }));

    await to.collection("b").insertOne({ _id: "at once" });
    await to.collection("b").deleteOne({ _id: 1 });
    await to.collection("b").createIndex({ fresh: 1 });
    await to.collection("b").dropIndex("goes_1");
    await to.collection("created").insertOne({ _id: 0 });
    for (const one of ["own", "left"]) await to.collection(one).insertOne({ _id: "new" });
    await arrives(from.collection("created"), { _id: 0 });
    const status = await world.when(reverse, ({ sync }) => sync.ready && sync.changes >= 3);
    assert.deepEqual([status.reverseOf, status.documents.copied, codesOf(status)], [id, 0, ["not_reversed"]]);
    assert.ok(status.sync.changes <= 4, "the copy's writes were echoed");
    const repair = await world.app.post("repairs", job({ source: { exclude: ["left"] }, target }));
    assert.equal(repair.body.code, "collection_in_use");

    const stopWriting = keepWriting((n) =>
      to
        .collection("b")
        .insertOne({ n })
        .then(() => sleep(100)),
    );
    const calledOff = await rollBack(id, "syncing").finally(stopWriting);
    assertWarned(calledOff, "source_still_written", /rollback was called off/);
    await rollBack(reverse);
    assert.deepEqual(await all(from.collection("a")), await all(to.collection("b")));
    assert.deepEqual(await indexNames(from.collection("a")), ["_id_", "fresh_1", "stays_1"]);
    assert.deepEqual(await all(from.collection("left")), [{ _id: "old" }]);
    assert.deepEqual((await from.listCollections().toArray()).map((one) => one.name).sort(), ["a", "created", "left"]);
  });

  for (const connection of ["TARGET", "COSMOS"]) {
    test(`from ${connection} neither deletes nor replaces what a filter or a reject left out`, async (t) => {
      const { name, from, to: stored, job } = world.fresh();
      const client = new MongoClient(world.connections[connection]);
      t.after(() => client.close());
      const [old, copy] = [from.collection("c"), client.db(name).collection("c")];
      await old.insertMany([...numbered(20, (n) => ({ keep: n < 10, key: n })), { _id: "unfit", keep: true }]);
      if (connection === "TARGET") await stored.createCollection("c", { validator: { key: { $exists: true } } });
      const target = { connection, ...(connection === "COSMOS" && { shardKey: "key" }) };
      const leftOut = {
        _id: {
          $in: [
            ...numbered(20)
              .slice(10)
              .map(({ _id }) => _id),
            "unfit",
          ],
        },
      };
      const before = await all(old, leftOut);
      const query = { filter: { keep: true } };
      const source = connection === "TARGET" ? { collections: { c: query } } : query;
      const { id, reverse } = await reversed(job({ source, target }), "incomplete");

      await copy.updateOne({ _id: 0, key: 0 }, { $set: { keep: false } });
      await copy.insertMany([15, 16, "unfit"].map((_id) => ({ _id, keep: true, key: 99 })));
      await arrives(old, { _id: 0, keep: false });
      await world.when(reverse, ({ documents }) => documents.rejected === 3);
      for (const [_id, key] of [
        [0, 0],
        [1, 1],
        [16, 99],
        ["unfit", 99],
      ])
        await copy.deleteOne({ _id, key });
      // Before the rollback, whose comparison would find them too.
      await leaves(old, { _id: { $in: [0, 1] } });
      await copy.deleteOne({ _id: 2, key: 2 });

      await rollBack(id, "incomplete");
      assert.deepEqual(
        (await world.app.all(reverse, "rejects")).map((reject) => reject.id),
        [{ $numberInt: "15" }],
      );
      assert.deepEqual(await all(old, leftOut), before);
      assert.deepEqual(await all(old, { $nor: [leftOut] }), await all(copy, { _id: { $ne: 15 } }));
    });
  }

  test("names what the old source's unique index refuses, and keeps the version from before", async () => {
    const { from, to, job } = world.fresh();
    const [old, copy] = [from.collection("c"), to.collection("c")];
    await old.insertMany(numbered(5, (email) => ({ email })));
    const { id, reverse } = await reversed(job());
    await old.createIndex({ email: 1 }, { unique: true });
    await copy.updateMany({ _id: { $in: [1, 2] } }, { $set: { email: 0 } });
    await copy.updateMany({ _id: { $in: [3, 4] } }, [{ $set: { email: { $subtract: [7, "$email"] } } }]);
    await rollBack(id, "incomplete");
    const rejects = await world.app.all(reverse, "rejects");
    assert.deepEqual(
      rejects.map((one) => `${one.id.$numberInt} ${one.code}`),
      ["1 11000", "2 11000"],
    );
    assert.deepEqual(
      (await all(old)).map(({ email }) => email),
      [0, 1, 2, 4, 3],
    );
  });

  test("keeps a refused document whose unique value another wants", async () => {
    const { from, to, job } = world.fresh();
    const [old, copy] = [from.collection("c"), to.collection("c")];
    await old.insertMany(numbered(5, (email) => ({ email })));
    const { id, reverse } = await reversed(job());
    await old.createIndex({ email: 1 }, { unique: true });
    await copy.updateMany({ _id: { $gt: 0 } }, [{ $set: { email: { $arrayElemAt: [[0, 0, 1, 4, 3], "$_id"] } } }]);
    await rollBack(id, "incomplete");
    assert.equal((await world.app.all(reverse, "rejects")).length, 2);
    assert.deepEqual(
      (await all(old)).map(({ email }) => email),
      [0, 1, 2, 4, 3],
    );
  });

  test("reports a write to the old source that the application's change replaces", async () => {
    const { from, to, job } = world.fresh();
    await from.collection("c").insertMany(numbered(5));
    const { id, reverse } = await reversed(job());
    await to.collection("c").updateOne({ _id: 0 }, { $set: { own: true } });
    await arrives(from.collection("c"), { own: true });
    await world.when(reverse, ({ sync }) => sync.ready && sync.changes === 1);
    await world.pause(reverse);
    await from.collection("c").updateOne({ _id: 1 }, { $set: { stray: true } });
    await to.collection("c").updateMany({}, { $set: { later: true } });
    assertWarned(await rollBack(id), "old_source_written", /1 document on the old source, first _id .*1.*replaced/);
  });

  test("takes documents that expire at both ends for neither a writer nor a difference", async () => {
    const { from, to, job } = world.fresh();
    await from.collection("c").insertOne({ _id: "stays" });
    await from.collection("c").createIndex({ at: 1 }, { expireAfterSeconds: 0 });
    const { id } = await reversed(job());
    await to.collection("c").insertMany(numbered(600, (n) => ({ at: new Date(Date.now() + 1000 * n) })));
    await arrives(from.collection("c"), { _id: 599 });
    await leaves(from.collection("c"), { _id: 2 });
    assert.deepEqual((await rollBack(id)).warnings, []);
  });

  for (const [query, state] of [
    ["", "incomplete"],
    ["?force=true", "succeeded"],
  ]) {
    test(`reports writes to the old source, and a rollback${query} ends ${state}`, async () => {
      const { from, to, job } = world.fresh();
      const old = from.collection("c");
      await old.insertMany(numbered(5));
      const { id, reverse } = await reversed(job());
      await old.insertOne({ _id: "stray" });
      await world.pause(reverse);
      await old.updateOne({ _id: 1 }, { $set: { stray: true } });
      await old.deleteOne({ _id: 2 });
      await world.app.post(`migrations/${reverse}/resume`);
      await world.when(reverse, ({ warnings }) =>
        /3 documents on the old source, first _id "stray"/.test(warnings[0]?.message),
      );
      const written = await all(old);
      assertWarned(await rollBack(id, state, query), "old_source_written", /3 documents/);
      assert.deepEqual(await all(old), query ? await all(to.collection("c")) : written);
    });
  }

  test("follows Azure DocumentDB", async () => {
    const { from, to, job } = world.fresh();
    await from.collection("c").insertMany(numbered(5));
    const { id } = await reversed(job({ target: { connection: "AZURE" } }));
    await to.collection("c").deleteOne({ _id: 0 });
    await to.collection("c").insertOne({ _id: "new" });
    await rollBack(id);
    await assertSameDatabase(from, to);
  });

  test("drops nothing when a collection is dropped on the new target, and goes on once it is resumed", async () => {
    const { from, to, job } = world.fresh();
    for (const one of ["c", "d"]) await from.collection(one).insertMany(numbered(5));
    const { id, reverse } = await reversed(job());
    await to.collection("d").drop();
    assert.equal((await world.settled(reverse)).error.code, "source_restructured");
    await to.collection("c").updateOne({ _id: 0 }, { $set: { missed: true } });
    await world.app.post(`migrations/${reverse}/resume`);
    assertWarned(await rollBack(id, "incomplete"), "not_reversed", /\.d is gone from the new target/);
    assert.deepEqual(await all(from.collection("c")), await all(to.collection("c")));
    assert.deepEqual(await all(from.collection("d")), numbered(5));
  });

  test("is refused before the cutover where it cannot be right, or cannot follow the target", async () => {
    const refuse = async ([settings, code, pattern]) => {
      const { from, to, job } = world.fresh();
      await from.collection("c").insertMany(numbered(3));
      if (settings.mode) await to.collection("c").insertOne({ _id: "own" });
      const id = await world.syncing(job({ verify: "none", ...settings }));
      const { status, body } = await world.app.post(`migrations/${id}/cutover?reverse=true`);
      assert.deepEqual([status, body.code], [422, code]);
      assert.match(body.detail, pattern);
      assert.equal((await world.app.post(`migrations/${id}/cutover?reverse=yes`)).status, 400);
      assert.equal((await world.app.post(`migrations/${id}/rollback`)).status, 409);
      const { state, request } = await world.app.get(`migrations/${id}`);
      assert.deepEqual([state, request], ["syncing", null]);
      await world.app.post(`migrations/${id}/cancel`);
    };
    const cases = [
      [{ source: { pipeline: [{ $unset: "secret" }] } }, "cannot_reverse", /pipeline/],
      [
        { source: { collections: { c: { pipeline: [{ $unset: "a" }] } } } },
        "cannot_reverse",
        /collections\.c\.pipeline/,
      ],
      [{ mode: "append" }, "cannot_reverse", /never were the source's/],
      [{ target: { connection: "STANDALONE" } }, "cannot_follow", /was not cut over.*standalone/],
    ];
    await Promise.all(cases.map(refuse));
  });

  test("runs in the command that ran the job, survives its death, and is rolled back by another", async () => {
    const { name, from, to, job } = world.fresh();
    await from.collection("c").insertMany(numbered(5));
    const options = { cwd: scratchFolder(), env: connectionSettings(world.connections) };
    writeFileSync(join(options.cwd, "job.json"), JSON.stringify(job({ id: name, online: true })));
    const running = launch(["run", "job.json"], options);
    await until(() => running.output.stderr.includes("cosmoferry cutover"), "the job to sync");
    const cutover = await cosmoferry(["cutover", name, "--reverse"], options);
    assert.equal(cutover.code, 0, cutover.stdout + cutover.stderr);
    assert.match(cutover.stdout, new RegExp(`stays open.*\\n.*cosmoferry rollback ${name} `));
    await to.collection("c").insertOne({ _id: "before the kill" });
    await arrives(from.collection("c"), { _id: "before the kill" });
    running.child.kill("SIGKILL");
    await running.ended;

    await to.collection("c").deleteOne({ _id: 0 });
    const rollback = await cosmoferry(["rollback", name], options);
    assert.equal(rollback.code, 0, rollback.stdout + rollback.stderr);
    assert.match(rollback.stdout, /^Rolled back after/);
    await assertSameDatabase(from, to);
  });
});

test("a reverse job puts back the old versions that it had deleted when it was killed", async (t) => {
  const { name, from, to, job } = world.fresh();
  const old = from.collection("c");
  await old.insertMany(numbered(3, (email) => ({ email })));
  const { id, reverse } = await reversed(job());
  await old.createIndex({ email: 1 }, { unique: true });
  const inserting = await holdInserts(t, world.source, { namespace: `${name}.c` }, { after: 0 });
  await to.collection("c").updateMany({ _id: { $gt: 0 } }, { $set: { email: 0 } });
  await inserting.reached();
  await world.app.stop("SIGKILL");
  await inserting.open();
  assert.equal(await old.countDocuments(), 1);

  world.app = await startApp(world.connections, { cwd: world.app.cwd });
  await world.app.post(`migrations/${reverse}/resume`);
  await rollBack(id, "incomplete");
  assert.deepEqual(
    await all(old),
    numbered(3, (email) => ({ email })),
  );
});

test("a job says beforehand that it cannot be reversed after a write that was not answered", async (t) => {
  const { from, job } = world.fresh();
  await from.collection("c").insertMany(numbered(3));
  const id = await world.syncing(job({ verify: "none" }));
  t.after(await world.target.fail({ failCommands: ["insert"], closeConnection: true }, { times: 1 }));
  await from.collection("c").insertOne({ _id: "unanswered" });
  await world.when(id, ({ sync }) => sync.ready && sync.waitingFor.join() === "reverse");
  const { stdout } = await cosmoferry(["cutover", id, "--dry-run"], { cwd: world.app.cwd });
  assert.match(stdout, /--reverse is refused for now/);
  for (const query of ["reverse=true&dryRun=true", "reverse=true"]) {
    const { body } = await world.app.post(`migrations/${id}/cutover?${query}`);
    assert.equal(body.code, "cannot_reverse");
    assert.match(body.detail, /Ask again after/);
  }
  await world.app.post(`migrations/${id}/cancel`);
});

test("a reverse job is refused before the cutover if it may not write to the old source", async (t) => {
  const { from, job } = world.fresh();
  await from.collection("c").insertMany(numbered(3));
  const id = await world.syncing(job({ verify: "none" }));
  t.after(await world.source.fail({ failCommands: ["delete"], errorCode: 13 }));
  const { body } = await world.app.post(`migrations/${id}/cutover?reverse=true`);
  assert.equal(body.code, "unauthorized");
  assert.match(body.detail, /was not cut over.*denied the action remove on db\d+\.c/);
  assert.equal((await world.app.get(`migrations/${id}`)).request, null);
});
