import { test } from "node:test";
import { readLogs } from "../../dist/assessment/queries/logs.js";
import { assertLog, startShop } from "../queries/shop.js";

for (const version of ["5.0", "6.0", "7.0", "8.3"]) {
  test(`the log of MongoDB ${version} gives each query's count and verdict`, async (t) => {
    const server = await startShop(version);
    t.after(server.stop);
    assertLog(await readLogs(server.logFile));
  });
}
