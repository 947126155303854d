import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { BlobServiceClient, ContainerSASPermissions } from "@azure/storage-blob";
import { BSON } from "mongodb";
import { startAzurite } from "../engine/rig/azurite.js";
import { assertSameDatabase, createShop, runTool } from "../files/dumps.js";
import { useCosmos } from "../support/cosmos.js";
import { assertSameDocuments, fill, orders } from "../support/data.js";
import { cosmoferry, scratchFolder, startApp, until } from "../support/product.js";
import { startRedis } from "../support/redis.js";
import { SHORTEST_SLICES } from "../support/world.js";

const world = useCosmos();
const root = scratchFolder();
const dump = (name, ...flags) => runTool("mongodump", "--uri", world.source.uri, "--db", name, ...flags);
const jobOn = (path, target, more) => ({ source: { connection: "FILES", path }, target, ...more });
const connections = (more) => ({ FILES: pathToFileURL(root).href, TARGET: world.backend.productUri, ...more });

test("a dump of 1,000 documents arrives whole at 400 RU/s, without a TTL that would delete some", async () => {
  const { name, from, stored, indexes } = world.fresh();
  await fill(from.collection("c"), 1000, (_id) => ({ _id, at: _id }));
  await from.collection("c").createIndex({ at: 1 }, { expireAfterSeconds: 60 });
  await dump(name, "--out", join(root, "small"));
  await world.standIn.configure({ throttling: true });
  const { code, stdout, stderr } = await cosmoferry([
    "copy",
    join(root, "small"),
    world.standIn.uri,
    "--throughput",
    "400",
  ]);
  assert.equal(code, 0, stdout + stderr);
  await assertSameDocuments(from.collection("c"), stored.collection("c"));
  assert.deepEqual(
    (await indexes("c")).map(({ key, expireAfterSeconds }) => [key, expireAfterSeconds]),
    [[{ at: 1 }, undefined]],
  );
});

test("a gzipped folder and a plain archive arrive whole when every time slice ends at once", async (t) => {
  const { name, from } = world.fresh();
  await createShop(from);
  await Promise.all([
    dump(name, "--gzip", "--out", join(root, "folder")),
    dump(name, `--archive=${join(root, "archive")}`),
  ]);
  const app = await startApp(connections(), { env: SHORTEST_SLICES });
  t.after(() => app.stop());
  for (const path of [`folder/${name}`, "archive"]) {
    const { name: database, stored } = world.fresh();
    await world.succeeded(jobOn(path, { connection: "TARGET", database }), app);
    await assertSameDatabase(from, stored);
  }
  const { body } = await app.post("plans", jobOn("archive", { connection: "TARGET", database: "other" }));
  assert.equal(body.runnable, true);
  const refused = await cosmoferry(["copy", join(root, "archive"), world.standIn.uri]);
  assert.equal(refused.code, 2);
  assert.match(refused.stderr, /series is a time series/);
});

test("a killed copy of a gzipped file goes on from its checkpoint", async (t) => {
  const { name, stored } = world.fresh();
  const rows = Array.from({ length: 6000 }, (_, n) => JSON.stringify({ n, text: randomBytes(500).toString("hex") }));
  writeFileSync(join(root, "rows.json.gz"), gzipSync(`[${rows.join(",")}]`));
  const options = { cwd: scratchFolder(), env: { COSMOFERRY_CHECKPOINT_SECONDS: "0.1" } };
  const first = await startApp(connections(), options);
  t.after(() => first.stop("SIGKILL"));
  const id = await first.start(
    jobOn("rows.json.gz", { connection: "TARGET", database: name }, { maxDocumentsPerSecond: 2000 }),
  );
  const { documents } = await first.when(id, (status) => status.documents.copied >= 3000);
  await first.stop("SIGKILL");

  await stored.command({ profile: 2 });
  const second = await startApp(connections(), options);
  t.after(() => second.stop());
  await until(async () => (await second.get(`migrations/${id}`)).state === "succeeded", "the job to succeed");
  assert.equal((await stored.collection("rows").distinct("n")).length, 6000);
  assert.equal(await stored.collection("rows").countDocuments(), 6000);
  const inserts = await stored.collection("system.profile").find({ op: "insert" }).toArray();
  assert.ok(inserts.reduce((sum, { ninserted = 0 }) => sum + ninserted, 0) <= 6000 - documents.copied);
});

test("a gzip stream that expands past the limit, and an archive with a wrong checksum, are refused", async () => {
  const member = gzipSync(BSON.serialize({ _id: 1, zeros: Buffer.alloc(8 * 2 ** 20) }));
  writeFileSync(join(root, "zeros.gz"), Buffer.concat(Array(100).fill(member)));
  const { name, from, stored } = world.fresh();
  await from.collection("c").insertOne({ text: "unchanged" });
  await dump(name, `--archive=${join(root, "damaged")}`);
  writeFileSync(
    join(root, "damaged"),
    readFileSync(join(root, "damaged"), "latin1").replace("unchanged", "exchanged"),
    "latin1",
  );
  for (const [path, cause] of [
    ["zeros.gz", /more than 500 times/],
    ["damaged", /checksum of .*\.c is wrong/],
  ]) {
    const { code, stdout, stderr } = await cosmoferry(["copy", join(root, path), `${world.backend.uri}/${name}`]);
    assert.equal(code, 2, stdout + stderr);
    assert.match(stdout + stderr, cause);
  }
  assert.deepEqual(await stored.listCollections().toArray(), []);
});

test("a container is read with a SAS, which no reply shows, into MongoDB and Redis", async (t) => {
  const [azurite, redis] = await Promise.all([startAzurite(), startRedis()]);
  t.after(() => Promise.all([azurite.stop(), redis.stop()]));
  const container = BlobServiceClient.fromConnectionString(azurite.connectionString).getContainerClient("dumps");
  await container.create();
  const upload = (name, content) => container.getBlockBlobClient(name).uploadData(Buffer.from(content));
  const { name, from, stored } = world.fresh();
  const documents = Array.from({ length: 5000 }, (_, number) => number).map(orders());
  await from.collection("a b").insertMany(documents);
  await upload(`night/${name}/a+b.bson`, Buffer.concat(documents.map((document) => BSON.serialize(document))));
  await upload("prices.csv", "sku,price\na,1\nb,2\n");
  const sas = (permissions) =>
    container.generateSasUrl({
      permissions: ContainerSASPermissions.parse(permissions),
      expiresOn: new Date(Date.now() + 3.6e6),
    });
  const [FILES, DENIED] = [await sas("rl"), await sas("w")];
  const app = await startApp(connections({ FILES, DENIED, REDIS: redis.uri }));
  t.after(() => app.stop());

  await world.succeeded(jobOn("night", { connection: "TARGET" }), app);
  await assertSameDocuments(from.collection("a b"), stored.collection("a b"));
  await world.succeeded(
    jobOn("prices.csv", { connection: "REDIS", key: "p:{sku}", format: "string", value: "{price}" }),
    app,
  );
  assert.deepEqual(await redis.client.mget("p:a", "p:b"), ["1", "2"]);

  const denied = await app.post("plans", {
    source: { connection: "DENIED", path: "night" },
    target: { connection: "TARGET" },
  });
  assert.match(JSON.stringify(denied.body), /denied access .* allow reading and listing/);
  const shown = JSON.stringify([denied.body, await app.get("connections"), await app.get("migrations"), app.output]);
  for (const url of [FILES, DENIED]) assert.ok(!shown.includes(/sig=(\w*)/.exec(url)[0].slice(0, 12)));
});
