// An online job outlasts an oplog of 20 MB, while it copies and while it applies changes, and through kills.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { keepWriting, numbered, onlineSteps } from "../online/world.js";
import { assertSameDocuments } from "../support/data.js";
import { holdInserts } from "../support/hold.js";
import { startApp, until } from "../support/product.js";
import { useWorld } from "../support/world.js";

const DOCUMENTS = 3000;
const HOT = 20;
const env = { COSMOFERRY_CHECKPOINT_SECONDS: "0.1" };

// The server trims its oplog at each checkpoint.
const source = { replicaSet: true, args: ["--oplogSize", "20", "--syncdelay", "1"] };
const world = onlineSteps(useWorld({ env, source }));

const statusOf = (id) => world.app.get(`migrations/${id}`);
const oplog = () => world.source.db("local").collection("oplog.rs");

/** Writes outside the job until the oplog has lost all that it holds now. The capture keeps up, on any machine. */
async function rollOplogOver(id) {
  const { ts } = await oplog().findOne({}, { sort: { $natural: -1 } });
  const noise = world.source.db("noise").collection("c");
  const megabyte = () => ({ bytes: randomBytes(2 ** 20) });
  const oldest = () => oplog().findOne({}, { projection: { ts: 1 } });
  await until(async () => {
    await noise.insertMany(Array.from({ length: 6 }, megabyte), { writeConcern: { j: true } });
    const writtenAt = Date.now();
    await world.app.when(id, ({ captured }) => captured && 1000 * captured.lagSeconds + 100 < Date.now() - writtenAt);
    return (await oldest().catch(() => undefined))?.ts.greaterThan(ts);
  }, "the oplog to roll over");
}

async function restartAndResume(id) {
  world.app = await startApp(world.connections, { cwd: world.app.cwd, env });
  const { status, body } = await world.app.post(`migrations/${id}/resume`);
  assert.ok(status === 200 || status === 202, JSON.stringify(body));
}

test("a job needs no second pass after its oplog has rolled over in the copy and in the backlog", async (t) => {
  const { name, from, to, job } = world.fresh();
  const orders = from.collection("orders");
  await orders.insertMany(numbered(DOCUMENTS, (n) => ({ rank: n })));
  await orders.createIndex({ rank: 1 }, { unique: true });
  const holdCopy = (after) => holdInserts(t, world.target, { namespace: `${name}.orders` }, { after });
  let copying = await holdCopy(10);
  const id = await world.app.start(job({ online: true, concurrency: 1, maxBatchSize: 50 }));
  await copying.reached();
  const { startedAt } = await statusOf(id);

  let hotWrites = 0;
  const stop = keepWriting(async (n) => {
    hotWrites += (await orders.updateMany({ _id: { $lt: HOT } }, { $set: { n } })).modifiedCount;
    await sleep(20);
  });
  t.after(stop);
  // The copy stands still while the oplog rolls over, and writes a few batches after each kill.
  for (let roll = 0; roll < 3; roll++) {
    await orders.deleteOne({ _id: HOT + roll });
    await orders.updateOne({ _id: 30 + roll }, { $set: { roll } });
    await from.collection(`late${roll}`).insertOne({ _id: roll });
    await from.collection("temporary").insertOne({});
    await from.collection("temporary").drop();
    await orders.createIndex({ [`field${roll}`]: 1 });
    await rollOplogOver(id);
    assert.equal((await statusOf(id)).step, "copy");
    if (roll === 2) break;
    await world.app.stop("SIGKILL");
    await copying.open();
    copying = await holdCopy(12);
    await restartAndResume(id);
    await copying.reached();
  }
  await stop();

  // Each rank passes to a document that is applied earlier, in whichever order the ids are sorted.
  await orders.updateMany({ _id: { $gte: 40, $lt: 400 } }, [{ $set: { rank: { $subtract: [0, "$rank"] } } }]);
  await orders.updateMany({ _id: { $gte: 40, $lt: 400 } }, [{ $set: { rank: { $add: [439, "$rank"] } } }]);
  const { captured } = await world.app.when(id, (status) => status.captured.changes >= hotWrites + 720);
  assert.ok(captured.pending < captured.changes, JSON.stringify(captured));

  // The backlog's first write to a new collection is held, and the stream must be read meanwhile.
  await copying.trickle();
  const applying = await holdInserts(t, world.target, { namespace: `${name}.late0` }, { after: 0 });
  await world.target.db("admin").command({ configureFailPoint: "failCommand", mode: "off" });
  await applying.reached();
  const heldAt = Date.now();
  await orders.deleteOne({ _id: 1000 });
  await rollOplogOver(id);
  const heldSeconds = (Date.now() - heldAt) / 1000;
  const { sync } = await statusOf(id);
  assert.ok(!sync.ready && sync.lagSeconds >= heldSeconds, JSON.stringify(sync));
  await applying.open();

  await world.when(id, (status) => status.sync?.verified);
  const final = await world.cutOver(id);
  assert.deepEqual([final.startedAt, final.attempt, final.captured], [startedAt, 3, undefined]);
  assert.deepEqual([final.verification.repaired, final.verification.deleted], [0, 0]);
  assert.ok(final.sync.changes >= hotWrites + 720);
  for (const collection of ["orders", "late0", "late1", "late2"])
    await assertSameDocuments(from.collection(collection), to.collection(collection));
  const indexNames = async (db) => (await db.collection("orders").indexes()).map((index) => index.name).sort();
  assert.deepEqual(await indexNames(to), await indexNames(from));
  assert.equal(await to.listCollections({ name: "temporary" }).hasNext(), false);
});

test("a job that falls behind while syncing captures again, and writes an often changed document once", async (t) => {
  const { name, from, to, job } = world.fresh();
  const counters = from.collection("counters");
  await counters.insertMany(numbered(HOT));
  const id = await world.syncing(job());
  const updates = async () => (await world.target.db("admin").command({ serverStatus: 1 })).metrics.document.updated;

  const applying = await holdInserts(t, world.target, { namespace: `${name}.counters` }, { after: 0 });
  await counters.insertOne({ _id: "held" });
  await applying.reached();
  const before = await updates();
  for (let n = 0; n < 100; n++) await counters.updateMany({ _id: { $lt: HOT } }, { $set: { n } });
  await world.app.when(id, ({ captured }) => captured?.changes > 100 * HOT);
  await rollOplogOver(id);
  await applying.open();

  const final = await world.cutOver(id);
  assert.deepEqual([final.attempt, final.sync.changes, (await updates()) - before], [1, 100 * HOT + 1, HOT]);
  await assertSameDocuments(counters, to.collection("counters"));
});

test("a job captures between its retries while the target fails", async (t) => {
  const { from, to, job } = world.fresh();
  await from.collection("c").insertMany(numbered(5));
  const id = await world.syncing(job());
  const recover = await world.target.fail({ failCommands: ["insert", "update"], errorCode: 91 });
  t.after(recover);
  await from.collection("c").insertOne({ _id: "during the outage" });
  await world.app.when(id, ({ retrying, captured }) => retrying && captured?.pending === 1);
  await recover();
  await world.cutOver(id);
  await assertSameDocuments(from.collection("c"), to.collection("c"));
});

test("a collection that is dropped during the copy stops the job before the copy ends", async (t) => {
  const { name, from, to, job } = world.fresh();
  await from.collection("large").insertMany(numbered(DOCUMENTS));
  await from.collection("small").insertOne({});
  const copying = await holdInserts(t, world.target, { namespace: `${name}.large` });
  const id = await world.app.start(job({ online: true, concurrency: 1, maxBatchSize: 10 }));
  await copying.reached();
  await from.collection("small").drop();
  await world.app.when(id, ({ error }) => error?.code === "source_restructured");
  await copying.trickle();
  await world.settled(id);
  assert.ok((await to.collection("large").countDocuments()) < DOCUMENTS);
  await copying.open();

  await world.app.post(`migrations/${id}/resume`);
  await world.when(id, ({ sync }) => sync?.verified);
  await assertSameDocuments(from.collection("large"), to.collection("large"));
  await world.app.post(`migrations/${id}/cancel`);
});
