// Benchmarks the whole command against the Cosmos DB stand-in, which runs in its own process and records usage.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ObjectId } from "mongodb";
import { startStandIn } from "../stand-in/index.js";
import { seededRandom } from "../support/data.js";
import { connectionSettings, cosmoferry, scratchFolder } from "../support/product.js";
import { startServer } from "../support/world.js";
import { reportTarget } from "./measure.js";
import { scenarios } from "./scenarios.js";

/** Scenarios that leave the processor nearly idle run side by side. */
const LIGHT_AT_ONCE = 3;
const STARTS_APART_MS = 3000;
const FILL_BYTES = 8_000_000;

export async function benchPacing({ words, full, seconds }) {
  const chosen = scenarios({ full, seconds }).filter(({ name }) => words.every((word) => name.includes(word)));
  assert.ok(chosen.length > 0, `No scenario's name holds ${words.join(" and ")}.`);
  const [source, backend] = await Promise.all([startServer({ cacheGB: 4 }), startServer({ cacheGB: 4 })]);
  const run = async (scenario) => {
    const { text, met } = await runScenario(scenario, `bench${chosen.indexOf(scenario)}`, source, backend);
    reportTarget(`${scenario.name}: ${text}`, met);
  };
  try {
    const light = chosen.filter((scenario) => scenario.light);
    const worker = async (_, workerIndex) => {
      await sleep(workerIndex * STARTS_APART_MS);
      while (light.length > 0) await run(light.shift());
    };
    await Promise.all(Array.from({ length: Math.min(LIGHT_AT_ONCE, light.length) }, worker));
    for (const scenario of chosen.filter(({ light }) => !light)) await run(scenario);
  } finally {
    await Promise.all([source.stop(), backend.stop()]);
  }
}

async function runScenario(scenario, database, source, backend) {
  const { documents, bytes, customerOf, uniqueIndex, target, job, during, task = "run" } = scenario;
  const from = source.db(database).collection("items");
  await fillWith(from, documents, bytes, customerOf);
  if (uniqueIndex) await from.createIndex({ number: 1 }, { unique: true });
  if (!scenario.light) await source.db("admin").command({ fsync: 1 });

  const standIn = await startStandIn({ backendUri: backend.uri, isolated: true, ...scenario.standIn });
  const cwd = scratchFolder();
  const baseJob = { source: { connection: "SOURCE", database }, target: { connection: "TARGET", ...target } };
  baseJob.source.collection = "items";
  async function command(name, more) {
    writeFileSync(join(cwd, "job.json"), JSON.stringify({ ...baseJob, verify: "none", ...job, ...more }));
    const env = connectionSettings({ SOURCE: source.uri, TARGET: standIn.uri });
    const { code, stdout, stderr } = await cosmoferry([name, "job.json", "--json"], { cwd, env });
    assert.equal(code, 0, `${scenario.name}: ${stdout}${stderr}`);
  }
  async function usage() {
    const { startedAt, namespaces } = await standIn.stats();
    return { startedAt, ...namespaces[`${database}.items`] };
  }

  try {
    if (task === "verify") {
      await standIn.configure({ throttling: false });
      await command("run", { verify: "none" });
      await standIn.configure({ throttling: true });
      await standIn.resetStats();
    }
    let changedAt;
    const interfere = async () => {
      while (!(await usage()).firstWriteAt) await sleep(250);
      await sleep(during.afterSeconds * 1000);
      await during.change(standIn, database, "items");
      changedAt = Date.now();
    };
    await Promise.all([command(task), during && interfere()]);
    assert.equal(await backend.db(database).collection("items").estimatedDocumentCount(), documents);
    return scenario.evaluate({ ...(await usage()), changedAt });
  } finally {
    await standIn.stop();
    await Promise.all([source, backend].map((server) => server.db(database).dropDatabase()));
  }
}

async function fillWith(collection, count, bytes, customerOf = (number) => `customer-${number % 9973}`) {
  const random = seededRandom(1);
  const noteLength = bytes - 76;
  const text = Buffer.from(Array.from({ length: noteLength + 65_536 }, () => 97 + random() * 26)).toString("latin1");
  const make = (number) => {
    const from = Math.floor(random() * 65_536);
    const _id = new ObjectId(`65000000${number.toString(16).padStart(16, "0")}`);
    return { _id, number, customer: customerOf(number, count), note: text.slice(from, from + noteLength) };
  };
  const step = Math.min(Math.ceil(FILL_BYTES / bytes), 5000);
  for (let from = 0; from < count; from += step) {
    await collection.insertMany(Array.from({ length: Math.min(step, count - from) }, (_, index) => make(from + index)));
  }
}
