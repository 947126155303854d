// Long jobs, pause, resume and cancel, and the purge of histories, on the real Durable extension.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { fill } from "../support/data.js";
import { until } from "../support/product.js";
import { SHORTEST_SLICES } from "../support/world.js";
import { historiesIn } from "./rig/histories.js";
import { activities, startWorld } from "./rig/migration.js";

const CONTINUE_AS_NEW = 4;
const TIMER_FIRED = 11;
let world;
let instance;

before(async () => {
  world = await startWorld({ env: { ...SHORTEST_SLICES, COSMOFERRY_NO_TIMERS: "true" }, recordAs: "control" });
  instance = await world.hub.add();
});
after(() => world?.stop());

const historiesOf = (id) => historiesIn(instance.calls()).filter(({ trigger }) => trigger.input.id === id);

test("a long job's lane continues as new, and its history stays short", async () => {
  const { id, from, job, assertCopied } = world.fresh();
  await fill(from.collection("c"), 450);
  await instance.start(job({ concurrency: 1, partitioning: { count: 1 }, maxBatchSize: 10, verify: "count" }));
  await assertCopied(instance);
  const executions = historiesOf(id).filter(({ trigger }) => trigger.input.step === "copy");
  const continued = executions.filter(({ state }) => state.actions[0].at(-1).actionType === CONTINUE_AS_NEW);
  assert.ok(continued.length >= 2, `${continued.length} times`);
  assert.equal(new Set(executions.map(({ trigger }) => trigger.instanceId)).size, 1);
  // Four events for each of 20 calls, and three to begin with.
  assert.equal(Math.max(...executions.map(({ trigger }) => trigger.history.length)), 83);
});

test("a lane waits out a retryable error on a durable timer", async (t) => {
  const { id, from, job, assertCopied } = world.fresh();
  await fill(from.collection("c"), 10);
  const recover = await world.target.fail({ failCommands: ["insert"], errorCode: 262 });
  t.after(recover);
  await instance.start(job());
  const waited = ({ trigger }) => trigger.history.some(({ EventType }) => EventType === TIMER_FIRED);
  await until(() => historiesOf(id).some(waited), "a timer to fire");
  await recover();
  await assertCopied(instance);
});

test("a job is paused, resumed, cancelled and resumed again", async (t) => {
  const { id, to, job, gate, assertCopied } = await world.held(t, { maxBatchSize: 5 });
  await instance.start(job);
  await gate.reached();
  for (const [request, state] of Object.entries({ pause: "paused", cancel: "cancelled" })) {
    assert.equal((await instance.post(`migrations/${id}/${request}`)).status, 202);
    await gate.trickle();
    const stopped = await instance.settled(id);
    assert.equal(stopped.state, state);
    assert.equal(await to.collection("c").countDocuments(), stopped.documents.copied);
    assert.ok(stopped.documents.copied < stopped.documents.total);

    assert.equal((await instance.post(`migrations/${id}/resume`)).status, 202);
    await instance.when(id, ({ documents }) => documents.copied > stopped.documents.copied);
  }
  await gate.open();
  await assertCopied(instance, { attempt: 3 });
});

test("a job that its target refuses fails with the cause, and a resume finishes it", async (t) => {
  const { id, from, job, assertCopied } = world.fresh();
  await fill(from.collection("c"), 10);
  const recover = await world.target.fail({ failCommands: ["insert"], errorCode: 13 });
  t.after(recover);
  const { state, error } = await instance.run(job());
  assert.deepEqual([state, error.code], ["failed", "unauthorized"]);
  await recover();
  await instance.post(`migrations/${id}/resume`);
  await assertCopied(instance, { attempt: 2 });
});

test("the purge deletes finished histories that are an hour old, and a running job continues", async (t) => {
  const finished = world.fresh();
  await fill(finished.from.collection("c"), 10);
  await instance.start(finished.job());
  const report = await finished.assertCopied(instance);
  const { id, job, gate, assertCopied } = await world.held(t, { after: 0 });
  await instance.start(job);
  await until(() => activities(instance.calls(), id, "copyRange").length === 2, "both lanes to begin");

  const stored = async () => (await fetch(`${instance.rpcBaseUrl()}instances/?top=1000`)).json();
  const isLive = ({ runtimeStatus }) => runtimeStatus !== "Completed";
  await until(async () => (await stored()).filter(isLive).length === 6, "the other orchestrations to end");
  const { length } = await stored();
  await instance.fire("purgeHistories");
  assert.equal((await stored()).length, length);

  await instance.fire("purgeHistories", { laterMs: 61 * 60_000 });
  assert.deepEqual((await stored()).map(({ name, input }) => [name, (input.call ?? input).id]).sort(), [
    ["laneSupervisor", id],
    ["laneSupervisor", id],
    ["migrationSteps", id],
    ["supervisedLane", id],
    ["supervisedLane", id],
    ["supervisedMigration", id],
  ]);
  const logs = instance.calls().filter(({ log }) => log?.functionName === "purgeHistories");
  assert.deepEqual(
    logs.map(({ log }) => JSON.parse(log.message).instances),
    [0, length - 6],
  );

  await gate.open();
  await assertCopied(instance);
  assert.deepEqual(await instance.get(`migrations/${finished.id}`), report);
});
