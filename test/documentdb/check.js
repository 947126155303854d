// `cosmoferry check` and POST /checks.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { AS_DOCUMENTED } from "../stand-in/options.js";
import { cosmoferry, launch, until } from "../support/product.js";
import { world } from "./world.js";

const named = (results) => results.map(({ name }) => name);
const differing = ({ results }) => named(results.filter(({ differs }) => differs));
const scratchOn = async (server, database = "cosmoferry_check") =>
  named(await server.db(database).listCollections().toArray());

async function check(request, query = "") {
  const { status, body } = await world.app.post(`checks${query}`, request);
  assert.equal(status, 200, JSON.stringify(body));
  return body;
}

describe("check", () => {
  test("MongoDB agrees with its profile, and only scratch collections are dropped", async () => {
    const { name: database, from } = world.fresh();
    const [abandoned, inUse] = [0, Date.now()].map(
      (at) => `cosmoferry_check_${String(at).padStart(13, "0")}_0123abcd_0`,
    );
    for (const name of ["cosmoferry_check_mine", abandoned, inUse]) await from.createCollection(name);
    const result = await check({ connection: "SOURCE", database });
    assert.deepEqual(differing(result), []);
    assert.deepEqual((await scratchOn(world.source, database)).sort(), [inUse, "cosmoferry_check_mine"]);
    assert.match(result.results.find(({ name }) => name === "views").detail, /would leave system\.views/);

    await from.createCollection("mine", { viewOn: "cosmoferry_check_mine", pipeline: [] });
    const withViews = await check({ connection: "SOURCE", database });
    assert.deepEqual(differing(withViews), []);
    assert.ok(withViews.results.filter(({ found }) => found === "yes").length >= 25);
    assert.deepEqual((await scratchOn(world.source, database)).sort(), [
      inUse,
      "cosmoferry_check_mine",
      "mine",
      "system.views",
    ]);
  });

  test("the command says what it writes, and prints where Azure DocumentDB differs from its profile", async () => {
    assert.deepEqual(differing(await check({ connection: "VCORE", profile: "documentdb" })), []);
    await world.vCore.configure({ ...AS_DOCUMENTED, ignoredIndexOptions: "unique" });
    const { code, stdout, stderr } = await cosmoferry(["check", "VCORE", "--url", world.app.url]);
    assert.equal(code, 3, stdout + stderr);
    assert.match(stderr, /Checking Azure DocumentDB\.\nIt creates a collection named cosmoferry_check_/);
    assert.match(stdout, /^2 differences from/);
    assert.match(stdout, /index option: unique: the profile says yes, the service no/);
    assert.match(stdout, /listIndexes describes it: the profile says no, the service yes/);
    assert.match(stdout, /collection option: validator: yes/);
    assert.deepEqual(await scratchOn(world.backend), []);
  });

  test("on Cosmos DB it pays for one collection unless asked for more, and a dry run for none", async () => {
    const created = async () => (await world.standIn.stats()).commands;
    await world.standIn.resetStats();
    const dry = await check({ connection: "COSMOS" }, "?dryRun=true");
    assert.match(dry.writes.at(-1), /400 RU\/s for an hour/);
    assert.deepEqual([dry.results, (await created()).CreateCollection], [[], undefined]);

    // Cosmos DB's documentation does not list these, so the profile does not count on them. The stand-in takes them.
    const undocumented = "updates by pipeline";
    assert.deepEqual(differing(await check({ connection: "COSMOS" })), [undocumented]);
    assert.deepEqual([(await created()).CreateCollection, (await created()).create], [1, undefined]);
    await world.standIn.configure({ mongoTypeOrder: true });
    const all = await check({ connection: "COSMOS", allOptions: true });
    assert.deepEqual(differing(all), ["types sort and compare as in MongoDB", undocumented]);
    assert.equal(all.results.find(({ name }) => name === "views").found, "no");
    assert.ok(!named((await world.client.db().admin().listDatabases()).databases).includes("cosmoferry_check"));
  });

  test("it removes its scratch collection after an error, and after Ctrl-C", async (t) => {
    await world.vCore.configure({ restartingFor: "insert" });
    const { status, body } = await world.app.post("checks", { connection: "VCORE" });
    assert.deepEqual([status, body.code, await scratchOn(world.backend)], [422, "server_fault", []]);

    // A fail point holds the first insert until the signal has arrived.
    const admin = world.source.db("admin");
    const hold = (mode) => admin.command({ configureFailPoint: "hangDuringBatchInsert", mode });
    await hold("alwaysOn");
    t.after(() => hold("off"));
    const { child, output, ended } = launch(["check", `${world.source.productUri}&uuidRepresentation=standard`]);
    await until(async () => (await scratchOn(world.source)).length > 0, "the scratch collection");
    child.kill("SIGINT");
    await until(() => output.stderr.includes("Stopping"), "the signal to arrive");
    await hold("off");
    assert.equal((await ended).code, 130, output.stderr);
    assert.match(output.stderr, /no\s+effect\s+here:\s+uuidRepresentation/);
    assert.deepEqual(await scratchOn(world.source), []);
  });

  test("a bad request is refused, and quotes no secret", async () => {
    for (const [path, request, pattern] of [
      ["checks", { connection: "mongodb://me:secret@localhost" }, /^connection must be a name such as "TARGET"\.$/],
      ["checks", { connection: "VCORE", database: "admin" }, /server's own/],
      ["checks", { connection: "VCORE", dryRun: true }, /takes only connection, database/],
      ["checks?dryRun=yes", { connection: "VCORE" }, /dryRun must be/],
    ]) {
      const { status, body } = await world.app.post(path, request);
      assert.equal(status, 400);
      assert.match(body.detail, pattern);
    }
  });
});
