// What capturing 1,000 changes a second costs a copy, and how long a cutover and a rollback take under the same writes.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { fill, orderId } from "../support/data.js";
import { cosmoferry, startApp } from "../support/product.js";
import { startServer } from "../support/world.js";
import { median, reportTarget } from "./measure.js";

const RATE = 1000;
const TICK_MS = 100;
const TIMEOUT_MS = 1_800_000;

/** Online and offline copies take turns under the same writes, so the difference is the capture alone. */
export function benchCapture({ documents, rounds }) {
  return withServers(documents, async ({ app, job, write, target }) => {
    const seconds = { online: [], offline: [] };
    // The first round warms up the host and both servers.
    for (let round = 0; round <= rounds; round++) {
      for (const kind of round % 2 ? ["online", "offline"] : ["offline", "online"]) {
        const stop = write();
        const id = await app.start({ ...job, id: `${kind}-${round}`, online: kind === "online", verify: "none" });
        const began = performance.now();
        let captured = 0;
        await pollUntil(app, id, (status) => {
          captured = Math.max(captured, status.captured?.changes ?? 0);
          return !["plan", "prepare", "copy"].includes(status.step);
        });
        const took = (performance.now() - began) / 1000;
        if (round > 0) seconds[kind].push(took);
        await stop();
        assert.ok(kind === "offline" || took < 5 || captured > 0, "nothing was captured during the copy");
        await app.post(`migrations/${id}/cancel`);
        await app.settled(id, TIMEOUT_MS);
        await target.db("bench").dropDatabase();
      }
    }
    const [online, offline] = [median(seconds.online), median(seconds.offline)];
    const slower = 100 * (online / offline - 1);
    console.table(Object.fromEntries(Object.entries(seconds).map(([kind, all]) => [kind, all.map(toTenths)])));
    const what = `${documents} documents at ${RATE} changes a second: ${toTenths(online)} s with capture and ${toTenths(offline)} s without`;
    reportTarget(`${what}, ${slower.toFixed(1)}% slower (at most 10)`, slower <= 10);
  });
}

/** From the last write until the command has ended, its start-up included. Each round's cutover starts a reverse job. */
export function benchCutover({ documents, rounds }) {
  const measure = async ({ app, job, write, source, target }) => {
    const seconds = { cutover: [], rollback: [] };
    const timeCommand = async (stopWriting, id, args) => {
      await app.when(id, ({ sync }) => sync?.ready, TIMEOUT_MS);
      // A small copy is ready before the rechecks for its late writes are due.
      await sleep(5000);
      const { stdout: rehearsal } = await cosmoferry([...args, "--dry-run", "--json"], { cwd: app.cwd });
      const lastWrite = await stopWriting();
      const { code, stdout, stderr } = await cosmoferry(args, { cwd: app.cwd });
      seconds[args[0]].push((performance.now() - lastWrite) / 1000);
      assert.equal(code, 0, stdout + stderr);
      const took = toTenths(seconds[args[0]].at(-1));
      console.log(`${args[0]}: ${took} s, where the dry run expected ${JSON.parse(rehearsal).downtimeSeconds} s`);
      const [from, to] = await Promise.all([source, target].map((one) => one.db("bench").command({ dbHash: 1 })));
      assert.equal(to.md5, from.md5, `the two ends hold other bytes after the ${args[0]}`);
    };
    for (let round = 0; round < rounds; round++) {
      const stop = write();
      const id = await app.start({ ...job, id: `cutover-${round}`, online: true });
      await timeCommand(stop, id, ["cutover", id, "--reverse"]);
      await timeCommand(write(target), `${id}-reverse`, ["rollback", id]);
      await target.db("bench").dropDatabase();
    }
    for (const [command, all] of Object.entries(seconds)) {
      const what = `${documents} documents at ${RATE} changes a second: ${all.map((one) => one.toFixed(2)).join(", ")} s`;
      reportTarget(`${command}, ${what} from the last write to "succeeded" (at most 4)`, Math.max(...all) <= 4);
    }
  };
  return withServers(documents, measure, { replicaSet: true });
}

const toTenths = (seconds) => Number(seconds.toFixed(1));

async function pollUntil(app, id, condition) {
  for (; ; await sleep(100)) {
    const status = await app.get(`migrations/${id}`);
    if (condition(status)) return;
    assert.equal(status.state, "running", JSON.stringify(status));
  }
}

async function withServers(documents, run, targetOptions) {
  const [source, target] = await Promise.all([
    startServer({ cacheGB: 3, replicaSet: true }),
    startServer({ cacheGB: 3, ...targetOptions }),
  ]);
  const app = await startApp({ SOURCE: source.uri, TARGET: target.uri });
  const ordersOn = (server) => server.db("bench").collection("orders");
  const job = { source: { connection: "SOURCE", database: "bench" }, target: { connection: "TARGET" } };
  let visited = 0;

  /** Updates documents all over the collection. The returned function stops that, and gives the last write's time. */
  function write(server = source) {
    const orders = ordersOn(server);
    let going = true;
    const writing = (async () => {
      for (let [tick, began] = [1, performance.now()]; ; tick++) {
        const ids = Array.from({ length: (RATE * TICK_MS) / 1000 }, () => orderId((visited++ * 7919) % documents));
        await orders.updateMany({ _id: { $in: ids } }, { $set: { visited } }, { writeConcern: { w: 1 } });
        if (!going) return performance.now();
        await sleep(Math.max(0, began + tick * TICK_MS - performance.now()));
      }
    })();
    return () => {
      going = false;
      return writing;
    };
  }

  try {
    await fill(ordersOn(source), documents);
    await run({ app, job, write, source, target });
  } finally {
    await app.stop();
    await Promise.all([source.stop(), target.stop()]);
  }
}
