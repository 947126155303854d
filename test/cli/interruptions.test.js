import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { assertSameDocuments, fill, seededRandom } from "../support/data.js";
import { connectionSettings, cosmoferry, launch, scratchFolder, until } from "../support/product.js";
import { useWorld } from "../support/world.js";

const world = useWorld({ app: false });
const COUNT = 4000;
const REJECTED = 40;

/** A slow job with rejects, whose counts must come out exact. */
async function scene(t, more) {
  const { from, to, job } = world.fresh();
  await fill(from.collection("c"), COUNT, (n) => ({ _id: n % 2 ? n : `s${n}`, n, fit: n % 100 !== 7 }));
  await from.collection("c").createIndexes([{ key: { n: 1 }, unique: true }, { key: { fit: 1 } }]);
  await to.createCollection("c", { validator: { fit: true } });
  const hurry = await world.target.fail({ failCommands: ["insert"], blockConnection: true, blockTimeMS: 150 });
  t.after(hurry);
  const cwd = scratchFolder();
  writeFileSync(
    join(cwd, "job.json"),
    JSON.stringify(job({ maxBatchSize: 25, partitioning: { count: 6 }, concurrency: 3, ...more })),
  );
  const options = { cwd, env: { ...connectionSettings(world.connections), COSMOFERRY_CHECKPOINT_SECONDS: "0.3" } };
  const args = ["run", "job.json", "--json"];
  return {
    to,
    hurry,
    start: (env) => launch(args, { cwd, env: { ...options.env, ...env } }),
    arrived: (count) => until(async () => (await to.collection("c").countDocuments()) >= count, `${count} documents`),
    async assertExact() {
      await hurry();
      const { code, json, stderr } = await cosmoferry(args, options);
      assert.equal(code, 3, stderr);
      assert.deepEqual(json.documents, { total: COUNT, copied: COUNT - REJECTED, rejected: REJECTED });
      assert.deepEqual(
        [json.verification.missing, json.verification.extra, json.verification.different],
        [REJECTED, 0, 0],
      );
      await assertSameDocuments(from.collection("c"), to.collection("c"), { fit: true });
      assert.equal((await to.collection("c").indexes()).length, 3);
      return { json, stderr };
    },
  };
}

async function kill({ child, ended }) {
  child.kill("SIGKILL");
  assert.equal((await ended).signal, "SIGKILL");
}

test("Ctrl-C stops at a checkpoint and says how to go on", async (t) => {
  const { to, start, arrived, assertExact } = await scene(t);
  const { child, ended } = start();
  await arrived(300);
  child.kill("SIGINT");
  const { code, json, stderr } = await ended;
  assert.deepEqual([code, json.state], [130, "paused"]);
  assert.match(stderr, /Paused after .* Run the same command again/);
  assert.equal(await to.collection("c").countDocuments(), json.documents.copied);
  assert.match(
    (await assertExact()).stderr,
    new RegExp(`Resuming job \\S+ after ${json.documents.copied.toLocaleString("en-US")} `),
  );
});

for (const mode of ["create", "overwrite"]) {
  test(`in mode ${mode}, the same command after kill -9 goes on from its checkpoints to exact counts`, async (t) => {
    const { start, arrived, assertExact } = await scene(t, { mode });
    for (const count of [1, 900, 1800]) {
      const running = start();
      await arrived(count);
      await kill(running);
    }
    const { json, stderr } = await assertExact();
    assert.equal(json.attempt, 4);
    assert.doesNotMatch(stderr, /after 0 documents/);
  });
}

test("kill -9 during start-up and planning leaves nothing that stops the same command", async (t) => {
  const { start, assertExact } = await scene(t);
  const random = seededRandom(7);
  for (let round = 0; round < 9; round++) {
    const running = start();
    await sleep(150 + round * 180 + random() * 180);
    await kill(running);
  }
  await assertExact();
});

test("a command killed between its job's end and its own reports that job, and does not run it anew", async (t) => {
  const { hurry, start, assertExact } = await scene(t);
  await hurry();
  const { ended } = start({
    NODE_OPTIONS: "--import data:text/javascript,console.log=()=>process.kill(process.pid,9)",
  });
  assert.equal((await ended).signal, "SIGKILL");
  assert.match((await assertExact()).stderr, /had finished/);
});
