// When a lane may end, and what a host's leases cost. The leases are real, and the work is faked.

import assert from "node:assert/strict";
import { test } from "node:test";
import { DONE } from "../../dist/engine/activity/context.js";
import { LaneLease } from "../../dist/engine/activity/lane-lease.js";
import { LeaseTable } from "../../dist/engine/activity/lease-table.js";
import { Run } from "../../dist/state/run.js";
import { until } from "../support/product.js";
import { useMemoryBlobs } from "./memory-blobs.js";

useMemoryBlobs();

function leaseOf(id, lane, leases) {
  const call = { id, run: "r", attempt: 1, step: "copy", lane };
  const monitor = { waits: { progress() {} } };
  const activity = { call, run: new Run(call), record: { job: {} }, monitor, checkpointMs: 0, isWanted: () => true };
  return new LaneLease(activity, LeaseTable.of(activity, { lanes: 2, units: 2, initial: () => leases }));
}

test("if the first lane ended before an upgrade, another finds a handover that the leases do not show", async () => {
  const left = new Set([0, 1]);
  const result = await leaseOf("upgraded", 1, { lanes: {}, finished: [0] }).forEachUnit({
    run: async (unit) => void left.delete(unit),
    unfinished: async () => [...left],
  });
  assert.deepEqual([result, [...left]], [DONE, []]);
});

test("a lane that leaves a full pool waits for work, and one from another pool ends", async () => {
  for (const [poolLanes, waits] of [
    [2, true],
    [1, false],
  ]) {
    const other = { call: "other", state: "working", unit: 0, pool: "p", indivisible: true };
    const lanes = { 0: { ...other, heldUntil: Date.now() + 600_000, poolLanes } };
    const lease = leaseOf(`pool-${poolLanes}`, 1, { lanes, finished: [], hasFirstLane: true });
    let hasWaited = false;
    lease.activity.isWanted = () => {
      hasWaited = true;
      return false;
    };
    const { next } = await lease.forEachUnit({ run: async () => undefined, unfinished: async () => [] });
    assert.deepEqual([next, hasWaited], waits ? ["stop", true] : ["done", false]);
  }
});

test("a host whose thread is busy ends the call of its oldest lane, and keeps the other", async (t) => {
  const leases = [0, 1].map((lane) => leaseOf("busy", lane, { lanes: {}, finished: [] }));
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  const calls = leases.map((lease) => lease.forEachUnit({ run: () => held }));
  await until(() => leases.every((lease) => !lease.isOver), "both lanes to hold a lease");
  t.mock.method(performance, "eventLoopUtilization", () => ({ utilization: 1 }));
  const { now } = Date;
  t.mock.method(Date, "now", () => now() + 16_000);
  await until(() => leases[0].isOver, "the oldest lane to leave");
  assert.equal(leases[1].isOver, false);
  release(DONE);
  await Promise.all(calls);
});
