// Changes to the source or target while a job runs, and data that a job must not destroy. A server has only one fail
// point for commands, so these tests run sequentially.

import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { after, before, describe, test } from "node:test";
import { Double, GridFSBucket, Long, MongoClient } from "mongodb";
import { startStandIn } from "../stand-in/index.js";
import { readMessages } from "../stand-in/wire/messages.js";
import { assertWarned, codesOf } from "../support/cosmos.js";
import { assertSameDocuments, fill } from "../support/data.js";
import { holdFinds, holdInserts } from "../support/hold.js";
import { cosmoferry, startApp } from "../support/product.js";
import { startRedis } from "../support/redis.js";
import { jobsOn, startServer } from "../support/world.js";

let source, secondary, target, standIn, cosmos, older, redis, app;
let databases = 0;

before(async () => {
  const servers = [{ replicaSet: true }, { args: ["--replSet", "rs0"] }, { replicaSet: "target" }];
  [redis, source, secondary, target] = await Promise.all([startRedis(), ...servers.map(startServer)]);
  const { config } = await source.db("admin").command({ replSetGetConfig: 1 });
  const members = [...config.members, { _id: 1, host: `127.0.0.1:${secondary.port}`, priority: 0, votes: 0 }];
  await source.db("admin").command({ replSetReconfig: { ...config, members, version: config.version + 1 } });
  const options = { throttling: false, indexBuildMs: 0, ttlOnCustomPath: true };
  standIn = await startStandIn({ backendUri: target.uri, ...options });
  cosmos = new MongoClient(standIn.uri);
  older = await startAsVersion6(target);
  app = await startApp({
    SOURCE: source.productUri,
    SECONDARY: `${source.uri}/?replicaSet=rs0&readPreference=secondary`,
    DIRECT: `${secondary.uri}/?directConnection=true`,
    TARGET: target.productUri,
    COSMOS: standIn.uri,
    OLDER: `mongodb://127.0.0.1:${older.address().port}/?directConnection=true`,
    CACHE: redis.uri,
  });
});
after(async () => {
  await Promise.all([app?.stop(), cosmos?.close()]);
  await standIn?.stop();
  older?.close();
  await Promise.all([redis, secondary, source, target].map((server) => server?.stop()));
});

/** A proxy that reports MongoDB 6.0's wire version in the handshake and changes nothing else. */
async function startAsVersion6({ port }) {
  const field = Buffer.from("\x10maxWireVersion\0");
  const proxy = createServer((client) => {
    const server = connect(port, "127.0.0.1");
    client.pipe(server);
    readMessages(server, (reply) => {
      const at = reply.indexOf(field);
      if (at >= 0) reply.writeInt32LE(17, at + field.length);
      client.write(reply);
    });
    for (const socket of [client, server]) {
      socket.on("error", () => {}).on("close", () => [client, server].map((one) => one.destroy()));
    }
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  return proxy;
}

/** A new database, whose collection `c` has 30 documents on each side listed in `filled`. */
async function setUp(filled = ["from"], connection = "TARGET") {
  const name = `db${++databases}`;
  const sides = { from: source.db(name), to: (connection === "COSMOS" ? cosmos : target).db(name) };
  for (const side of filled) await fill(sides[side].collection("c"), 30, (_id) => ({ _id, n: _id }));
  return { name, ...sides, job: jobsOn(name, connection) };
}

/** Runs a job, and makes a change while its first insert into `c` is held. */
async function changingDuringCopy(t, { to }, job, change) {
  const gate = await holdInserts(t, target, to.collection("c"), { after: 0 });
  const id = await app.start(job);
  await gate.reached();
  await change();
  await gate.open();
  return app.settled(id);
}

/**
 * Runs a job, and makes a change after the copy and verification. A failing listCollections delays the audit until
 * then.
 */
async function changingAtEnd(t, { to }, job, change) {
  const gate = await holdInserts(t, target, to.collection("c"), { after: 0 });
  const id = await app.start(job);
  await gate.reached();
  const clearFault = await source.fail({ failCommands: ["listCollections"], errorCode: 6 });
  t.after(clearFault);
  await gate.open();
  await app.when(id, ({ step, retrying }) => step === "finish" && retrying);
  await change();
  await clearFault();
  return app.settled(id);
}

const outcome = (status) => [status.state, ...codesOf(status)];
const indexNames = async (collection) => (await collection.indexes()).map(({ name }) => name).sort();

describe("the audit of the source", () => {
  test("reports a collection that was renamed before it was copied, under both names", async (t) => {
    const fixture = await setUp();
    await fixture.from.collection("d").insertOne({});
    const final = await changingDuringCopy(t, fixture, fixture.job({ concurrency: 1 }), () =>
      fixture.from.renameCollection("d", "e"),
    );
    assert.deepEqual(outcome(final), ["incomplete", "source_added", "source_replaced"]);
    assertWarned(final, "source_replaced", /\.d was dropped or renamed/);
    assertWarned(final, "source_added", /\.e appeared/);
  });

  test("detects a collection that was replaced by another with the same name and size", async (t) => {
    const fixture = await setUp();
    const final = await changingAtEnd(t, fixture, fixture.job({ verify: "none" }), async () => {
      await fill(fixture.from.collection("next"), 30, (_id) => ({ _id }));
      await fixture.from.renameCollection("next", "c", { dropTarget: true });
    });
    assert.deepEqual(outcome(final), ["incomplete", "source_replaced"]);
  });

  test("detects a collection that was temporarily renamed while it was read, without verification", async (t) => {
    const fixture = await setUp();
    await fixture.from.collection("d").insertOne({});
    const gate = await holdInserts(t, target, fixture.to.collection("c"), { after: 0 });
    const id = await app.start(fixture.job({ concurrency: 1, verify: "none" }));
    await gate.reached();
    await fixture.from.renameCollection("d", "away");
    const clearFault = await source.fail({ failCommands: ["listCollections"], errorCode: 6 });
    t.after(clearFault);
    await gate.open();
    await app.when(id, ({ step }) => step === "finish");
    await fixture.from.renameCollection("away", "d");
    await clearFault();
    assert.deepEqual(outcome(await app.settled(id)), ["incomplete", "source_changed"]);
  });

  test("counts the source again after verification", async (t) => {
    const fixture = await setUp();
    const final = await changingAtEnd(t, fixture, fixture.job(), () => fixture.from.collection("c").insertOne({}));
    assert.deepEqual(outcome(final), ["incomplete", "source_changed"]);
    assertWarned(final, "source_changed", /counted 31 documents at the end of the job, but 30 were read/);
  });

  test("builds an index added to the source, skips a TTL index dropped from it, and reports changed options", async (t) => {
    const fixture = await setUp();
    const original = fixture.from.collection("c");
    await original.createIndex({ at: 1 }, { expireAfterSeconds: 1 });
    const final = await changingAtEnd(t, fixture, fixture.job(), async () => {
      await original.dropIndex("at_1");
      await original.createIndex({ n: 1 });
      await fixture.from.command({ collMod: "c", validator: { n: { $gte: 0 } } });
    });
    assert.deepEqual(outcome(final), ["incomplete", "late_index_built", "options_changed"]);
    assert.deepEqual(await indexNames(fixture.to.collection("c")), ["_id_", "n_1"]);
  });

  test("keeps a comparison from succeeding when its source collection was dropped", async (t) => {
    const { from, to, job } = await setUp(["from", "to"]);
    const gate = await holdFinds(t, target, to.collection("c"));
    const id = await app.start(job({ mode: "append" }), "verifications");
    await gate.reached();
    await from.collection("c").drop();
    await gate.open();
    assert.deepEqual(outcome(await app.settled(id)), ["incomplete", "source_replaced"]);
    assert.equal(await to.collection("c").countDocuments(), 30);
  });

  test("does not mistake the job's own copies on the same server for new collections", async () => {
    const { job } = await setUp();
    const final = await app.run(job({ target: { connection: "SOURCE", rename: { c: "copy" } } }));
    assert.deepEqual(outcome(final), ["succeeded"]);
  });
});

describe("the audit of the target", () => {
  test("rebuilds a dropped index, and marks the job incomplete if one can no longer be built", async (t) => {
    const fixture = await setUp();
    const copy = fixture.to.collection("c");
    await fixture.from.collection("c").createIndexes([{ key: { a: 1 } }, { key: { n: 1 }, unique: true }]);
    const final = await changingAtEnd(t, fixture, fixture.job({ mode: "append" }), async () => {
      await copy.dropIndexes();
      await copy.insertOne({ n: 1 });
    });
    assert.deepEqual(outcome(final), ["incomplete", "index_failed", "late_index_built"]);
    assert.deepEqual(await indexNames(copy), ["_id_", "a_1"]);
  });

  test("reports lost documents and changed options, without verification", async (t) => {
    const fixture = await setUp();
    const final = await changingAtEnd(t, fixture, fixture.job({ verify: "none" }), async () => {
      await fixture.to.collection("c").deleteOne({});
      await fixture.to.command({ collMod: "c", validator: { n: 1 } });
    });
    assert.equal(final.state, "incomplete");
    assertWarned(final, "target_changed", /took 30 documents .* but holds 29/);
    assertWarned(final, "target_changed", /options .* validator/);
  });

  test("reports a dropped collection, and does not recreate it to build its indexes", async (t) => {
    const fixture = await setUp();
    await fixture.from.collection("c").createIndexes([{ key: { n: 1 } }, { key: { at: 1 }, expireAfterSeconds: 60 }]);
    const final = await changingAtEnd(t, fixture, fixture.job(), () => fixture.to.collection("c").drop());
    assert.deepEqual(outcome(final), ["incomplete", "target_replaced"]);
    assert.deepEqual(await fixture.to.collections(), []);
  });
});

test("a job waits for a lagging secondary, or reports the lag on a direct connection", async (t) => {
  const { name, from, to, job } = await setUp();
  await from.collection("c").insertOne({ _id: "seen" }, { writeConcern: { w: 2 } });
  const stall = (mode) => secondary.db("admin").command({ configureFailPoint: "rsSyncApplyStop", mode });
  const { count } = await stall("alwaysOn");
  t.after(() => stall("off"));
  const stalled = { waitForFailPoint: "rsSyncApplyStop", timesEntered: count + 1, maxTimeMS: 120_000 };
  await secondary.db("admin").command(stalled);
  await from.collection("c").updateMany({}, { $set: { later: true } });
  await from.collection("new").insertOne({});

  const id = await app.start(job({ source: { connection: "SECONDARY" } }));
  await app.when(id, ({ retrying }) => retrying?.code === "source_behind");
  const direct = await app.run(job({ source: { connection: "DIRECT" }, target: { database: `${name}direct` } }));
  assert.deepEqual(outcome(direct), ["incomplete", "source_behind"]);

  await secondary.db(name).command({ profile: 2 });
  await stall("off");
  assert.deepEqual(outcome(await app.settled(id)), ["succeeded"]);
  for (const one of ["c", "new"]) await assertSameDocuments(from.collection(one), to.collection(one));
  const reads = await secondary.db(name).collection("system.profile").find({ op: "query", nreturned: 31 }).toArray();
  assert.ok(reads.length > 0 && reads.every(({ command }) => command.readConcern.afterClusterTime));
});

describe("nothing is deleted", () => {
  for (const [what, selection] of Object.entries({
    "a collection": { collection: "c" },
    "the collection under a view": { collection: "v", filter: { n: { $gte: 0 } } },
  })) {
    test(`by a repair, when ${what} is renamed while it looks for extras`, async (t) => {
      const { from, to, job } = await setUp(["from", "to"]);
      await from.createCollection("v", { viewOn: "c", pipeline: [] });
      const gate = await holdFinds(t, target, to.collection("c"));
      const id = await app.start(job({ source: selection, target: { collection: "c" } }), "repairs?deleteExtras=true");
      await gate.reached();
      await from.renameCollection("c", "away");
      await gate.open();
      const final = await app.settled(id);
      assert.deepEqual([final.state, final.verification.deleted], ["incomplete", 0]);
      assertWarned(final, "source_replaced", /deleted no more/);
      assert.equal(await to.collection("c").countDocuments(), 30);
    });
  }

  test("by an overwrite that cannot create a collection, or whose source is gone when it is resumed", async (t) => {
    const { from, to, job } = await setUp(["from", "to"]);
    await from.createCollection("d", { storageEngine: { wiredTiger: { configString: "block_compressor=zlib" } } });
    t.after(await target.fail({ failCommands: ["create"], errorCode: 2 }));
    const { id, error } = await app.run(job({ mode: "overwrite" }));
    assert.match(error.message, /\.d could not be created with the options storageEngine.*Create it there/);
    assert.equal(await to.collection("c").countDocuments(), 30);

    await to.createCollection("d");
    await from.collection("c").drop();
    await app.post(`migrations/${id}/resume`);
    assertWarned(await app.settled(id), "source_replaced", /deleted no more/);
    assert.equal(await to.collection("c").countDocuments(), 30);
  });

  test("by an overwrite that cannot write, or cannot create again what it would drop", async (t) => {
    const { from, to, job } = await setUp(["from", "to"]);
    const unmet = await app.run(job({ mode: "overwrite", target: { writeConcern: 3 } }));
    assert.match(unmet.error.message, /\.c cannot be written, so nothing was emptied/);

    for (const side of [from, to])
      await (await side.createCollection("log", { capped: true, size: 4096 })).insertOne({});
    for (const [command, errorCode, expected] of [
      ["insert", 13, /cannot be written.*denied access/],
      ["create", 2, /\.log could not be created with the options capped/],
    ]) {
      t.after(await target.fail({ failCommands: [command], errorCode }));
      assert.match((await app.run(job({ id: `no-${command}`, mode: "overwrite" }))).error.message, expected);
    }
    assert.deepEqual(await Promise.all(["c", "log"].map((one) => to.collection(one).countDocuments())), [30, 1]);
  });

  test("by an overwrite whose pipeline fails when it runs", async () => {
    const { to, job } = await setUp(["from", "to"]);
    const pipeline = [{ $group: { _id: { $divide: [1, "$n"] } } }];
    assert.match((await app.run(job({ mode: "overwrite", source: { pipeline } }))).error.message, /divide by zero/);
    assert.equal(await to.collection("c").countDocuments(), 30);
  });
});

describe("a run that reads no documents", () => {
  const MISTYPED = { filter: { m: { $gte: 0 } } };
  const refusal = ({ error }) => [error?.code, error?.refused];

  test("is refused when its query selects nothing, unless --allow-empty is given", async () => {
    const { name, to, job } = await setUp(["from", "to"]);
    for (const query of [MISTYPED, { pipeline: [{ $unwind: "$m" }] }]) {
      const overwrite = job({ mode: "overwrite", source: query });
      assert.equal((await app.post("plans", overwrite)).body.refusals[0].code, "source_empty");
      assert.deepEqual(refusal(await app.run(overwrite)), ["source_empty", true]);
    }
    const mirror = await app.run(job({ source: MISTYPED }), "repairs?deleteExtras=true");
    assert.deepEqual(refusal(mirror), ["source_empty", true]);

    const flags = ["--database", name, "--mode", "overwrite", "--filter", JSON.stringify(MISTYPED.filter)];
    const copy = (...more) => cosmoferry(["copy", source.uri, target.uri, ...flags, ...more]);
    const { code, stdout, stderr } = await copy();
    assert.equal(code, 2);
    assert.match(stdout + stderr, /selects none of the documents.*--allow-empty/);
    assert.equal(await to.collection("c").countDocuments(), 30);
    assert.equal((await copy("--allow-empty")).code, 0);
    assert.equal(await to.collection("c").countDocuments(), 0);
  });

  test("warns of an empty source, is refused with allowEmpty false, and succeeds if the target is empty too", async () => {
    const { from, to, job } = await setUp(["to"]);
    await from.createCollection("c");
    const strict = job({ mode: "overwrite", source: { allowEmpty: false } });
    assert.deepEqual(refusal(await app.run(strict)), ["source_empty", true]);
    assert.equal(await to.collection("c").countDocuments(), 30);
    const lenient = await app.run(job({ mode: "overwrite", source: MISTYPED }));
    assert.deepEqual(outcome(lenient), ["succeeded", "source_empty"]);
    assert.deepEqual(outcome(await app.run(strict)), ["succeeded"]);
  });

  test("follows the same rules in a load", async () => {
    const { name, from, job } = await setUp();
    const load = (more) =>
      app.run(
        job({
          id: name,
          mode: "overwrite",
          source: { collection: "c", ...more },
          target: { connection: "CACHE", key: `${name}:{_id}` },
        }),
      );
    assert.equal((await load({ allowEmpty: false, ...MISTYPED })).state, "succeeded");
    assert.equal((await load()).documents.copied, 30);
    assert.deepEqual(refusal(await load(MISTYPED)), ["source_empty", true]);
    await from.collection("c").deleteMany({});
    assert.deepEqual(refusal(await load({ allowEmpty: false })), ["source_empty", true]);
    const emptied = await load(MISTYPED);
    assert.deepEqual([...outcome(emptied), emptied.verification.deleted], ["succeeded", "nothing_matched", 30]);
  });
});

test("a load whose collection is replaced while it is read writes and deletes nothing", async (t) => {
  const { name, from, job } = await setUp();
  const load = job({
    mode: "overwrite",
    source: { collection: "c" },
    target: { connection: "CACHE", key: `${name}:{_id}` },
  });
  const gate = await holdFinds(t, source, from.collection("c"));
  const id = await app.start(load);
  await gate.reached();
  await from.renameCollection("c", "away");
  await from.createCollection("c");
  await gate.open();
  const { error, step } = await app.settled(id);
  assert.deepEqual([error?.code, step], ["source_replaced", "extract"]);
});

test("a non-deterministic query is reported in the plan and as the cause of the differences", async () => {
  const { from, job } = await setUp();
  await from.createCollection("v", { viewOn: "c", pipeline: [{ $set: { lot: { $rand: {} } } }] });
  const planned = async (query) => (await app.post("plans", job({ source: { collection: "c", ...query } }))).body;
  for (const [query, expected] of [
    [{ pipeline: [{ $sample: { size: 3 } }] }, /uses \$sample,/],
    [{ filter: { $sampleRate: 0.5 } }, /uses \$sampleRate/],
    [{ pipeline: [{ $set: { at: "$$NOW" } }] }, /uses \$\$NOW/],
    [
      { filter: { $expr: { $function: { body: "() => Math.random() < 0.5", args: [], lang: "js" } } } },
      /uses Math\.random/,
    ],
    [{ collection: "v", filter: { n: 1 } }, /uses \$rand/],
  ]) {
    assertWarned(await planned(query), "query_not_repeatable", expected);
  }
  assert.deepEqual(codesOf(await planned({ pipeline: [{ $set: { text: { $literal: "$$NOW" } } }] })), []);

  const random = job({ source: { collection: "c", pipeline: [{ $set: { lot: { $rand: {} } } }] } });
  assert.deepEqual(outcome(await app.run(random)), ["incomplete", "query_not_repeatable", "query_not_repeatable"]);
  assert.equal((await app.run(random, "repairs?deleteExtras=true")).error.code, "query_not_repeatable");
});

test("a time series with buckets too new for the target arrives as its measurements, and such a bucket added later is rejected", async (t) => {
  const fixture = await setUp(["from"], "OLDER");
  const series = await fixture.from.createCollection("series", { timeseries: { timeField: "at" } });
  await series.insertOne({ at: new Date(1.7e12 + 2000) });
  const final = await changingDuringCopy(t, fixture, fixture.job({ concurrency: 1 }), () =>
    series.insertOne({ at: new Date(1.7e12 + 1000) }),
  );
  assert.deepEqual([final.state, final.documents.rejected], ["incomplete", 2]);
  assert.match((await app.all(final.id, "rejects"))[0].reason, /bucket has version 3/);

  const { body } = await app.post("migrations", fixture.job({ mode: "overwrite" }));
  assert.equal(body.code, "target_too_old");
  assert.match(body.detail, /drop the series there/);
  await fixture.to.dropDatabase();
  const unpacked = await app.run(fixture.job());
  assert.equal(unpacked.state, "succeeded");
  assertWarned(unpacked, "definition_left_out", /cannot read the format.*ordinary collection/);
  const measurements = (collection) => collection.find().sort({ at: 1 }).toArray();
  assert.deepEqual(await measurements(fixture.to.collection("series")), await measurements(series));
});

describe("on Cosmos DB", () => {
  test("GridFS files can be read by the driver", async () => {
    const { from, to, job } = await setUp([], "COSMOS");
    const content = Buffer.alloc(600_000, "ferry");
    const buckets = [{}, { bucketName: "photos" }];
    for (const one of buckets) await once(new GridFSBucket(from, one).openUploadStream("f").end(content), "finish");
    await from.collection("user.files").insertOne({});
    assert.deepEqual(outcome(await app.run(job())), ["succeeded"]);
    for (const one of buckets) {
      assert.deepEqual(Buffer.concat(await new GridFSBucket(to, one).openDownloadStreamByName("f").toArray()), content);
    }
    assert.deepEqual(await indexNames(to.collection("user.files")), ["_id_"]);
  });

  test("the stand-in expires documents by a numeric TTL field, as the service is documented to", async () => {
    const { to } = await setUp([], "COSMOS");
    const past = [1_700_000_000, Long.fromNumber(1.7e12), new Double(5), ["text", 5]];
    const kept = [Date.now() + 3_600_000, "5", null];
    await to.collection("c").insertMany([...past, ...kept].map((at, _id) => ({ _id, at })));
    await to.collection("c").createIndex({ at: 1 }, { expireAfterSeconds: 60 });
    assert.deepEqual(await to.collection("c").distinct("_id"), [4, 5, 6]);
  });

  test("a TTL index deletes no document whose TTL field is a number, wherever the number came from", async (t) => {
    const fixture = await setUp(["from"], "COSMOS");
    const { from, to } = fixture;
    const names = ["c", "dates", "numbers", "own", "indexed"];
    for (const name of names) {
      await from.collection(name).insertOne({ at: new Date() });
      await from.collection(name).createIndex({ at: 1 }, { expireAfterSeconds: 3600 });
    }
    await from.collection("numbers").insertOne({ at: [1_700_000_000] });
    await to.collection("own").insertOne({ at: 1_700_000_000 });
    await from.collection("indexed").insertOne({ at: 1_700_000_000 });
    await to.collection("indexed").createIndex({ at: 1 }, { expireAfterSeconds: 3600 });
    const job = fixture.job({ mode: "append", verify: "none" });
    assertWarned((await app.post("plans", job)).body, "index_changed", /\.numbers is built without its TTL/);

    const final = await changingAtEnd(t, fixture, job, async () => {
      for (const side of [from, to]) await side.collection("c").updateOne({ _id: 0 }, { $set: { at: 5 } });
    });
    assert.equal(final.state, "succeeded");
    const found = [];
    for (const name of names) {
      const [, index] = await to.collection(name).indexes();
      const warned = final.warnings.filter(({ message }) => message.includes(`.${name} is built without its TTL`));
      found.push([await to.collection(name).countDocuments(), index.expireAfterSeconds, warned.length]);
    }
    assert.deepEqual(found, [
      [31, undefined, 1],
      [1, 3600, 0],
      [2, undefined, 1],
      [2, undefined, 1],
      [2, undefined, 1],
    ]);
  });
});
