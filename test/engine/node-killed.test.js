// The Node worker dies, as it does on a timeout or when it runs out of memory, while the extension keeps running.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { MongoClient } from "mongodb";
import { startStandIn } from "../stand-in/index.js";
import { assertSameDocuments, fill } from "../support/data.js";
import { until } from "../support/product.js";
import { SHORTEST_SLICES } from "../support/world.js";
import { historiesIn } from "./rig/histories.js";
import { activities, startWorld } from "./rig/migration.js";

const [TASK_FAILED, SUB_ORCHESTRATION_FAILED] = [6, 9];
let world;
let standIn;
let instance;

before(async () => {
  world = await startWorld({
    replicaSet: true,
    // Without timers, no failed job is resumed automatically.
    env: { ...SHORTEST_SLICES, COSMOFERRY_NO_TIMERS: "true" },
    recordAs: "node-killed",
    async connections({ target }) {
      standIn = await startStandIn({ backendUri: target.uri });
      return { COSMOS: standIn.uri };
    },
  });
  instance = await world.hub.add();
});
after(async () => {
  await standIn?.stop();
  await world?.stop();
});

/** The orchestrators of a job whose history has such an event. */
function orchestratorsWith(id, type) {
  const has = ({ trigger }) =>
    (trigger.input.call ?? trigger.input).id === id && trigger.history.some(({ EventType }) => EventType === type);
  return new Set(
    historiesIn(instance.calls())
      .filter(has)
      .map(({ name }) => name),
  );
}

test("killed during an activity: the lane calls it again", async (t) => {
  const { id, job, gate, assertCopied } = await world.held(t);
  await instance.start(job);
  await gate.reached();
  await instance.killNode();
  await gate.open();
  await assertCopied(instance);
  assert.ok(orchestratorsWith(id, TASK_FAILED).has("supervisedLane"));
});

test("killed during a lane's replay: its supervisor starts it again, while its sibling still runs", async (t) => {
  const { id, job, gate, assertCopied } = await world.held(t, { after: 0 });
  const { reached } = await instance.hold("supervisedLane", "-copy-0-0-0");
  await instance.start(job);
  await Promise.all([reached(), gate.reached()]);
  await instance.killNode();
  const isLost = ({ input }) => JSON.parse(input).lane === 0;
  await until(() => activities(instance.calls(), id, "copyRange").some(isLost), "the lost lane to begin");
  await gate.open();
  await assertCopied(instance);
  assert.deepEqual(orchestratorsWith(id, SUB_ORCHESTRATION_FAILED), new Set(["laneSupervisor"]));
});

/** A job that boosts a Cosmos DB collection, and is too slow to end by itself. No request asks for its status. */
async function boosted(t) {
  const fixture = world.fresh();
  const client = new MongoClient(standIn.uri);
  t.after(() => client.close());
  const cosmos = client.db(fixture.id);
  await fill(fixture.from.collection("c"), 1000);
  await cosmos.command({ customAction: "CreateCollection", collection: "c", offerThroughput: 400 });
  const throughput = async () =>
    (await cosmos.command({ customAction: "GetCollection", collection: "c" })).provisionedThroughput;
  const settings = { concurrency: 2, partitioning: { count: 2 }, boostRuPerSecond: 4000, maxDocumentsPerSecond: 4 };
  return {
    ...fixture,
    start: () => instance.start(fixture.job({ target: { connection: "COSMOS" }, ...settings })),
    throughput,
    /** The lanes must have saved all that they wrote. */
    async assertClosed(code) {
      await until(() => activities(instance.calls(), fixture.id, "settleJob", "ended").length > 0, "the job to settle");
      assert.equal(await throughput(), 400);
      const [began, ended] = ["began", "ended"].map((at) => activities(instance.calls(), fixture.id, "copyRange", at));
      assert.equal(ended.length, began.length);
      const { state, error, documents } = await instance.settled(fixture.id);
      const written = await fixture.to.collection("c").countDocuments();
      assert.deepEqual([state, error.code, documents.copied], ["failed", code, written]);
    },
  };
}

test("killed during the replay of the job's steps: the job fails as interrupted, and its boost is put back", async (t) => {
  const { start, throughput, assertClosed } = await boosted(t);
  const { reached } = await instance.hold("migrationSteps", "-prepare-0-0");
  await start();
  await reached();
  assert.equal(await throughput(), 4000);
  await instance.killNode();
  await assertClosed("interrupted");
});

test("a job whose orchestration is terminated stops at a checkpoint, and its boost is put back", async (t) => {
  const { id, to, start, throughput, assertClosed } = await boosted(t);
  await start();
  await until(() => to.collection("c").findOne(), "the copy to begin");
  assert.equal(await throughput(), 4000);
  const { run } = JSON.parse(activities(instance.calls(), id, "copyRange")[0].input);
  const reply = await fetch(`${instance.rpcBaseUrl()}instances/${id}-${run}-1/terminate?reason=test`, {
    method: "POST",
  });
  assert.equal(reply.status, 202);
  await assertClosed("terminated");
});

test("killed during the replay of an online job's own orchestrator: its steps stop, and a resume goes on", async () => {
  const { id, from, to, job } = world.fresh();
  await fill(from.collection("c"), 10);
  // Its second replay comes when the capture step has ended.
  const { reached } = await instance.hold("supervisedMigration", "-capture-x0-0");
  await instance.start(job({ online: true }));
  await reached();
  await instance.killNode();
  await until(() => activities(instance.calls(), id, "settleJob", "ended").length > 0, "the job to settle");
  const { state, error } = await instance.settled(id);
  assert.deepEqual([state, error.code], ["failed", "interrupted"]);

  assert.equal((await instance.post(`migrations/${id}/resume`)).status, 202);
  await instance.when(id, ({ sync }) => sync?.verified);
  await instance.post(`migrations/${id}/cutover`);
  assert.equal((await instance.settled(id)).state, "succeeded");
  await assertSameDocuments(from.collection("c"), to.collection("c"));
});
