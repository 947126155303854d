// The timer that purges orchestration histories.

import assert from "node:assert/strict";
import { syncBuiltinESMExports } from "node:module";
import { test } from "node:test";
import { clientBinding } from "../../dist/local/durable/rpc.js";
import { findFunction } from "../../dist/local/host/core.js";
import { Worker } from "../../dist/local/host/worker.js";
import { serveOnLoopback } from "../../dist/local/loopback.js";
import { until } from "../support/product.js";
import { jobWith, startRig } from "./rig.js";

const MINUTE = 60_000;

test("the timer purges finished jobs with their lanes, and keeps a running job, which then completes", async (t) => {
  const ids = new Set();
  let release;
  const rig = await startRig({
    async activity({ id, step, lane }) {
      if (id === "running" && step === "copy" && lane === 0) await new Promise((resolve) => (release = resolve));
      return { next: "done", lanes: 3 };
    },
    onReplay: ({ id }) => ids.add(id),
  });
  t.after(rig.stop);
  const kept = () => [...ids].flatMap((id) => rig.engine.instances.get(id) ?? []);
  const running = rig.run("running", jobWith());
  await rig.run("finished", jobWith());
  await until(() => release, "the lane to start");

  await rig.fire("purgeHistories");
  assert.equal(kept().length, ids.size);

  t.mock.timers.enable({ apis: ["Date"], now: Date.now() + 61 * MINUTE });
  await rig.fire("purgeHistories");
  assert.deepEqual(
    kept().map(({ name, input, runtimeStatus }) => [name, (input.call ?? input).id, runtimeStatus]),
    [
      ["supervisedMigration", "running", "Running"],
      ["migrationSteps", "running", "Running"],
      ["laneSupervisor", "running", "Running"],
      ["supervisedLane", "running", "Running"],
    ],
  );
  assert.deepEqual(JSON.parse(rig.logs.at(-1).message), { event: "purge", instances: ids.size - 4 });

  release();
  await running;
  t.mock.timers.tick(61 * MINUTE);
  await rig.fire("purgeHistories");
  assert.deepEqual(kept(), []);
});

test("a slow purge is abandoned before the host's timeout could kill the worker", async (t) => {
  let asked;
  const asking = new Promise((resolve) => (asked = resolve));
  const silent = await serveOnLoopback(0, () => asked());
  t.after(silent.close);
  const logs = [];
  const worker = new Worker({
    log: ({ level, message }) => logs.push([level, JSON.parse(message)]),
    clientBinding: () => clientBinding(`${silent.url}/`),
    stopped: new AbortController().signal,
  });
  t.mock.timers.enable({ apis: ["setTimeout"] });
  syncBuiltinESMExports();

  const firing = worker.invoke(findFunction("timerTrigger", "purgeHistories"), { json: "{}" });
  await asking;
  t.mock.timers.tick(5 * MINUTE);
  await firing;
  assert.deepEqual(logs, [["warning", { event: "purge", unfinished: true }]]);
});
