// Runs several tools in rotation on the same copy between two mongod servers, and checks every result.

import assert from "node:assert/strict";
import { startServer } from "../support/world.js";
import { median, reportTarget, summary } from "./measure.js";
import { DATABASE } from "./tools.js";

const IDENTICAL = "identical";

/** Both caches hold all of the data, so that no run waits for a disk because of the one before it. */
export async function withServers(use) {
  const [source, target] = await Promise.all([startServer({ cacheGB: 6 }), startServer({ cacheGB: 6 })]);
  try {
    return await use({ source, target });
  } finally {
    await Promise.all([source.stop(), target.stop()]);
  }
}

/** Returns the runs of each tool that completed every round. `uris` may point to a proxy. */
export async function compareTools({ source, target }, tools, rounds, uris = [source.uri, target.uri]) {
  const expected = await contentsOf(source);
  const { objects, avgObjSize, collections } = await source.db(DATABASE).stats();
  const spread = collections > 1 ? ` in ${collections} collections` : "";
  console.log(`${objects} documents of ${Math.round(avgObjSize)} bytes${spread}, ${rounds} rounds`);

  const absent = new Map(tools.filter((one) => one.absent).map((one) => [one, one.absent]));
  const runs = new Map(tools.filter((one) => !one.absent).map((one) => [one, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [tool, results] of runs) {
      await target.db(DATABASE).dropDatabase();
      // Flush now, so that no tool pays for the previous one's unwritten data.
      for (const server of [source, target]) await server.db("admin").command({ fsync: 1 });
      try {
        const before = await Promise.all([source, target].map(cpuSecondsOf));
        const run = await tool.run(...uris);
        const after = await Promise.all([source, target].map(cpuSecondsOf));
        const serverCpu = { source: after[0] - before[0], target: after[1] - before[1] };
        results.push({ ...run, serverCpu, result: describeResult(await contentsOf(target), expected) });
        if (tool.own) assert.equal(results.at(-1).result, IDENTICAL, tool.name);
      } catch (error) {
        if (tool.own) throw error;
        runs.delete(tool);
        absent.set(tool, error.message);
      }
    }
  }

  const [first] = runs.values();
  const cpuOf = (results, end) => Number(median(results.map(({ serverCpu }) => serverCpu[end])).toFixed(1));
  const row = (results) => ({
    ...summary(results),
    "source CPU s": cpuOf(results, "source"),
    "target CPU s": cpuOf(results, "target"),
    ratio: Number((seconds(results) / seconds(first)).toFixed(2)),
    result: [...new Set(results.map(({ result }) => result))].join("; "),
  });
  console.table(Object.fromEntries([...runs].map(([{ name }, results]) => [name, row(results)])));
  for (const [{ name }, why] of absent) console.log(`Did not run: ${name} (${why})`);
  return runs;
}

export function seconds(results) {
  return median(results.map((run) => run.seconds));
}

/** Checks that `tool` is at least `times` as fast as `peer`, if that one ran. */
export function requireSpeedup(runs, tool, peer, times) {
  if (!runs.has(peer)) return;
  const speedup = seconds(runs.get(peer)) / seconds(runs.get(tool));
  const claim = `${tool.name} is ${speedup.toFixed(2)} times as fast as ${peer.name} (at least ${times})`;
  reportTarget(claim, speedup >= times);
}

/** The processor time that a server has used so far. */
async function cpuSecondsOf(server) {
  const { extra_info: used } = await server.db("admin").command({ serverStatus: 1 });
  return (Number(used.user_time_us) + Number(used.system_time_us)) / 1e6;
}

async function contentsOf(server) {
  const { md5 } = await server.db(DATABASE).command({ dbHash: 1 });
  return { md5, count: (await server.db(DATABASE).stats()).objects };
}

function describeResult(actual, expected) {
  if (actual.md5 === expected.md5) return IDENTICAL;
  return actual.count === expected.count ? "all arrived, altered" : `${actual.count} of ${expected.count} arrived`;
}
