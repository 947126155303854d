// An online job between two mongod servers, through the HTTP API. The lag is measured from outside: from the source's
// acknowledgement of an insert and a delete, once a second, until the target shows both.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { fill, orderId } from "../support/data.js";
import { startApp, until } from "../support/product.js";
import { startServer } from "../support/world.js";
import { median, reportTarget } from "./measure.js";

const RATE = 5000;
const TICK_MS = 100;
const MARKER_TIMEOUT_MS = 600_000;

export async function benchOnline({ documents, seconds }) {
  const [source, target] = await Promise.all([
    startServer({ cacheGB: 3, replicaSet: true }),
    startServer({ cacheGB: 3 }),
  ]);
  const app = await startApp({ SOURCE: source.uri, TARGET: target.uri });
  const [from, to] = [source, target].map((server) => server.db("bench").collection("orders"));
  const hashOf = async (server) => (await server.db("bench").command({ dbHash: 1 })).md5;
  try {
    await fill(from, documents);
    const id = await app.start({
      source: { connection: "SOURCE", database: "bench" },
      target: { connection: "TARGET" },
      online: true,
    });
    const waitForStatus = async (condition) => {
      for (let status; ; await sleep(100)) {
        status = await app.get(`migrations/${id}`);
        if (condition(status)) return status;
        assert.match(status.state, /running|syncing/, JSON.stringify(status));
      }
    };
    await waitForStatus(({ sync }) => sync?.verified);

    const newest = Math.min((RATE / 2) * seconds, documents / 2);
    const recent = await writeFor(seconds, from, to, documents - newest, newest);
    await Promise.all(recent.markers);
    const scattered = await writeFor(seconds, from, to, 0, documents - newest);
    const lastWrite = performance.now();
    await app.post(`migrations/${id}/cutover`);
    const final = await waitForStatus(({ state }) => state === "succeeded");
    const cutover = (performance.now() - lastWrite) / 1000;
    assert.equal(await hashOf(target), await hashOf(source), "the target holds other bytes than the source");

    console.log(`${documents} documents; ${final.sync.changes} changes, each read back`);
    await report(`Changes to the newest ${newest} documents`, recent);
    await report("Changes all over the collection, for each of which both servers rewrite a page", scattered);
    reportTarget(`${cutover.toFixed(1)} s from the last write to "succeeded" (at most 4)`, cutover <= 4);
  } finally {
    await app.stop();
    await Promise.all([source.stop(), target.stop()]);
  }
}

async function report(title, { rate, markers }) {
  const lags = await Promise.all(markers);
  const worst = Math.max(...lags);
  console.log(title);
  reportTarget(`${Math.round(rate)} changes a second written (${RATE} asked for)`, rate >= RATE * 0.99);
  reportTarget(
    `lag of ${median(lags).toFixed(2)} s at the median and ${worst.toFixed(2)} s at worst (under 2)`,
    worst < 2,
  );
}

/**
 * Half of the changes are inserts. 40% are updates and 10% deletes, among `count` documents from `first` on. No document
 * changes twice, so none is coalesced.
 */
async function writeFor(seconds, from, to, first, count) {
  const { _id: _, ...model } = await from.findOne();
  const each = (RATE * TICK_MS) / 1000;
  // A prime step visits every document once, far from the one before.
  let visited = 0;
  const some = (share) => Array.from({ length: each * share }, () => orderId(first + ((visited++ * 7919) % count)));
  const markers = [];
  const startedAt = performance.now();
  let ticks = 0;
  for (; performance.now() - startedAt < seconds * 1000; ticks++) {
    await sleep(Math.max(0, startedAt + ticks * TICK_MS - performance.now()));
    const deleted = some(0.1);
    const [, , { insertedIds }] = await Promise.all([
      from.updateMany({ _id: { $in: some(0.4) } }, { $set: { tick: ticks } }, { writeConcern: { w: 1 } }),
      from.deleteMany({ _id: { $in: deleted } }, { writeConcern: { w: 1 } }),
      from.insertMany(
        Array.from({ length: each / 2 }, () => ({ ...model })),
        { writeConcern: { w: 1 } },
      ),
    ]);
    if (ticks % 10 > 0) continue;
    // Each round of CDC applies its deletes last.
    const marker = deleted.at(-1);
    const written = performance.now();
    const arrived = async () => !(await to.findOne({ _id: marker })) && (await to.findOne({ _id: insertedIds[0] }));
    // Poll only for the oldest marker. Otherwise polling would slow the target more the further it lags.
    const shown = Promise.resolve(markers.at(-1)).then(() => until(arrived, "a marker", MARKER_TIMEOUT_MS));
    markers.push(shown.then(() => (performance.now() - written) / 1000));
  }
  const rate = (ticks * each * 1000) / Math.max(performance.now() - startedAt, ticks * TICK_MS);
  return { rate, markers };
}
