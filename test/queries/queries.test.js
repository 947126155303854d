import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { gzipSync } from "node:zlib";
import { MongoClient } from "mongodb";
import { readLogStream, readLogs } from "../../dist/assessment/queries/logs.js";
import { indexesToAdd, judgeWorkload, keyFit } from "../../dist/assessment/queries/verdicts.js";
import { coverageOf, mergeWorkloads, readServer } from "../../dist/assessment/queries/workload.js";
import { closeClients } from "../../dist/connectors/mongodb/connection/client.js";
import { Server } from "../../dist/connectors/mongodb/connection/server.js";
import { MongoWorkload } from "../../dist/connectors/mongodb/workload/source.js";
import { workloadSchema } from "../../dist/model/workload.js";
import { startStandIn } from "../stand-in/index.js";
import { scratchFolder } from "../support/product.js";
import { assertCases, assertLog, CASES, COLLECTIONS, documents, INDEXES, startShop } from "./shop.js";

const servers = {};
const logs = {};
before(async () => {
  const queryStats = ["--setParameter", "internalQueryStatsRateLimit=-1"];
  [servers.text, servers.json] = await Promise.all([startShop("4.2"), startShop(undefined, queryStats)]);
  for (const format of ["text", "json"]) logs[format] = readFileSync(servers[format].logFile, "utf8");
});
after(() => Promise.all([closeClients(), ...Object.values(servers).map((server) => server.stop())]));

const read = (text, encoding) => readLogStream([Buffer.from(text, encoding)], "the log");
const fromServer = async ({ uri }, profiler) => {
  const server = await Server.open({ name: "SOURCE", uri: `${uri}/?appName=cosmoferry` }, "source");
  return readServer(new MongoWorkload(server), { databases: ["shop"], profiler });
};

for (const format of ["text", "json"]) {
  test(`a ${format} log gives each query's count and verdict, and no value`, async () => {
    assertLog(workloadSchema.parse(await read(logs[format])));
  });

  test(`a ${format} log reads the same gzipped, from Windows, and among bad lines`, async () => {
    const { queries, readings } = await read(logs[format]);
    const folder = scratchFolder();
    writeFileSync(join(folder, "mongod.log.1"), gzipSync(logs[format]));
    writeFileSync(join(folder, "notes.txt"), `one\n${"x".repeat(3e6)}\n{"t":`);
    const progress = [];
    const zipped = await readLogs(folder, { onProgress: (done, total) => progress.push(done / total) });
    assert.deepEqual(zipped.queries, queries);
    assert.equal(zipped.readings[0].unreadable, readings[0].unreadable + 3);
    assert.equal(progress.at(-1), 1);
    assert.deepEqual((await read(`\ufeff${logs[format].replaceAll("\n", "\r\n")}`, "utf16le")).queries, queries);
    assert.deepEqual((await read(logs[format].replaceAll("\n", "\r"))).queries, queries);
  });

  test(`what the profiler and a ${format} log both saw is counted once`, async () => {
    const recorded = await fromServer(servers[format], true);
    // The profiler keeps more of a long command than the log does.
    assertCases(recorded, ["cut"]);
    const both = mergeWorkloads(await read(logs[format]), recorded);
    assertCases(both, ["cut"]);
    assert.deepEqual(both.gaps, []);
    assert.match(coverageOf(both).summary, /the log and the profiler.*about \d+% of what the server has counted/);
  });
}

test("$queryStats and the counters need no log", async () => {
  const workload = await fromServer(servers.json, false);
  assertCases(workload, ["cut", "byId", "byKey", "purge", "claim"]);
  const counted = judgeWorkload({ ...workload, queries: [] }, "ru", []);
  assert.deepEqual(counted.map(({ shape, verdict }) => `${shape.uses} ${verdict}`).sort(), [
    "$bitsAllSet fails",
    "$where fails",
  ]);
});

test("a missing right names the role, and the rest is read", async (t) => {
  const client = new MongoClient(servers.json.uri, { directConnection: true });
  const fail = (mode, data = {}) => client.db("admin").command({ configureFailPoint: "failCommand", mode, data });
  t.after(() => fail("off").finally(() => client.close()));
  await fail("alwaysOn", { failCommands: ["serverStatus"], errorCode: 13, appName: "cosmoferry" });
  const workload = await fromServer(servers.json, true);
  assert.match(JSON.stringify(workload.gaps), /queries_denied.*clusterMonitor/);
  assertCases(workload, ["cut"]);
});

test("a file that is no log is refused, and a cut archive is read as far as it goes", async () => {
  await assert.rejects(read("id,name\n1,a\n"), { code: "queries_unreadable" });
  await assert.rejects(readLogs(join(scratchFolder(), "absent")), { code: "queries_unreadable" });
  const { gaps, queries } = await readLogStream([gzipSync(logs.json).subarray(0, -20)], "the log");
  assert.deepEqual([gaps[0].code, queries.length > 0], ["queries_incomplete", true]);
});

test("a view fails on request units, and a shard key is weighed by the queries that have it", async () => {
  const workload = await read(logs.json);
  const view = [{ namespace: "shop.point", indexes: [], view: { viewOn: "plain", pipeline: [] } }];
  const on = (target) => judgeWorkload(workload, target, view).find(({ namespace }) => namespace === "shop.point");
  assert.deepEqual([on("ru").verdict, on("documentdb").verdict], ["fails", "works"]);
  assert.equal(keyFit(workload, "shop.byId", "customerId").writesWithoutKey, 2);
  assert.equal(keyFit(workload, "shop.byId", "_id").singlePartitionShare, 1);
});

test("the stand-in refuses just the queries that are said to fail, and the suggested indexes fix the sorts", async (t) => {
  const standIn = await startStandIn({ backendUri: servers.json.uri, throttling: false, indexBuildMs: 0 });
  const client = new MongoClient(standIn.uri);
  t.after(() => client.close().then(() => standIn.stop()));
  const verdicts = judgeWorkload(await read(logs.json), "ru", COLLECTIONS);
  const added = indexesToAdd(verdicts);
  assert.deepEqual([...added.keys()].sort(), ["shop.mixed", "shop.unindexed"]);
  const db = client.db("target");
  for (const [name, [run]] of Object.entries(CASES)) {
    const { verdict } = verdicts.find(({ namespace }) => namespace === `shop.${name}`);
    if (verdict === "unknown") continue;
    await db.command({ customAction: "CreateCollection", collection: name, shardKey: "customerId" });
    const collection = db.collection(name);
    await collection.createIndexes(INDEXES);
    await collection.insertMany(documents());
    const error = await run(collection).then(
      () => undefined,
      (refusal) => refusal,
    );
    assert.equal([2, 61, 115].includes(error?.code), verdict === "fails", `${name}: ${error}`);
    if (verdict !== "fails") assert.ifError(error);
    if (!added.has(`shop.${name}`)) continue;
    await collection.createIndexes(added.get(`shop.${name}`));
    assert.equal((await run(collection)).length, 5);
  }
});
