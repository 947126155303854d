// Azure DocumentDB and Amazon DocumentDB as sources. The longer cases are in matrix/online-services.test.js.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Binary, Decimal128, Long, MaxKey, MinKey, ObjectId } from "mongodb";
import { startAmazonDocumentDb } from "../stand-in/services/amazon-documentdb.js";
import { startAzureDocumentDb } from "../stand-in/services/azure-documentdb.js";
import { assertWarned } from "../support/cosmos.js";
import { connectionSettings, cosmoferry, until } from "../support/product.js";
import { modifyChangeStreams, useServices } from "./services.js";
import { all, numbered } from "./world.js";

const world = useServices({
  AMAZON: startAmazonDocumentDb,
  AMAZON_OFF: startAmazonDocumentDb,
  UNKNOWN: (uri) => startAmazonDocumentDb(uri, { named: false }),
  UNKNOWN_UNSAMPLED: (uri) => startAmazonDocumentDb(uri, { named: false, lacks: ["$sample"] }),
  AZURE: startAzureDocumentDb,
  ENGINE: (uri) => startAzureDocumentDb(uri, { watches: [] }),
});

const copy = (...args) => cosmoferry(["copy", ...args], { env: connectionSettings(world.connections) });

const MIXED_IDS = [
  ...[new MinKey(), null, Number.NaN, 0.5, Long.fromString("9007199254740993"), Decimal128.fromString("7.25")],
  ...[{ a: 1 }, new Binary(Buffer.of(1)), new ObjectId(), true, new Date(0), new MaxKey()],
  ...numbered(60).flatMap(({ _id }) => [_id, `s${_id}`]),
];

describe("a managed source", { concurrency: true }, () => {
  for (const connection of ["AMAZON", "UNKNOWN", "UNKNOWN_UNSAMPLED"]) {
    test(`${connection} is copied in ranges, with ids of every type`, async () => {
      const { from, to, job } = world.fresh();
      await from.collection("mixed").insertMany(
        MIXED_IDS.map((_id) => ({ _id })),
        { forceServerObjectId: true },
      );
      await from.collection("plain").insertMany(numbered(200, (n) => ({ n })));
      await from.collection("plain").createIndex({ n: 1 }, { unique: true });
      const status = await world.app.run(job({ source: { connection }, partitioning: { count: 4 } }));
      assert.deepEqual([status.state, status.warnings], ["succeeded", []], JSON.stringify(status));
      for (const one of ["mixed", "plain"]) {
        assert.deepEqual(await all(to.collection(one)), await all(from.collection(one)));
        assert.deepEqual(await to.collection(one).indexes(), await from.collection(one).indexes());
      }
      // Only a server that is not recognised is sent what it lacks.
      const { refused } = world.services[connection];
      assert.equal(refused.length > 0, connection !== "AMAZON", refused.join());
    });
  }

  test("Amazon DocumentDB's refusal gives the command that enables its streams, and their retention", async () => {
    const { name, from, to } = world.fresh();
    for (const one of ["a", "b"]) await from.collection(one).insertOne({ _id: 1 });
    await modifyChangeStreams(world.services.AMAZON_OFF, name, "a");
    const { code, stderr } = await copy("AMAZON_OFF", "TARGET", "--database", name, "--online");
    assert.notEqual(code, 0);
    const command = `db.adminCommand({modifyChangeStreams: 1, database: "${name}", collection: "", enable: true})`;
    assert.ok(stderr.replace(/\s+/g, " ").includes(command), stderr);
    assert.match(stderr, /3\s+hours/);
    assert.deepEqual(await to.listCollections().toArray(), []);
  });

  test("Azure DocumentDB without change streams is refused with advice that fits it", async () => {
    const { from, job } = world.fresh();
    await from.collection("c").insertOne({ _id: 1 });
    const { body } = await world.app.post("migrations", job({ source: { connection: "ENGINE" }, online: true }));
    assert.equal(body.code, "cannot_follow", JSON.stringify(body));
    assert.match(body.detail, /not supported yet.*turn on change streams.*open-source engine has none/);
  });

  test("Azure DocumentDB is followed, and its lost history is recognised", async () => {
    const { from, to, job } = world.fresh();
    await from.collection("c").insertMany(numbered(5));
    const id = await world.syncing(job({ source: { connection: "AZURE" } }));
    await from.collection("c").deleteOne({ _id: 1 });
    await until(async () => !(await to.collection("c").findOne({ _id: 1 })), "the delete");
    assertWarned(await world.when(id, ({ sync }) => sync?.ready), "change_retention", /400 MB/);
    assert.deepEqual(world.services.AZURE.refused, []);
    world.services.AZURE.expire();
    const { error } = await world.settled(id);
    assert.equal(error.code, "history_lost");
    assert.match(error.message, /400 MB.*Resume the job/);
  });
});
