import assert from "node:assert/strict";
import { test } from "node:test";
import { assertSameDocuments, fill } from "../support/data.js";
import { startApp } from "../support/product.js";
import { useWorld } from "../support/world.js";

const EVERY_BATCH = { COSMOFERRY_CHECKPOINT_SECONDS: "0" };
const world = useWorld({ env: EVERY_BATCH });
const COUNT = 1500;
const EXACT = { total: COUNT, copied: COUNT, rejected: 0 };

/** A job that has copied something, and takes long over the rest until `hurry` is called. */
async function underWay(t, { app = world.app, ...more } = {}) {
  const scene = world.fresh();
  await fill(scene.from.collection("c"), COUNT);
  const hurry = await world.target.fail({ failCommands: ["insert"], blockConnection: true, blockTimeMS: 400 });
  t.after(hurry);
  const job = scene.job({ maxBatchSize: 25, concurrency: 2, partitioning: { count: 4 }, ...more });
  const id = await app.start(job);
  await app.when(id, ({ documents }) => documents.copied > 0);
  const control = (action) => app.post(`migrations/${id}/${action}`);
  const assertArrived = async (on = app) => {
    const final = await on.settled(id);
    assert.deepEqual([final.state, final.documents, final.error], ["succeeded", EXACT, null]);
    await assertSameDocuments(scene.from.collection("c"), scene.to.collection("c"));
    return final;
  };
  return { ...scene, job, id, hurry, control, assertArrived };
}

const inserted = async () => Number((await world.target.db("admin").command({ serverStatus: 1 })).opcounters.insert);

test("a paused job has stopped writing, and resumes without sending anything twice", async (t) => {
  const before = await inserted();
  const { id, to, hurry, control, assertArrived } = await underWay(t);
  assert.equal((await control("pause")).status, 202);
  const paused = await world.app.settled(id);
  assert.equal(paused.state, "paused");
  assert.ok(paused.documents.copied < COUNT);
  assert.equal(await to.collection("c").countDocuments(), paused.documents.copied);

  await hurry();
  assert.equal((await control("resume")).status, 202);
  assert.equal((await assertArrived()).attempt, 2);
  assert.equal((await inserted()) - before, COUNT);
});

test("a resume that overtakes a pause leaves the counts exact", async (t) => {
  const { hurry, control, assertArrived } = await underWay(t);
  for (const action of ["pause", "resume", "pause", "resume"]) assert.equal((await control(action)).status, 202);
  await hurry();
  await assertArrived();
});

test("a cancelled job stops, keeps what it copied and can still be resumed", async (t) => {
  const { id, to, job, hurry, control, assertArrived } = await underWay(t, { mode: "overwrite" });
  assert.equal((await control("cancel")).status, 202);
  const cancelled = await world.app.settled(id);
  assert.equal(cancelled.state, "cancelled");
  assert.equal(await to.collection("c").countDocuments(), cancelled.documents.copied);
  assert.equal((await control("pause")).status, 409);
  await hurry();
  await world.app.start({ ...job, maxBatchSize: 500 });
  await assertArrived();
  for (const action of ["pause", "resume", "cancel"]) assert.equal((await control(action)).body.code, "wrong_state");
});

test("the same job joins the live one, and another under its id is refused until that is cancelled", async (t) => {
  const { id, job, hurry, control } = await underWay(t, { id: "taken" });
  const again = await world.app.post("migrations", job);
  assert.deepEqual([again.status, again.body.attempt], [202, 1]);
  const other = { ...job, mode: "overwrite" };
  assert.equal((await world.app.post("migrations", other)).status, 409);
  await control("pause");
  await world.app.settled(id);
  assert.equal((await world.app.post("migrations", other)).status, 409);
  await control("cancel");
  assert.equal((await world.app.settled(id)).state, "cancelled");
  await hurry();
  assert.deepEqual((await world.app.run(other)).documents, EXACT);
});

test("one job sent many times at once runs to exact counts", async () => {
  const { from, job } = world.fresh();
  await fill(from.collection("c"), COUNT);
  const ids = await Promise.all(Array.from({ length: 5 }, () => world.app.start(job({ maxBatchSize: 50 }))));
  assert.equal(new Set(ids).size, 1);
  const final = await world.app.settled(ids[0]);
  assert.deepEqual([final.state, final.documents], ["succeeded", EXACT]);
});

for (const [what, damage] of Object.entries({
  dropped: (c) => c.drop(),
  emptied: (c) => c.deleteMany({}),
  "partly emptied": (c) => c.deleteOne({}),
  "dropped and made again": async (c) => {
    const documents = await c.find({}, { promoteValues: false }).skip(1).toArray();
    await c.drop();
    await c.insertMany(documents);
  },
})) {
  test(`a resume starts again when the target was ${what} meanwhile`, async (t) => {
    const { id, to, hurry, control, assertArrived } = await underWay(t, { verify: "none" });
    await control("pause");
    await world.app.settled(id);
    await damage(to.collection("c"));
    await hurry();
    await control("resume");
    await assertArrived();
  });
}

test("a passing fault shows in the status and is waited out", async (t) => {
  const { id, assertArrived } = await underWay(t);
  const mend = await world.target.fail({ failCommands: ["insert"], errorCode: 10107 });
  const { retrying } = await world.app.when(id, (status) => status.retrying);
  assert.match(retrying.message, /The target.*10107/);
  await mend();
  assert.equal((await assertArrived()).retrying, null);
});

test("a write whose write concern was not met is not counted until it is", async (t) => {
  const { id, assertArrived } = await underWay(t);
  const writeConcernError = { code: 64, errmsg: "waiting for replication timed out" };
  const mend = await world.target.fail({ failCommands: ["insert"], writeConcernError });
  await world.app.when(id, (status) => /replication/.test(status.retrying?.message));
  await mend();
  await assertArrived();
});

test("a lasting fault fails the job with its cause, and the job can be resumed", async (t) => {
  const { id, control, assertArrived } = await underWay(t);
  const mend = await world.target.fail({ failCommands: ["insert"], errorCode: 14031 });
  const failed = await world.app.settled(id);
  assert.deepEqual([failed.state, failed.documents.rejected], ["failed", 0]);
  assert.match(failed.error.message, /The target.*14031/);
  await mend();
  await control("resume");
  await assertArrived();
});

test("serve carries on with the jobs that it was killed in", async (t) => {
  const first = await startApp(world.connections, { env: EVERY_BATCH });
  const { hurry, assertArrived } = await underWay(t, { app: first });
  await first.stop("SIGKILL");
  await hurry();
  const second = await startApp(world.connections, { cwd: first.cwd });
  t.after(() => second.stop());
  await assertArrived(second);
});

test("a job is not resumed through a connection that now leads elsewhere", async (t) => {
  const first = await startApp(world.connections, { env: EVERY_BATCH });
  const { id, control } = await underWay(t, { app: first });
  await control("pause");
  await first.settled(id);
  await first.stop();
  const second = await startApp({ ...world.connections, TARGET: world.source.uri }, { cwd: first.cwd });
  t.after(() => second.stop());
  const { status, body } = await second.post(`migrations/${id}/resume`);
  assert.deepEqual([status, body.code], [409, "connection_moved"]);
});
