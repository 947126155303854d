// The main job, on one instance and on three.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before, test } from "node:test";
import { holdInserts } from "../support/hold.js";
import { until } from "../support/product.js";
import { fillDatabase } from "./rig/database.js";
import { historiesIn } from "./rig/histories.js";
import { activities, startWorld } from "./rig/migration.js";

const { durableTask } = JSON.parse(readFileSync(new URL("../../host.json", import.meta.url), "utf8")).extensions;
const instances = [];
let world;

before(async () => {
  world = await startWorld({ recordAs: "copy" });
  instances.push(await world.hub.add());
});
after(() => world?.stop());

async function threeInstances() {
  instances.push(...(await Promise.all(Array.from({ length: 3 - instances.length }, () => world.hub.add()))));
  return instances;
}

function assertVerified({ documents, verification: { level, checked, missing, extra, different } }) {
  assert.deepEqual([level, checked, missing, extra, different], ["full", documents.total, 0, 0, 0]);
}

test("the extension applies every Durable setting of host.json", () => {
  const { Details, ExtensionVersion } = JSON.parse(/\{.*"ExtensionConfiguration".*/.exec(instances[0].printed())[0]);
  const only = (wanted, actual) =>
    typeof wanted === "object"
      ? Object.fromEntries(Object.entries(wanted).map(([key, value]) => [key, only(value, actual[key])]))
      : actual;
  assert.deepEqual(only(durableTask, JSON.parse(Details)), durableTask);
  assert.equal(ExtensionVersion, "3.19.0");
});

test("one instance copies and verifies a database, with its indexes", async (t) => {
  const { from, job, assertCopied } = world.fresh();
  await fillDatabase(from);
  await instances[0].start(job());
  const status = await assertCopied(instances[0]);
  assertVerified(status);
  t.diagnostic(`${status.documents.total} documents in ${status.collections.length} collections`);
});

test("three instances copy and verify a database, and each does some of the ranges", async (t) => {
  const [first, , third] = await threeInstances();
  const { id, from, to, job, assertCopied } = world.fresh();
  await fillDatabase(from);
  // While the writes are held, two instances have no room for so many lanes.
  const lanes = 3 * durableTask.maxConcurrentActivityFunctions;
  const gate = await holdInserts(t, world.target, to.collection("orders"), { after: 0 });
  await first.start(job({ concurrency: lanes, partitioning: { count: 2 * lanes } }));
  const everyInstanceHas = (moment) =>
    instances.every((one) => activities(one.calls(), id, "copyRange", moment).length > 0);
  await until(() => everyInstanceHas("began"), "every instance to take a lane");
  await gate.open();

  assertVerified(await assertCopied(third));
  for (const instance of instances) {
    const outcomes = activities(instance.calls(), id, "copyRange", "ended").map(({ reply }) => JSON.parse(reply.json));
    assert.ok(outcomes.some(({ next }) => next === "done"));
  }
});

test("the same job sent to several instances at once is run once, and every reply describes that run", async (t) => {
  const { id, job, gate, assertCopied } = await world.held(t);
  const replies = await Promise.all((await threeInstances()).map((instance) => instance.post("migrations", job)));
  await gate.open();
  const { startedAt } = await assertCopied(instances[1]);
  assert.deepEqual(
    replies.map(({ status, body }) => [status, body.startedAt]),
    replies.map(() => [202, startedAt]),
  );
  const runs = historiesIn(world.hub.calls()).filter(
    ({ name, trigger }) => name === "supervisedMigration" && trigger.input.id === id,
  );
  assert.equal(runs.length, 1);
});

test("of different jobs sent at once under one id, one is accepted and run", async (t) => {
  const { job, gate, assertCopied } = await world.held(t);
  const modes = ["create", "append", "overwrite"];
  const replies = await Promise.all(
    (await threeInstances()).map((one, at) => one.post("migrations", { ...job, mode: modes[at] })),
  );
  await gate.open();
  assert.deepEqual(replies.map(({ status, body }) => body.code ?? status).sort(), [202, "id_in_use", "id_in_use"]);
  const { startedAt } = await assertCopied(instances[2]);
  assert.equal(startedAt, replies.find(({ status }) => status === 202).body.startedAt);
});
