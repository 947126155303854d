// Online jobs from managed services, under each behaviour that their documentation and their users report.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { assertFollows, modifyChangeStreams, useServices } from "../online/services.js";
import { all, numbered, onlineSteps } from "../online/world.js";
import { startStandIn } from "../stand-in/index.js";
import { startAmazonDocumentDb } from "../stand-in/services/amazon-documentdb.js";
import { startAzureDocumentDb } from "../stand-in/services/azure-documentdb.js";
import { startQuietCosmos } from "../stand-in/services/quiet-cosmos.js";
import { assertWarned } from "../support/cosmos.js";
import { assertSameDocuments } from "../support/data.js";
import { holdInserts } from "../support/hold.js";
import { startApp, until } from "../support/product.js";

async function quietCosmos(backendUri, switches) {
  const account = await startStandIn({ backendUri, throttling: false });
  const proxy = await startQuietCosmos(account.uri, switches);
  return { ...proxy, stop: () => Promise.all([proxy.stop(), account.stop()]) };
}

const world = useServices({
  AZURE_CLUSTER: (uri) => startAzureDocumentDb(uri, { watches: ["cluster"] }),
  AZURE_COLLECTIONS: (uri) => startAzureDocumentDb(uri, { watches: ["collection"] }),
  AMAZON: startAmazonDocumentDb,
  AMAZON_TOKENLESS: (uri) => startAmazonDocumentDb(uri, { idleTokens: false, pauses: false }),
  AMAZON_EXPIRING: startAmazonDocumentDb,
  COSMOS_PARTITIONS: (uri) => quietCosmos(uri, { partitionTokens: true }),
  COSMOS_START_TIME: (uri) => quietCosmos(uri, { partitionTokens: false }),
});

describe("an online job", { concurrency: true }, () => {
  for (const connection of ["AZURE_CLUSTER", "AZURE_COLLECTIONS"]) {
    test(`from ${connection} misses no change, and is cut over only once the source is quiet`, async () => {
      await assertFollows(world, connection, world.fresh());
    });
  }

  for (const connection of ["AMAZON", "AMAZON_TOKENLESS"]) {
    test(`from ${connection} misses no change, and sends nothing that the service lacks`, async () => {
      const fresh = world.fresh();
      await modifyChangeStreams(world.services[connection], fresh.name);
      assertWarned(await assertFollows(world, connection, fresh), "change_retention", /3 hours.*7 days/);
      assert.deepEqual(world.services[connection].refused, []);
    });
  }

  test("from Azure DocumentDB notices a collection that was replaced without an event", async () => {
    const { from, to, job } = world.fresh();
    await from.collection("c").insertMany(numbered(3));
    await from.collection("next").insertMany(numbered(3, () => ({ next: true })));
    const id = await world.syncing(job({ source: { connection: "AZURE_CLUSTER", collection: "c" } }));
    await from.renameCollection("next", "c", { dropTarget: true });
    const { error } = await world.settled(id);
    assert.equal(error.code, "source_restructured");
    assert.deepEqual(await all(to.collection("c")), numbered(3));
  });

  test("from Amazon DocumentDB, with a pipeline, is repaired after its history is lost", async () => {
    const { name, from, to, job } = world.fresh();
    await from.collection("c").insertMany(numbered(300));
    await modifyChangeStreams(world.services.AMAZON_EXPIRING, name, "c");
    const source = { connection: "AMAZON_EXPIRING", collection: "c", pipeline: [{ $addFields: { added: true } }] };
    const id = await world.syncing(job({ source, partitioning: { count: 3 } }));
    world.services.AMAZON_EXPIRING.expire();
    const { error } = await world.settled(id);
    assert.equal(error.code, "history_lost");
    assert.match(error.message, /change_stream_log_retention_duration/);
    await from.collection("c").deleteOne({ _id: 299 });
    await world.app.post(`migrations/${id}/resume`);
    await world.when(id, ({ sync }) => sync?.ready);
    await world.cutOver(id);
    assert.deepEqual(
      await all(to.collection("c")),
      numbered(299, () => ({ added: true })),
    );
  });

  for (const connection of ["COSMOS_PARTITIONS", "COSMOS_START_TIME"]) {
    test(`from ${connection}, whose quiet stream gives no token, misses nothing while it is paused`, async () => {
      const { from, to, job } = world.fresh();
      await from.collection("c").insertMany(numbered(12));
      const id = await world.syncing(job({ source: { connection } }));
      await world.pause(id);
      await from.collection("c").updateMany({}, { $set: { changed: true } });
      await world.app.post(`migrations/${id}/resume`);
      // Before any cutover, whose comparison would find them too.
      await until(async () => (await to.collection("c").countDocuments({ changed: true })) === 12, "every update");
      await world.cutOver(id);
    });
  }
});

for (const connection of ["AZURE_CLUSTER", "AZURE_COLLECTIONS"]) {
  test(`an online job from ${connection} misses nothing when it is killed in the copy and in the sync`, async (t) => {
    const { name, from, to, job } = world.fresh();
    const source = from.collection("c");
    await source.insertMany(numbered(300));
    const env = { COSMOFERRY_CHECKPOINT_SECONDS: "0.1" };
    const own = onlineSteps({ app: await startApp(world.connections, { env }) });
    t.after(() => own.app.stop());
    const copying = await holdInserts(t, world.target, { namespace: `${name}.c` }, { after: 10 });
    // Without verification, only the stream can bring a change to a document that has been copied.
    const settings = { online: true, verify: "none", concurrency: 1, maxBatchSize: 2 };
    const id = await own.app.start(job({ source: { connection }, ...settings }));
    const change = async (n) => {
      await source.updateOne({ _id: n }, { $set: { changed: true } });
      await source.deleteOne({ _id: n + 1 });
      await source.insertOne({ _id: -1 - n });
    };
    const killAround = async (whileDown) => {
      await own.app.stop("SIGKILL");
      await whileDown();
      own.app = await startApp(world.connections, { cwd: own.app.cwd, env });
      const { status, body } = await own.app.post(`migrations/${id}/resume`);
      assert.ok(status === 200 || status === 202, JSON.stringify(body));
      await own.when(id, ({ sync }) => sync?.ready);
    };

    await copying.reached();
    await change(0);
    assert.equal((await own.app.when(id, ({ captured }) => captured?.changes >= 3)).step, "copy");
    await killAround(async () => {
      await copying.open();
      await change(2);
      await from.collection("late").insertMany(numbered(3));
    });
    await killAround(() => change(4));
    assert.equal((await own.cutOver(id)).attempt, 3);
    for (const one of ["c", "late"]) await assertSameDocuments(from.collection(one), to.collection(one));
  });
}
