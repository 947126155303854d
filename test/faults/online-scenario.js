// The data, the job and the writers of one online seed, and how the target must look after the cutover.

import assert from "node:assert/strict";
import { fill, storedBytes } from "../support/data.js";
import { lagOracle } from "./lag-oracle.js";
import { createOwnMain, idOf, MODES } from "./offline-scenario.js";
import { assertHolds, assertIndexes, assertTargetRestored } from "./oracles.js";
import { randomFor } from "./random.js";
import { randomWriters } from "./writers.js";

/** `fixed` may hold `cosmos` and `mode`, in place of the seed's choice. */
export async function onlineScenario(rig, random, name, fixed = {}) {
  const { cosmos, mode } = { cosmos: random.chance(0.4), mode: random.pick(MODES), ...fixed };
  const filter = mode !== "append" && random.chance(0.5) ? { keep: true } : undefined;
  const [from, stored] = [rig.source.db(name), rig.target.db(name)];
  const to = cosmos ? rig.cosmos.db(name) : stored;
  const [count, writesWhileSyncing] = [random.between(200, 500), random.between(100, 300)];

  const make = (n) => ({
    _id: idOf(n + 10),
    n,
    key: `k${n % 7}`,
    email: `${n}@example.com`,
    keep: n % 5 > 0,
    at: new Date(0),
    pad: "x".repeat((n * 131) % 600),
  });
  await fill(from.collection("main"), count, make);
  await from.collection("main").createIndexes([{ key: { key: 1, email: 1 }, unique: true }, { key: { n: -1 } }]);
  if (!cosmos) await from.collection("main").createIndex({ at: 1 }, { expireAfterSeconds: 2_000_000_000 });

  const ownIndexes = mode !== "create" || random.chance(0.5) ? await createOwnMain(to, cosmos) : [];
  if (mode !== "create") {
    const outdated = [1, 2, 3, 150].map((n) => ({ ...make(n), pad: "outdated" }));
    await stored.collection("main").insertMany([{ _id: "own", key: "k0", email: "" }, ...outdated]);
    if (!cosmos) await stored.collection("late0").insertOne({ _id: "own" });
  }

  const job = {
    id: name,
    source: { connection: "SOURCE", database: name, exclude: ["ignored"], filter },
    target: { connection: "TARGET", ...(cosmos && { collections: { main: { shardKey: "key", throughput: 1000 } } }) },
    mode,
    online: true,
    // Without verification, nothing repairs what the sync got wrong.
    verify: random.pick(["full", "full", "count", "none", "none"]),
    concurrency: random.between(1, 3),
    partitioning: {
      count: random.between(2, 6),
      ...random.pick([{}, {}, { strategy: "paginateByCount" }, { key: "n" }]),
    },
    maxBatchSize: random.between(15, 60),
    ...(cosmos && { boostRuPerSecond: 6000 }),
  };
  const writers = randomWriters(
    { client: rig.source.client, from, make, count, cosmos, keyless: cosmos && random.chance(0.5) },
    randomFor(random.between(0, 1e9)),
  );
  let writesBeforeSync;
  const assertLag = lagOracle(writers.probes, stored.collection("main"));

  /** From 0 to about `2 * count`: the first half is the copy, and the second the writes after it. */
  function progress({ state, documents }) {
    if (state === "syncing") writesBeforeSync ??= writers.done;
    if (writesBeforeSync === undefined) return Math.min(documents.copied, count - 1);
    return count * (1 + (writers.done - writesBeforeSync) / writesWhileSyncing);
  }

  /** Writes until enough has happened, and then asks for the cutover until it comes. */
  async function whileRunning(status, { control, eventsLeft }) {
    // Appending leaves whatever the target has of documents that were deleted before the job began.
    if (mode !== "append" || status.step !== "plan") writers.start();
    if (eventsLeft > 0 || progress(status) < 2 * count) return;
    await writers.stop();
    if (status.state === "syncing" && status.request === null) await control("cutover");
  }

  const assertRestored = () => assertTargetRestored({ to, stored, cosmos, ownIndexes });

  /** Among its own late writes, a job that was stopped while syncing must still notice another's. */
  async function assertStopped({ control }) {
    await assertRestored();
    // Appending leaves such a document alone.
    if (writesBeforeSync === undefined || mode === "append") return;
    const foreign = { _id: "foreign", key: "k0", email: "foreign", keep: true };
    await stored.collection("main").insertOne(foreign);
    try {
      // The host may have been killed, and a fault may stand in the way of the check.
      const reply = await control("resume").catch(() => undefined);
      if (reply?.status === 202 || reply?.status === 409) assert.equal(reply.body.code, "target_written");
    } finally {
      await stored.collection("main").deleteOne(foreign);
    }
  }

  async function assertResult({ status, rejects }) {
    assert.ok(writers.stopped, "the job ended while the source was being written");
    const keyless = { _id: /^keyless/ };
    const rejected = await from.collection("main").distinct("_id", keyless);
    let total = 0;
    // The stand-in's own server disguises a document that once shared its _id with another.
    for (const { name: collection } of await from.listCollections({ name: { $ne: "ignored" } }).toArray()) {
      const own = mode === "append" && (collection === "main" || (collection === "late0" && !cosmos));
      const copied = await storedBytes(from.collection(collection), { ...filter, $nor: [keyless] });
      const staying = own ? await storedBytes(stored.collection(collection), { _id: "own" }) : [];
      assert.equal(staying.length, Number(own), `the target's own document in ${collection}`);
      assertHolds(collection, (await storedBytes(to.collection(collection))).sort(), [...copied, ...staying].sort());
      await assertIndexes(collection, from, stored, ownIndexes);
      total += copied.length;
    }
    assert.equal(await stored.listCollections({ name: "ignored" }).hasNext(), false);
    await assertRestored();
    assert.deepEqual(status.documents, { total: total + rejected.length, copied: total, rejected: rejected.length });
    assert.equal(status.state, rejected.length > 0 ? "incomplete" : "succeeded", JSON.stringify(status.warnings));
    assert.equal(status.captured, undefined, "captured changes were left over");
    assert.deepEqual(rejects.map(({ id }) => id).sort(), rejected.sort());
    assert.ok(!status.warnings.some(({ code }) => code === "started_again"), "the job started again for no reason");
  }

  const clear = () => writers.stop().then(() => Promise.all([from.dropDatabase(), to.dropDatabase()]));
  const hooks = { progress, onStatus: assertLag, whileRunning, assertStopped, assertResult, clear };
  return { from, to, stored, cosmos, jobs: [job], count: 2 * count, make, ownIndexes, ...hooks };
}
