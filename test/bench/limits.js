// Measures a job's limits from outside: reads at a proxy in front of the source, and request units at the stand-in.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { startStandIn } from "../stand-in/index.js";
import { fill } from "../support/data.js";
import { startPostgres } from "../support/postgres.js";
import { startApp } from "../support/product.js";
import { startRedis } from "../support/redis.js";
import { SLOW, startSlowReads } from "../support/slow-reads.js";
import { startServer } from "../support/world.js";
import { SCENARIOS } from "./limit-scenarios.js";
import { reportTarget } from "./measure.js";

/** The jobs are slow by design, so they run side by side. */
const AT_ONCE = 3;
const STARTS_APART_MS = 1000;
const SAMPLE_MS = 200;

export async function benchLimits({ words }) {
  const waiting = SCENARIOS.filter(({ name }) => words.every((word) => name.includes(word)));
  assert.ok(waiting.length > 0, `No scenario's name holds ${words.join(" and ")}.`);
  const [source, target, postgres, redis] = await Promise.all([
    startServer({ replicaSet: true }),
    startServer(),
    startPostgres(),
    startRedis(),
  ]);
  const servers = { source, target, postgres, redis };
  const worker = async (_, index) => {
    await sleep(index * STARTS_APART_MS);
    for (let scenario = waiting.shift(); scenario; scenario = waiting.shift()) {
      const results = await runScenario(scenario, servers).catch(({ message }) => [{ text: message, met: false }]);
      const isMet = results.every(({ met }) => met);
      reportTarget(`${scenario.name}: ${results.map(({ text }) => text).join("; ")}`, isMet);
    }
  };
  try {
    await Promise.all(Array.from({ length: Math.min(AT_ONCE, waiting.length) }, worker));
  } finally {
    await Promise.all(Object.values(servers).map((server) => server.stop()));
  }
}

async function runScenario(scenario, { source, target, postgres, redis }) {
  const id = `bench${SCENARIOS.indexOf(scenario)}`;
  const proxy = await startSlowReads(Number(new URL(source.uri).port));
  const options = { backendUri: target.uri, isolated: true, latencyMs: 20 };
  const standIn = scenario.into === "Cosmos DB" ? await startStandIn(options) : undefined;
  const app = await startApp({
    SOURCE: proxy.uri,
    SQL: postgres.uri,
    TARGET: standIn ? standIn.uri : scenario.into === "Redis" ? redis.uri : target.uri,
  });
  const charges = [];
  let isRunning = true;
  async function sampleCharges() {
    for (let before = 0; standIn && isRunning; await sleep(SAMPLE_MS)) {
      const { ru } = await standIn.stats();
      const amount = ru.total - before;
      if (amount > 0) charges.push({ at: performance.now(), amount, written: ru.insert });
      before = ru.total;
    }
  }
  const sampling = sampleCharges();
  try {
    return await scenario.run({
      id,
      app,
      proxy,
      charges,
      from: source.db(id),
      to: target.db(id),
      reads: (weight = 1) => proxy.served.map(({ at, documents }) => ({ at, amount: documents * weight })),
      /** The proxy counts the documents for which `isCounted` is true. */
      fill: (name, count, bytes, isCounted = () => true) =>
        fill(source.db(id).collection(name), count, (_id) => {
          const counted = isCounted(_id);
          return { _id, counted, note: (counted ? SLOW : "").padEnd(bytes - 35, "x") };
        }),
      start: (job) =>
        app.start({
          id,
          source: { connection: "SOURCE", database: id },
          ...job,
          target: { connection: "TARGET", ...job.target },
        }),
    });
  } finally {
    isRunning = false;
    await sampling;
    await app.stop("SIGKILL");
    await Promise.all([proxy.stop(), standIn?.stop()]);
  }
}
