// `strict` and `accept`, and the trials that find losses before the first write.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { startMongoProxy } from "../faults/mongo-proxy.js";
import { assertWarned, codesOf } from "../support/cosmos.js";
import { fill } from "../support/data.js";
import { connectionSettings, cosmoferry, launch, scratchFolder } from "../support/product.js";
import { world } from "./world.js";

/** The list in the line that a refusal gives. */
function acceptLineOf({ message }) {
  return JSON.parse(`{${message.slice(message.lastIndexOf('"accept": ['))}}`).accept;
}

async function assertRefused(job, losses) {
  const { state, error } = await world.app.run(job);
  assert.deepEqual([state, error?.code, error?.refused], ["failed", "loss_not_accepted", true], JSON.stringify(error));
  assert.deepEqual(acceptLineOf(error).sort(), losses.toSorted());
  assert.deepEqual(await scratchDatabases(), []);
}

async function scratchDatabases() {
  const { databases } = await world.client.db("admin").command({ listDatabases: 1 });
  return databases.map(({ name }) => name).filter((name) => name.startsWith("cosmoferry_trial"));
}

test("a strict job is refused for the indexes that the account lacks, and succeeds with the line that it gives", async () => {
  const { name, from, stored, job } = world.fresh();
  await fill(from.collection("c"), 5);
  await from.collection("c").createIndexes([
    { name: "ttl", key: { seen: 1 }, expireAfterSeconds: 60 },
    { name: "nested", key: { "address.floor": 1, placed: 1 } },
    { name: "text", key: { note: "text" } },
    { name: "plain", key: { cents: 1 } },
  ]);
  const accept = ["ttl", "nested", "text"].map((index) => `index:${name}.c.${index}`);
  const plan = (await world.app.post("plans", job({ strict: true, accept: [accept[0]] }))).body;
  assert.deepEqual([plan.runnable, acceptLineOf(plan.refusals[0])], [false, [accept[0], accept[2]]]);
  assert.ok(!codesOf(plan).includes("accept_unused"));

  await assertRefused(job({ strict: true }), accept);
  assert.deepEqual(await stored.listCollections().toArray(), []);
  const final = await world.succeeded(job({ strict: true, accept: [...accept, "index:mistyped"] }));
  assert.deepEqual(final.warnings.flatMap((one) => (one.accepted ? [one.loss] : [])).sort(), accept.toSorted());
  assert.equal(codesOf(final).filter((code) => code === "accept_unused").length, 1);
  assertWarned(final, "accept_unused", /"index:mistyped".*matches no loss\./);
});

test("a strict job that was refused runs once the account has the capability", async () => {
  const { name, from, job, indexes } = world.fresh();
  await fill(from.collection("c"), 5);
  await from.collection("c").createIndex({ seen: 1 }, { expireAfterSeconds: 60 });
  await assertRefused(job({ strict: true }), [`index:${name}.c.seen_1`]);
  await world.standIn.configure({ ttlOnCustomPath: true });
  await world.succeeded(job({ strict: true }));
  assert.equal((await indexes("c"))[0].expireAfterSeconds, 60);
});

test("a strict overwrite empties nothing if a unique index cannot be added to the collection", async () => {
  const { name, from, to, job } = world.fresh();
  await world.standIn.configure({ continuousBackup: true });
  await fill(from.collection("c"), 5);
  await from.collection("c").createIndex({ number: 1 }, { unique: true });
  await to.collection("c").insertOne({ _id: "kept" });
  await assertRefused(job({ strict: true, mode: "overwrite" }), [`index:${name}.c.number_1`]);
  assert.deepEqual(await to.collection("c").find().toArray(), [{ _id: "kept" }]);
});

test("on Azure DocumentDB, a strict job is refused for a validator and a collation before it creates anything", async () => {
  const { name, from, stored, job } = world.fresh();
  await from.createCollection("c", { validator: { a: 1 }, collation: { locale: "en", strength: 2 } });
  const losses = ["collation", "validator"].map((option) => `option:${name}.c.${option}`);
  await assertRefused(job({ strict: true, target: { connection: "VCORE" } }), losses);
  assert.deepEqual(await stored.listCollections().toArray(), []);
  // The second run finds the collection there, and names both options in one warning.
  const accepting = job({ strict: true, accept: losses, mode: "overwrite", target: { connection: "VCORE" } });
  await world.succeeded(accepting);
  assert.deepEqual(codesOf(await world.succeeded(accepting)), ["options_differ"]);
});

test("the command refuses a conflict with the target's own index before it overwrites, and takes --accept", async () => {
  const { name, from, stored } = world.fresh();
  await from.collection("c").insertOne({ _id: "new" });
  await from.collection("c").createIndex({ a: 1 }, { name: "clash" });
  await stored.collection("c").insertOne({ _id: "old" });
  await stored.collection("c").createIndex({ b: 1 }, { name: "clash" });
  const args = ["copy", world.source.uri, world.backend.uri, "--database", name, "--mode", "overwrite", "--strict"];
  const cwd = scratchFolder();
  const refused = await cosmoferry(args, { cwd });
  assert.equal(refused.code, 2, refused.stderr);
  assert.ok(refused.stdout.includes(`"accept": ["index:${name}.c.clash"]`), refused.stdout);
  assert.deepEqual(await stored.collection("c").find().toArray(), [{ _id: "old" }]);
  assert.equal((await stored.listCollections().toArray()).length, 1);
  assert.equal((await cosmoferry([...args, "--accept", `index:${name}.c.clash`], { cwd })).code, 0);
});

test("a loss that only the documents show stops a strict job before the copy, until a resume accepts it", async () => {
  const { name, from, stored, job } = world.fresh();
  await from.collection("c").insertOne({ _id: 3, a: 3 });
  await from.collection("c").createIndex({ a: 1 }, { unique: true });
  await stored.collection("c").insertMany([1, 2].map((_id) => ({ _id, a: 0 })));
  const append = job({ strict: true, mode: "append", target: { connection: "VCORE" } });
  const { state, error, documents } = await world.app.run(append);
  assert.deepEqual([state, error.code, documents.copied], ["failed", "loss_not_accepted", 0]);
  assert.deepEqual(acceptLineOf(error), [`index:${name}.c.a_1`]);
  assert.equal((await world.succeeded({ ...append, accept: acceptLineOf(error) })).attempt, 2);
});

test("documents that are too large are a loss, and a job that accepts it runs but ends incomplete", async () => {
  const { name, from, job } = world.fresh();
  await from.collection("c").insertMany([{ _id: 1 }, { _id: 2, text: "x".repeat(2_500_000) }]);
  await assertRefused(job({ strict: true }), [`documents:${name}.c`]);
  const { id, state, documents } = await world.app.run(job({ strict: true, accept: [`documents:${name}.c`] }));
  assert.deepEqual([state, documents.copied], ["incomplete", 1]);
  assert.equal((await world.app.all(id, "rejects")).length, 1);
});

test("the scratch collection of a command that is killed in a trial is removed by a cancel", async (t) => {
  const { from, job } = world.fresh();
  await fill(from.collection("c"), 2);
  await from.collection("c").createIndex({ seen: 1 }, { expireAfterSeconds: 60 });
  const proxy = await startMongoProxy(Number(new URL(world.standIn.uri).port), { inject: () => false });
  t.after(proxy.stop);
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "job.json"), JSON.stringify(job({ id: "killed" })));
  const env = connectionSettings({ ...world.connections, COSMOS: proxy.uri });
  const { child, ended } = launch(["run", "job.json"], { cwd, env });
  proxy.intercept((request) => {
    if (request.name !== "createIndexes") return undefined;
    child.kill("SIGKILL");
    return "discard";
  });
  await ended;
  assert.equal((await scratchDatabases()).length, 1);
  await cosmoferry(["cancel", "killed"], { cwd, env });
  assert.deepEqual(await scratchDatabases(), []);
});
