// An online seed that is cut over with a reverse job. The writers then move to the target, until the rollback.

import assert from "node:assert/strict";
import { BSON } from "mongodb";
import { storedBytes } from "../support/data.js";
import { lagOracle } from "./lag-oracle.js";
import { onlineScenario } from "./online-scenario.js";
import { assertHolds, indexNames } from "./oracles.js";
import { randomFor } from "./random.js";
import { randomWriters } from "./writers.js";

const EVENTS = ["pause", "cancel", "primary steps down", "target crashes", "cutover"];

export async function reverseScenario(rig, random, name) {
  const forward = await onlineScenario(rig, random, name, {
    cosmos: false,
    mode: random.pick(["create", "overwrite"]),
  });
  const { from, to, make, ownIndexes } = forward;
  const { filter } = forward.jobs[0].source;
  const writes = random.between(100, 250);
  const writers = randomWriters(
    { client: rig.target.client, from: to, make, count: forward.count / 2 },
    randomFor(random.between(0, 1e9)),
  );
  const assertLag = lagOracle(writers.probes, from.collection("main"));
  const kills = [
    // The reverse job is started in the forward job's last step.
    { step: "settle", call: 0, afterMs: random.pick([undefined, random.between(0, 150)]) },
    { step: "sync", call: random.between(1, 8), afterMs: random.pick([undefined, random.between(0, 300)]) },
    { step: random.pick(["sync", "finish", "settle"]), call: random.between(0, 5) },
  ];
  /** Set at the cutover: the old source's documents that the filter left out. */
  let leftOut;
  const isReversed = () => leftOut !== undefined;

  async function handOver(result, events) {
    if (isReversed()) return undefined;
    await forward.assertResult(result);
    assert.ok(result.status.reverse, "the cutover started no reverse job");
    leftOut = filter ? await storedBytes(from.collection("main"), { $nor: [filter] }) : [];
    events.push(
      ...EVENTS.filter(() => random.chance(0.4)).map((event) => ({ event, after: random.between(0, writes) })),
    );
    writers.start();
    return result.status.reverse;
  }

  async function whileReversed(status, { control, eventsLeft }) {
    if (eventsLeft > 0 || writers.done < writes) return;
    await writers.stop();
    if (status.state === "syncing" && status.request === null) await control("cutover");
  }

  async function assertResult({ status, rejects }) {
    assert.ok(writers.stopped, "the job was rolled back while the new target was being written");
    const decode = (hex) => BSON.deserialize(Buffer.from(hex, "hex"));
    const idOf = (hex) => BSON.EJSON.stringify(decode(hex)._id, { relaxed: false });
    const [leftIds, rejected] = [new Set(leftOut.map(idOf)), new Set(rejects.map(({ id }) => JSON.stringify(id)))];
    // Only a document that was left out can stand in the way of another, by its _id or its unique value.
    if (!filter) assert.deepEqual(rejects, []);
    for (const { code } of rejects) assert.equal(code, 11000);
    const unnamed = (documents) => documents.filter((one) => !rejected.has(idOf(one)));

    for (const { name: collection } of await to.listCollections({ name: { $ne: "ignored" } }).toArray()) {
      let [old, copies] = await Promise.all([from, to].map((database) => storedBytes(database.collection(collection))));
      if (collection === "main") {
        assertHolds("what was left out", old.filter((one) => leftIds.has(idOf(one))).sort(), leftOut.toSorted());
        old = unnamed(old.filter((one) => !leftIds.has(idOf(one))));
        copies = unnamed(copies.filter((one) => !leftOut.includes(one)));
      }
      assertHolds(collection, old.sort(), copies.sort());
      const indexes = (await indexNames(to, collection)).filter((one) => !ownIndexes.includes(one));
      assert.deepEqual((await indexNames(from, collection)).sort(), indexes.sort());
    }
    assert.ok(!status.warnings.some(({ code }) => code === "old_source_written"), JSON.stringify(status.warnings));
    assert.equal(status.state, rejects.length > 0 ? "incomplete" : "succeeded", JSON.stringify(status.warnings));
  }

  const either =
    (before, after) =>
    (...args) =>
      (isReversed() ? after : before)(...args);
  return {
    ...forward,
    kills,
    // The proxy delays a write for less than this.
    env: { COSMOFERRY_UNANSWERED_SECONDS: "1" },
    routeOf: (action) => (action !== "cutover" ? action : isReversed() ? "rollback" : "cutover?reverse=true"),
    handOver,
    isHandedOver: isReversed,
    progress: either(forward.progress, () => writers.done),
    onStatus: either(forward.onStatus, assertLag),
    whileRunning: either(forward.whileRunning, whileReversed),
    // A stopped job's check for other writers is the online seeds' to test.
    assertStopped: undefined,
    assertResult,
    clear: () => writers.stop().then(forward.clear),
  };
}
