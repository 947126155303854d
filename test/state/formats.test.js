// What a release stored must open in every later one. Each format-*.json holds the blobs that its release wrote for
// some jobs. Add a file for a new format; never edit an old one.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Raw } from "../../dist/bson/raw.js";
import { fingerprintOf, idFor } from "../../dist/model/identity.js";
import { parseJob } from "../../dist/model/input/parse.js";
import { fromStored, toStored } from "../../dist/state/stored-names.js";
import { codesOf } from "../support/cosmos.js";
import { assertSameDocuments } from "../support/data.js";
import { connectionSettings, cosmoferry, startApp, until } from "../support/product.js";
import { blobsIn, folderWith } from "../support/state.js";
import { useWorld } from "../support/world.js";
import { COUNT, DATABASE, documentOf, seedOnlineServers, seedServers } from "./seed-data.js";

const world = useWorld({ app: false, source: { replicaSet: true } });
const fixture = (name) => JSON.parse(readFileSync(new URL(name, import.meta.url)));

/** Rebinds a stored job to this test's servers, and to the UUID of the target's collection `c`. */
async function rebindToServers(blobs, id, to) {
  const record = blobs[`jobs/${id}.json`];
  const folder = `runs/${id}/${record.run}`;
  Object.assign(process.env, connectionSettings(world.connections));
  record.fingerprint = fingerprintOf(record.job, record.task);
  const { info } = await to.listCollections({ name: "c" }).next();
  const uuid = new Raw(5, Buffer.concat([Buffer.of(16, 0, 0, 0, 4), info.uuid.buffer])).toText();
  for (const [index, { state }] of Object.entries(blobs[`${folder}/prepare.json`].collections)) {
    if (index === "0") state.uuid = uuid;
    else delete state.uuid;
  }
  return folder;
}

/** Moves a stored position to the source's current time. A resume token starts with its timestamp. */
async function atCurrentTime(position) {
  const { operationTime } = await world.source.db("admin").command({ ping: 1 });
  const seen = operationTime.toString();
  const { token } = JSON.parse(position);
  const time = BigInt(seen).toString(16).toUpperCase();
  return JSON.stringify({ seen, token: token && btoa(atob(token).replace(/82[0-9A-F]{16}/, `82${time}`)) });
}

test("jobs stored in format 1 show their reports and rejects, and resume from their checkpoints", async (t) => {
  const { blobs, arrived } = fixture("format-1.json");
  const { from, to } = await seedServers(world);
  await to.collection("c").insertMany(arrived.map(documentOf));
  await rebindToServers(blobs, "paused", to);
  const app = await startApp(world.connections, { cwd: await folderWith(blobs) });
  t.after(() => app.stop());

  const exact = { total: COUNT, copied: COUNT - 8, rejected: 8 };
  assert.deepEqual((await app.get("migrations/finished")).documents, exact);
  assert.equal((await app.all("finished", "differences")).length, 8);
  assert.equal((await app.get("migrations/paused")).documents.copied, arrived.length);
  await app.post("migrations/paused/resume");
  const final = await app.settled("paused");
  assert.deepEqual([final.attempt, final.documents], [2, exact]);
  assert.equal((await app.all("paused", "rejects")).length, 8);
  await assertSameDocuments(from.collection("c"), to.collection("c"), { fit: true });

  await app.stop();
  for (const [name, text] of Object.entries(await blobsIn(join(app.cwd, ".cosmoferry"))))
    assert.equal(JSON.parse(text).format, /"(handovers|part)":/.test(text) ? 2 : 1, name);
});

test("a job stored in format 1 as a repair still compares first, and deletes extra documents", async (t) => {
  const { blobs, arrived } = fixture("format-1.json");
  for (const end of [world.source, world.target]) await end.db(DATABASE).dropDatabase();
  const { from, to } = await seedServers(world);
  await to.collection("c").insertMany([...arrived.map(documentOf), { _id: "extra", fit: true }]);
  const folder = await rebindToServers(blobs, "paused", to);
  Object.assign(blobs["jobs/paused.json"], { mends: true, adopted: [`${DATABASE}.c`] });
  blobs[`${folder}/plan.json`].collections[0].target.looksFirst = true;
  blobs[`${folder}/copy/0.json`].ranges[0].ahead = 2;
  const app = await startApp(world.connections, { cwd: await folderWith(blobs) });
  t.after(() => app.stop());

  const paused = await app.get("migrations/paused");
  assert.equal(paused.documents.copied, arrived.length + 2);
  assert.equal(paused.collections[0].documents.unchanged, arrived.length);
  await app.post("migrations/paused/resume");
  const final = await app.settled("paused");
  assert.deepEqual([final.attempt, final.documents.copied], [2, COUNT - 8]);
  await assertSameDocuments(from.collection("c"), to.collection("c"), { fit: true });
});

test("online jobs stored in format 1 resume with their rejects, recheck queue, new collections and cutover", async (t) => {
  const { blobs } = fixture("format-1-online.json");
  const databases = await seedOnlineServers(world);
  for (const [id, { to }] of Object.entries(databases)) {
    const state = blobs[`${await rebindToServers(blobs, id, to)}/sync/state.json`];
    state.position = await atCurrentTime(state.position);
    state.cutover.witness = await atCurrentTime(state.cutover.witness);
  }
  const app = await startApp(world.connections, { cwd: await folderWith(blobs) });
  t.after(() => app.stop());
  const { from, to } = databases.following;

  const { sync, collections } = await app.get("migrations/following");
  assert.deepEqual([sync.changes, sync.verified], [1, true]);
  assert.deepEqual(
    collections.map(({ namespace }) => namespace),
    ["following.c", "following.late"],
  );
  await from.collection("late").insertOne({ _id: "since" });
  for (const id of Object.keys(databases)) await app.start(undefined, `migrations/${id}/resume`);
  await until(() => to.collection("c").findOne({ changed: true }), "the queued id to be rechecked and repaired");
  await until(async () => !(await to.collection("late").findOne({ _id: "stray" })), "the audit to go on");
  await app.start(undefined, "migrations/following/cutover");

  const final = await app.settled("following");
  assert.deepEqual(
    [final.state, final.documents, final.sync.changes, codesOf(final)],
    ["incomplete", { total: 5, copied: 4, rejected: 1 }, 2, ["options_differ"]],
  );
  assert.deepEqual(
    (await app.all("following", "rejects")).map(({ id }) => id),
    [{ $numberInt: "3" }],
  );
  await assertSameDocuments(from.collection("c"), to.collection("c"), { fit: true });
  await assertSameDocuments(from.collection("late"), to.collection("late"));
  assert.ok(await to.collection("late").indexExists("n_1"));

  const closed = await app.settled("closing");
  assert.deepEqual([closed.state, closed.documents.copied, closed.warnings], ["succeeded", 1, []]);
  assert.ok(await databases.closing.to.collection("c").indexExists("at_1"));
});

test("a blob of format 1 is written back under the keys that it was read with", () => {
  const blobs = ["format-1.json", "format-1-online.json"].flatMap((name) => Object.entries(fixture(name).blobs));
  assert.ok(blobs.some(([name, blob]) => JSON.stringify(fromStored(name, blob)) !== JSON.stringify(blob)));
  for (const [name, blob] of blobs) assert.deepEqual(toStored(name, fromStored(name, blob)), blob, name);
});

test("a blob from a later release is refused, not misread", async () => {
  const { stderr } = await cosmoferry(["serve", "--port", "0"], {
    cwd: await folderWith({ "jobs/later.json": { format: 99 } }),
  });
  assert.match(stderr, /has format 99.*Upgrade Cosmoferry/);
});

test("a job keeps the id that earlier releases derived for it", () => {
  Object.assign(process.env, {
    CONNECTION_A: "mongodb://user:secret@one:1,Two:2/?tls=true",
    CONNECTION_B: "mongodb+srv://three",
  });
  const job = {
    source: { connection: "A", database: "shop", filter: { a: 1 } },
    target: { connection: "B", shardKey: "k" },
    concurrency: 2,
  };
  assert.equal(idFor(parseJob(Buffer.from(JSON.stringify(job))), "copy"), "shop-50a134d6aa");
});
