// One online job on two instances, from its capture through a reverse job to the rollback.

import assert from "node:assert/strict";
import { test } from "node:test";
import { until } from "../support/product.js";
import { assertSameDatabase } from "./rig/database.js";
import { startWorld } from "./rig/migration.js";

test("an online job captures during its copy, is cut over with a reverse job, and is rolled back", async (t) => {
  const world = await startWorld({ replicaSet: true, replicaTarget: true });
  t.after(() => world.stop());
  const [first, second] = await Promise.all([world.hub.add(), world.hub.add()]);
  // Its gate is opened below, so it needs no hook, which would run after the servers have stopped.
  const { id, from, to, gate, job, assertCopied } = await world.held({ after: () => undefined }, { online: true });
  const [old, copy] = [from.collection("c"), to.collection("c")];

  await first.start(job);
  await gate.reached();
  await old.updateMany({}, { $set: { captured: true } });
  await second.when(id, ({ captured }) => captured?.changes >= 200);
  await gate.open();
  await second.when(id, ({ sync }) => sync?.ready);

  assert.equal((await second.post(`migrations/${id}/cutover?reverse=true`)).status, 202);
  const { reverse } = await assertCopied(first);
  await copy.deleteMany({ number: { $lt: 50 } });
  await copy.insertOne({ _id: "new", number: -1 });
  await until(() => old.findOne({ _id: "new" }), "the reverse job to apply a change");

  await copy.updateOne({ _id: "new" }, { $set: { last: true } });
  assert.equal((await first.post(`migrations/${id}/rollback`)).status, 202);
  const status = await second.settled(reverse);
  assert.deepEqual([status.state, status.attempt, status.warnings], ["succeeded", 1, []], JSON.stringify(status));
  await assertSameDatabase(from, to);
});
