// Lanes share the work and the limits of a job, whatever the plan gave each.

import assert from "node:assert/strict";
import { join } from "node:path";
import { after, before, beforeEach, test } from "node:test";
import { assertSameDocuments, fill } from "../support/data.js";
import { useOneServer } from "../support/one-server.js";
import { startApp, until } from "../support/product.js";
import { SLOW, startSlowReads } from "../support/slow-reads.js";
import { blobsIn } from "../support/state.js";

const ENV = { COSMOFERRY_CHECKPOINT_SECONDS: "0.1" };
const world = useOneServer({ app: false });
let slow;
let app;

before(async () => {
  await until(() => world.connections, "the server");
  slow = await startSlowReads(Number(new URL(world.server.uri).port));
  world.connections.SOURCE = slow.uri;
  app = await startApp(world.connections, { env: ENV });
});
beforeEach(() => Object.assign(slow, { msPerDocument: 0, gate: undefined, served: [] }));
after(() => app?.stop().then(slow.stop));

/** Ids of three types, in the order of their number. Those from `slowFrom` on are slow, and every 50th is invalid. */
async function fixture(count, slowFrom) {
  const fresh = world.fresh();
  const idOf = (n) => (n < count - 400 ? n : n < count - 200 ? `s${n + 1e6}` : new Date(n));
  const make = (n) => ({ _id: idOf(n), note: n >= slowFrom ? SLOW : "quick", valid: n % 50 > 0 });
  const [source, target] = [fresh.from.collection("c"), fresh.to.collection("c")];
  await fill(source, count, make);
  return { ...fresh, source, target };
}

test("idle lanes take the ranges that a blocked lane has not started", async () => {
  const { name, from, to, job } = world.fresh();
  await fill(from.collection("c"), 1200, (n) => ({ _id: n, note: n === 0 ? SLOW : "quick" }));
  const gate = {};
  slow.gate = new Promise((resolve) => Object.assign(gate, { resolve }));
  await app.start(job({ id: name, concurrency: 3, partitioning: { count: 12 } }));

  await app.when(name, ({ collections }) => collections[0]?.ranges.done === 11);
  gate.resolve();
  const { state, documents, verification } = await app.settled(name);
  assert.deepEqual([state, documents.copied, verification.checked], ["succeeded", 1200, 1200]);
  await assertSameDocuments(from.collection("c"), to.collection("c"));
});

test("a slow range is split among all lanes, and counts stay exact when the host is killed after that", async () => {
  const { name, to, source, target, job } = await fixture(6000, 4000);
  await to.createCollection("c", { validator: { valid: true } });
  slow.msPerDocument = 5;
  await app.start(job({ id: name, mode: "append", verify: "none", concurrency: 3, partitioning: { count: 3 } }));
  await until(() => slow.delayed === 3, "three lanes to read the slow range");
  await app.when(name, ({ documents }) => documents.copied > 4300);
  await app.stop("SIGKILL");

  slow.msPerDocument = 0;
  const checkpoints = Object.entries(await blobsIn(join(app.cwd, ".cosmoferry")))
    .filter(([blob]) => blob.startsWith(`runs/${name}/`) && blob.includes("/copy/"))
    .map(([, text]) => JSON.parse(text));
  // An earlier release would skip what was handed over, so it must refuse these.
  for (const { format } of checkpoints.filter(({ handovers }) => handovers)) assert.equal(format, 2);
  app = await startApp(world.connections, { env: ENV, cwd: app.cwd });
  await app.start(undefined, `migrations/${name}/resume`);
  const { documents, collections } = await app.settled(name);
  assert.deepEqual(documents, { total: 6000, copied: 5880, rejected: 120 });
  assert.deepEqual([collections[0].ranges.total, collections[0].ranges.done], [3, 3]);
  assert.equal(new Set((await app.all(name, "rejects")).map(({ id }) => JSON.stringify(id))).size, 120);
  await assertSameDocuments(source, target, { valid: true });
});

test("a verification splits a slow range too, and lists each difference once", async () => {
  const { source, target, job } = await fixture(6000, 4000);
  await target.insertMany(await source.find({ valid: true }).toArray());
  slow.msPerDocument = 5;
  const id = await app.start(job({ concurrency: 3, partitioning: { count: 3 } }), "verifications");
  await until(() => slow.delayed === 3, "three lanes to read the slow range");
  slow.msPerDocument = 0;
  const { verification } = await app.settled(id);
  assert.deepEqual([verification.checked, verification.missing, verification.extra], [6000, 120, 0]);
  assert.equal((await app.all(id, "differences")).length, 120);
});

test("all lanes together keep to the job's limit in both passes, and wake when it is raised", async () => {
  const { name, source, target, job } = await fixture(2000, 0);
  await app.start(job({ id: name, concurrency: 4, partitioning: { count: 4 }, maxDocumentsPerSecond: 1 }));
  await app.when(name, ({ documents }) => documents.copied > 0);
  assert.ok((await target.countDocuments()) < 100);

  const raisedAt = performance.now();
  assert.ok((await app.request("PATCH", `migrations/${name}`, { maxDocumentsPerSecond: 2000 })).status < 300);
  assert.equal((await app.settled(name)).state, "succeeded");
  await assertSameDocuments(source, target);
  // A slower machine only reads less. Each pass may begin with a burst.
  const served = slow.served.filter(({ at }) => at >= raisedAt);
  const read = served.reduce((sum, { documents }) => sum + documents, 0);
  assert.ok(read <= 2000 * ((served.at(-1).at - served[0].at) / 1000 + 0.8), `${read} documents`);
});
