// A job's read limits, and changing them. The only times that are checked are lower bounds, which no machine can miss.

import assert from "node:assert/strict";
import { after, describe, test } from "node:test";
import { assertSameDocuments, fill } from "../support/data.js";
import { startPostgres } from "../support/postgres.js";
import { connectionSettings, cosmoferry, launch, scratchFolder, until } from "../support/product.js";
import { useWorld } from "../support/world.js";

const postgres = await startPostgres();
after(() => postgres.stop());
const world = useWorld({ connections: () => ({ SQL: postgres.uri }) });

const patch = (id, body) => world.app.request("PATCH", `migrations/${id}`, body);

/** A load of rows of about 1 kB. */
function load(id, rows, settings) {
  const query = `SELECT n, repeat('x', 1000) AS text FROM generate_series(1, ${rows}) n`;
  const target = { connection: "TARGET", database: id, collection: "rows", id: "{n}" };
  return { id, source: { connection: "SQL", query }, target, verify: "none", ...settings };
}

describe("limits", { concurrency: true }, () => {
  for (const limit of [{ maxDocumentsPerSecond: 200 }, { maxMBPerSecond: 0.2 }]) {
    const [name] = Object.keys(limit);
    test(`${name} holds over all lanes of a load's extraction, and the plan allows for it`, async () => {
      const job = load(name, 400, { ...limit, partitioning: { key: "n", count: 4 } });
      const began = Date.now();
      await world.app.start(job);
      await world.app.when(name, ({ step }) => step !== "extract");
      assert.ok(Date.now() - began >= 1800, `400 rows took ${Date.now() - began} ms`);
      assert.equal((await world.app.settled(name)).documents.copied, 400);
      const { secondsAtLimits } = await world.app.get(`migrations/${name}/plan`);
      assert.ok(secondsAtLimits === 4 || secondsAtLimits === 5, `two passes of 2 s, not ${secondsAtLimits} s`);
    });
  }

  test("the lookups of a sweep are limited", async () => {
    const { from, to, job } = world.fresh();
    await Promise.all([fill(from.collection("c"), 1), fill(to.collection("c"), 400)]);
    const began = Date.now();
    const status = await world.app.run(job({ maxDocumentsPerSecond: 200 }), "repairs?deleteExtras=true");
    assert.deepEqual([status.state, status.verification.deleted], ["succeeded", 399]);
    assert.ok(Date.now() - began >= 1800, `400 lookups took ${Date.now() - began} ms`);
  });

  test("a change survives a pause and the same job sent again, and a lifted limit lets the job end", async () => {
    // At this rate the job would outlast the test.
    const job = load("changed", 5000, { maxDocumentsPerSecond: 1 });
    await world.app.start(job);
    const limits = { maxDocumentsPerSecond: 2, maxMBPerSecond: 0.5 };
    assert.deepEqual((await patch("changed", limits)).body.limits, limits);
    assert.deepEqual((await world.app.post("migrations", job)).body.limits, limits);
    await world.app.post("migrations/changed/pause");
    assert.equal((await world.app.settled("changed")).state, "paused");
    assert.deepEqual((await world.app.post("migrations", job)).body.limits, limits);
    await world.app.post("migrations/changed/pause");
    await world.app.settled("changed");
    const resent = await world.app.post("migrations", { ...job, maxDocumentsPerSecond: 3 });
    assert.deepEqual(resent.body.limits, { ...limits, maxDocumentsPerSecond: 3 });

    await world.app.when("changed", ({ extraction }) => extraction.rows > 0);
    assert.equal(
      (await patch("changed", { maxDocumentsPerSecond: null, maxMBPerSecond: null })).body.limits,
      undefined,
    );
    const { state, documents } = await world.app.settled("changed");
    assert.deepEqual([state, documents.copied], ["succeeded", 5000]);
    const { status, body } = await patch("changed", limits);
    assert.deepEqual([status, body.code], [409, "wrong_state"]);
  });

  test("bad changes are refused with their cause", async () => {
    await world.app.post("schedules", { ...load("yearly", 1), mode: "overwrite", schedule: "@yearly" });
    for (const [id, change, status, detail] of [
      ["yearly", { maxMBPerSecond: 1 }, 409, /schedule "yearly" has no run in progress/],
      ["nothing", { maxMBPerSecond: 1 }, 404, /no job with this id/],
      ["yearly", {}, 400, /one or more of maxRuPerSecond/],
      ["yearly", [], 400, /JSON object/],
      ["yearly", "{", 400, /not valid JSON/],
      ["yearly", { concurrency: 2 }, 400, /"concurrency" cannot be changed/],
      ["yearly", '{"__proto__": 1}', 400, /"__proto__" cannot be changed/],
      ["yearly", { maxDocumentsPerSecond: 0 }, 400, /at least 1, or null/],
      ["yearly", { maxMBPerSecond: "5" }, 400, /at least 0.01/],
      ["yearly", '{"maxRuPerSecond": 1e999}', 400, /at least 10/],
    ]) {
      const reply = await patch(id, change);
      assert.equal(reply.status, status, JSON.stringify(reply.body));
      assert.match(reply.body.detail, detail);
    }
    const { code, stderr } = await cosmoferry(["limit", "yearly", "--max-mb", "fast"]);
    assert.deepEqual([code, /at least 0.01, or "none"/.test(stderr)], [2, true], stderr);
  });

  test("the command changes the limits of a copy that another process is running", async () => {
    const { name, from, to } = world.fresh();
    await fill(from.collection("c"), 1);
    // The copy cannot end while its insert is refused, however its limits are enforced.
    const namespace = `${name}.c`;
    const recover = await world.target.fail({ failCommands: ["insert"], errorCode: 91, namespace });
    const options = { cwd: scratchFolder(), env: connectionSettings(world.connections) };
    const copy = launch(
      ["copy", "SOURCE", "TARGET", "--database", name, "--max-documents", "5", "--max-mb", ".5"],
      options,
    );
    const [, id] = await until(() => /Starting job (\S+)\.$/m.exec(copy.output.stderr), "the copy to start");
    const changed = await cosmoferry(["limit", id, "--max-documents", "none", "--max-ru", "500", "--json"], options);
    assert.deepEqual(changed.json.limits, { maxRuPerSecond: 500, maxMBPerSecond: 0.5 });
    await recover();
    assert.equal((await copy.ended).code, 0, copy.output.stderr);
    await assertSameDocuments(from.collection("c"), to.collection("c"));
  });
});
