// The scenarios of the limits benchmark. Each evaluates events, which say how much of a limit was used at some time.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { cosmoferry, until } from "../support/product.js";

const [DOCUMENTS, MB, RU] = ["maxDocumentsPerSecond", "maxMBPerSecond", "maxRuPerSecond"];
const FLAGS = { [DOCUMENTS]: "--max-documents", [MB]: "--max-mb", [RU]: "--max-ru" };
const PASS_SECONDS = 15;
const WINDOW_MS = 10_000;
const CHANGE_MS = 5000;
const HANDOVER_MS = 2000;
const SIXTEEN_LANES = { concurrency: 16, partitioning: { count: 16 } };

export const SCENARIOS = [
  changed(DOCUMENTS, "MongoDB", [100, 400, 20]),
  changed(MB, "MongoDB", [0.1, 0.4, 0.02]),
  changed(RU, "Cosmos DB", [500, 1500, 200]),
  online(DOCUMENTS, 400, 0),
  online(DOCUMENTS, 400, 100),
  reading("MongoDB", DOCUMENTS, 2000, 1000),
  reading("MongoDB", DOCUMENTS, 1, 1000),
  reading("MongoDB", DOCUMENTS, 3, 1000, SIXTEEN_LANES),
  reading("MongoDB", MB, 0.01, 1000),
  reading("MongoDB", MB, 4, 1_000_000, SIXTEEN_LANES),
  reading("Cosmos DB", DOCUMENTS, 200, 1000, { ...SIXTEEN_LANES, target: { throughput: 10_000 } }),
  charging(1000, 1000, SIXTEEN_LANES),
  charging(20, 1000),
  charging(1000, 100_000, SIXTEEN_LANES),
  loading("Redis", DOCUMENTS, 1000, { partitioning: { key: "n", count: 4 } }),
  loading("MongoDB", MB, 0.05),
  blocked("throughput", { target: { throughput: 2000 } }),
  blocked(RU, { target: { throughput: 10_000 }, [RU]: 2000 }),
  ended(),
];

const percent = (share) => `${(share * 100).toFixed(0)}%`;
const total = (events) => events.reduce((sum, { amount }) => sum + amount, 0);
const between = (events, from, to) => events.filter(({ at }) => at >= from && at < to);
const rateIn = (events, from, to) => (total(between(events, from, to)) * 1000) / (to - from);
const near = (what, share) => ({ text: `${what} ${percent(share)}`, met: Math.abs(share - 1) <= 0.1 });

/** The mean rate of a pass, and that of its busiest 10 s, which may be over by the one document that cannot be divided. */
function held(what, events, limit, oneDocument) {
  const mean = rateIn(events, events[0].at, events.at(-1).at) / limit;
  const most = Math.max(...events.map(({ at }) => total(between(events, at, at + WINDOW_MS))));
  const busiest = ((most - oneDocument) * 1000) / WINDOW_MS / limit;
  return { text: `${what} ${percent(mean)}, busiest ${percent(busiest)}`, met: near(what, mean).met && busiest <= 1.1 };
}

function nameOf({ concurrency }) {
  return concurrency ? `, ${concurrency} lanes` : "";
}

async function succeeds({ app, id }) {
  let status;
  do {
    await sleep(1000);
    status = await app.get(`migrations/${id}`);
  } while (status.state === "running");
  assert.equal(status.state, "succeeded", JSON.stringify(status));
}

function reading(into, field, limit, bytes, job = {}) {
  const weight = field === MB ? bytes / 1e6 : 1;
  const documents = Math.round((limit * PASS_SECONDS) / weight);
  return {
    name: `steady, ${field} ${limit}, MongoDB to ${into}, ${bytes} B${nameOf(job)}`,
    into,
    async run(rig) {
      await rig.fill("items", documents, bytes);
      await rig.start({ ...job, [field]: limit });
      await succeeds(rig);
      // Planning may read a sample, so the passes are counted from the end.
      const [events, passes] = [rig.reads(), {}];
      for (const pass of ["verification", "copy"]) {
        passes[pass] = [];
        for (let left = documents; left > 0; left -= passes[pass][0].amount) passes[pass].unshift(events.pop());
      }
      return ["copy", "verification"].map((pass) => held(pass, passes[pass], limit / weight, 1));
    },
  };
}

/** A lookup costs a fifth of a write, so the copy takes five times as long as the verification. */
function charging(limit, bytes, job = {}) {
  const price = bytes > 1024 ? 50 : 5.5;
  return {
    name: `steady, ${RU} ${limit}, MongoDB to Cosmos DB, ${bytes} B${nameOf(job)}`,
    into: "Cosmos DB",
    async run(rig) {
      await rig.fill("items", Math.round((limit * 4 * PASS_SECONDS) / price), bytes);
      await rig.start({ ...job, [RU]: limit, mode: "append", target: { throughput: 10_000 } });
      await succeeds(rig);
      const charges = rig.charges.filter(({ written }) => written > 0);
      const end = charges.findIndex(({ written }) => written === charges.at(-1).written) + 1;
      return [
        held("copy", charges.slice(0, end), limit, price),
        held("verification", charges.slice(end), limit, price),
      ];
    },
  };
}

/** A SQL server sends ahead, so the steps are timed by the job's status. */
function loading(into, field, limit, job = {}) {
  const rows = limit * PASS_SECONDS * (field === MB ? 1000 : 1);
  return {
    name: `steady, ${field} ${limit}, PostgreSQL to ${into}`,
    into,
    async run({ app, id, start }) {
      const query = `SELECT n, repeat('x', 980) AS text FROM generate_series(1, ${rows}) n`;
      const target = into === "Redis" ? { key: `${id}:{n}` } : { database: id, collection: "rows", id: "{n}" };
      await start({ ...job, source: { connection: "SQL", query }, target, verify: "full", [field]: limit });
      const ms = {};
      let status = { state: "running" };
      for (let at = performance.now(); status.state === "running"; at = performance.now()) {
        await sleep(250);
        status = await app.get(`migrations/${id}`);
        ms[status.step] = (ms[status.step] ?? 0) + performance.now() - at;
      }
      assert.equal(status.state, "succeeded", JSON.stringify(status));
      return ["extract", "copy", "verify"].map((step) => near(step, (PASS_SECONDS * 1000) / ms[step]));
    },
  };
}

/** The source is written to throughout the verification, whose reads share the limit with those of the changes. */
function online(field, limit, changesPerSecond) {
  const documents = limit * 25;
  return {
    name: `syncing, ${field} ${limit}, ${changesPerSecond} changes a second`,
    async run({ app, id, from, fill, start, reads }) {
      await fill("items", documents, 1000);
      await start({ online: true, [field]: limit });
      await until(() => total(reads()) >= documents, "the copy");
      const copy = reads();
      for (let next = 0; total(reads()) < 2 * documents + next - changesPerSecond; next += changesPerSecond / 2) {
        assert.match((await app.get(`migrations/${id}`)).state, /running|syncing/);
        const some = { _id: { $gte: next, $lt: next + changesPerSecond / 2 } };
        await Promise.all([from.collection("items").updateMany(some, { $inc: { version: 1 } }), sleep(500)]);
      }
      return [held("copy", copy, limit, 1), held("verification", reads().slice(copy.length), limit, 1)];
    },
  };
}

/** Each rate is that from 5 to 10 s after the change. A slow source or target keeps the unlimited job from ending. */
function changed(field, into, [first, higher, lower]) {
  return {
    name: `changed, ${field}`,
    into,
    async run({ app, id, proxy, charges, fill, start, reads }) {
      const events = () => (field === RU ? charges : reads(field === MB ? 0.001 : 1));
      const patch = async (value) =>
        assert.equal((await app.request("PATCH", `migrations/${id}`, { [field]: value })).status < 300, true);
      const command = async (value) => {
        const { code, stderr } = await cosmoferry(["limit", id, FLAGS[field], `${value ?? "none"}`], { cwd: app.cwd });
        assert.equal(code, 0, stderr);
      };
      await fill("items", 40_000, 1000);
      proxy.msPerDocument = field === RU ? 0 : 4;
      await start({ concurrency: 4, target: field === RU ? { throughput: 3000 } : {} });
      await until(() => events().length > 10, "the copy");
      const results = [];
      for (const [what, value] of Object.entries({ set: first, raised: higher, lowered: lower, lifted: null })) {
        await (results.length % 2 === (field === MB ? 1 : 0) ? command : patch)(value);
        const from = performance.now() + CHANGE_MS;
        await sleep(2 * CHANGE_MS);
        const share = rateIn(events(), from, from + CHANGE_MS) / (value ?? higher);
        const lifted = { text: `lifted ${percent(share)} of the highest limit`, met: share >= 1.5 };
        results.push(value === null ? lifted : near(what, share));
      }
      return results;
    },
  };
}

/** The use of 2,000 RU/s from 2 to 5 s after the last counted document was written. */
async function takenOver({ to, charges }, names) {
  const count = (name) => to.collection(name).countDocuments({ counted: true });
  let [written, lastAt] = [0, performance.now()];
  while (written === 0 || performance.now() - lastAt < HANDOVER_MS + 3000) {
    const counts = await Promise.all(names.map(count));
    const now = counts.reduce((sum, one) => sum + one, 0);
    if (now > written) [written, lastAt] = [now, performance.now()];
    await sleep(100);
  }
  return [near("the last lane uses", rateIn(charges, lastAt + HANDOVER_MS, lastAt + HANDOVER_MS + 3000) / 2000)];
}

function blocked(what, job) {
  return {
    name: `shared, ${what}, three lanes of four wait for the source`,
    into: "Cosmos DB",
    async run(rig) {
      await rig.fill("items", 20_000, 1000, (number) => number >= 4500);
      await rig.start({ ...job, concurrency: 4, partitioning: { count: 4 } });
      await until(() => total(rig.charges) > 8000, "the copy");
      rig.proxy.gate = new Promise(() => undefined);
      return takenOver(rig, ["items"]);
    },
  };
}

function ended() {
  return {
    name: `shared, ${RU}, three lanes of four end`,
    into: "Cosmos DB",
    async run(rig) {
      const small = ["a", "b", "c"];
      for (const name of small) await rig.fill(name, 400, 1000);
      await rig.fill("items", 6000, 1000);
      // A collection in one range is never split, so the lanes that end cannot help with it.
      await rig.start({ concurrency: 4, partitioning: { count: 1 }, target: { throughput: 10_000 }, [RU]: 2000 });
      return takenOver(rig, small);
    },
  };
}
