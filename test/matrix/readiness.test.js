// What an online job says before its cutover: whether it is ready, what it loses, and how long the cutover takes.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { keepWriting, numbered, useOnline } from "../online/world.js";
import { assertWarned } from "../support/cosmos.js";
import { cosmoferry } from "../support/product.js";

const world = useOnline();

async function dryRun(id) {
  const { status, body } = await world.app.post(`migrations/${id}/cutover?dryRun=true`);
  assert.equal(status, 200, JSON.stringify(body));
  return body;
}

const command = (...args) => cosmoferry(args, { cwd: world.app.cwd });
const namesOf = ({ steps }) => steps.map(({ name }) => name);

describe("an online job", { concurrency: true }, () => {
  test("is not ready with indexes that the account refuses, and names them even once they are accepted", async () => {
    const { name, from, job } = world.fresh();
    await from.collection("c").insertMany(numbered(20));
    await from.collection("c").createIndexes([
      { name: "ttl", key: { seen: 1 }, expireAfterSeconds: 60 },
      { name: "nested", key: { "a.b": 1, c: 1 } },
    ]);
    const losses = [`index:${name}.c.nested`, `index:${name}.c.ttl`];
    const sent = job({ target: { connection: "COSMOS" } });
    const id = await world.syncing(sent);
    assertWarned(await world.app.get(`migrations/${id}/plan`), "index_unsupported", /"ttl".*in a trial/);
    const { sync } = await world.when(id, (now) => now.sync.waitingFor.join() === "index");
    assert.deepEqual([sync.ready, sync.losses.toSorted()], [false, losses]);
    const { code, stdout } = await command("cutover", id, "--dry-run");
    assert.equal(code, 0);
    assert.match(stdout, /Not ready for cutover: .*an index.*Expected downtime: about.*\.c\.ttl: .*do not expire/s);

    await world.pause(id);
    assert.equal((await dryRun(id)).downtimeSeconds, null);
    assert.equal((await world.app.get(`migrations/${id}`)).state, "paused");
    await world.syncing({ ...sent, strict: true, accept: losses });
    await world.when(id, (now) => now.sync.ready);
    assert.match((await command("status", id)).stdout, /ready for cutover.*; losses: index:.*, index:/);
    const final = await world.cutOver(id);
    assert.deepEqual(final.warnings.flatMap(({ loss }) => loss ?? []).sort(), losses);
  });

  test("is rehearsed while its writers run, and nothing changes", async () => {
    const { from, to, job } = world.fresh();
    await from.collection("c").insertMany(numbered(50, (n) => ({ fit: n > 0 })));
    await from.collection("c").createIndex({ seen: 1 }, { expireAfterSeconds: 60 });
    await to.createCollection("c", { validator: { fit: true } });
    const id = await world.syncing(job());
    const stop = keepWriting((n) => from.collection("c").updateOne({ _id: 1 }, { $set: { n } }));
    const rehearsed = await dryRun(id).finally(stop);
    assert.deepEqual(namesOf(rehearsed), ["backlog", "quiet", "count", "indexes"]);
    assert.deepEqual([rehearsed.ready, rehearsed.outcome, rehearsed.rejected], [false, "incomplete", 1]);
    assert.deepEqual(rehearsed.rejects[0].id, { $numberInt: "0" });
    for (const query of ["dryRun", "dryRun=1", "dryrun=true"])
      assert.equal((await world.app.post(`migrations/${id}/cutover?${query}`)).status, 400);
    const { state, request, warnings } = await world.app.get(`migrations/${id}`);
    assert.deepEqual([state, request, warnings.map(({ code }) => code)], ["syncing", null, ["options_differ"]]);
    assert.equal((await to.collection("c").indexes()).length, 1);
    await world.cutOver(id, rehearsed.outcome);
    assert.equal((await world.app.post(`migrations/${id}/cutover?dryRun=true`)).status, 409);
  });

  test("rehearses its reverse job and its rollback, and starts neither", async () => {
    const { name, from, job } = world.fresh();
    await from.collection("c").insertMany(numbered(5));
    const id = await world.syncing(job({ target: { connection: "SOURCE", database: `${name}_new` } }));
    const { stdout, stderr } = await command("cutover", id, "--dry-run", "--reverse");
    assert.match(stdout, /The reverse job .*-reverse can run. A rollback needs no comparison/, stderr);
    assert.equal((await world.app.request("GET", `migrations/${id}-reverse`)).status, 404);
    await world.app.post(`migrations/${id}/cutover?reverse=true`);
    const { reverse } = await world.settled(id);
    await world.when(reverse, ({ sync }) => sync?.ready);
    const { json } = await command("rollback", id, "--dry-run", "--json");
    assert.deepEqual([json.id, json.outcome, namesOf(json)], [reverse, "succeeded", ["backlog", "quiet", "count"]]);
    const { state, request } = await world.app.get(`migrations/${reverse}`);
    assert.deepEqual([state, request], ["syncing", null]);
  });

  test("from Cosmos DB counts the last comparison in its downtime", async () => {
    const { from, job } = world.fresh();
    await from.collection("c").insertMany(numbered(100));
    const id = await world.syncing(job({ source: { connection: "COSMOS_SOURCE" }, maxDocumentsPerSecond: 50 }));
    const { steps } = await dryRun(id);
    assert.ok(steps.find(({ name }) => name === "comparison").seconds >= 2, JSON.stringify(steps));
    await world.app.post(`migrations/${id}/cancel`);
  });

  test("that is strict does not succeed with a TTL index that the source gets while it syncs", async () => {
    const { name, from, job } = world.fresh();
    await from.collection("c").insertMany(numbered(5));
    const id = await world.syncing(job({ strict: true, target: { connection: "COSMOS" } }));
    await from.collection("c").createIndex({ seen: 1 }, { expireAfterSeconds: 60 });
    await world.when(id, ({ sync }) => sync.losses && sync.waitingFor.includes("index"));
    assert.equal((await dryRun(id)).outcome, "incomplete");
    const final = await world.cutOver(id, "incomplete");
    assertWarned(final, "loss_not_accepted", new RegExp(`"accept": \\["index:${name}.c.seen_1"\\]`));
    assert.equal(final.warnings.filter(({ loss }) => loss).length, 1);
  });
});
