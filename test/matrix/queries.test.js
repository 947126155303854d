import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { readLogStream, readLogs } from "../../dist/assessment/queries/logs.js";
import { assertCases, assertLog, CASES, documents, startShop } from "../queries/shop.js";
import { startCluster } from "../support/cluster.js";

for (const version of ["5.0", "6.0", "7.0", "8.3"]) {
  test(`the log of MongoDB ${version} gives each query's count and verdict`, async (t) => {
    const server = await startShop(version);
    t.after(server.stop);
    assertLog(await readLogs(server.logFile));
  });
}

test("a router's log gives the same, and its shards' logs add nothing to the counts", async (t) => {
  const cluster = await startCluster();
  t.after(() => cluster.stop());
  const db = cluster.db("shop");
  for (const name of [...Object.keys(CASES), "plain"]) await db.collection(name).insertMany(documents());
  await db.command({ profile: 0, slowms: -1 });
  for (const shard of Object.values(cluster.shards)) await shard.db("admin").command({ profile: 0, slowms: -1 });
  const starts = cluster.logFiles.map((file) => readFileSync(file).length);
  for (const [name, [run]] of [...Object.entries(CASES), ...Object.entries(CASES)]) await run(db.collection(name));
  await db.command({ ping: 1 });
  const logs = cluster.logFiles.map((file, at) => readFileSync(file).subarray(starts[at]));
  assert.ok(logs.slice(1).some((log) => log.includes('"shop.point"')));
  assertCases(await readLogStream(logs.slice(0, 1), "the router's log"));
  assertCases(await readLogStream(logs, "all logs"));
});
