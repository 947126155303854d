// What the orchestrators do when the host fails one of them, as it does when a worker dies during a replay.

import assert from "node:assert/strict";
import { test } from "node:test";
import { until } from "../support/product.js";
import { jobWith, startRig } from "./rig.js";

const DONE = { next: "done", lanes: 2 };

test("a lane is started again each time that it is lost, while its sibling still runs, and histories stay short", async (t) => {
  let [losses, longest] = [0, 0];
  const settled = [];
  const rig = await startRig({
    async activity({ step, lane, ending }) {
      if (step === "settle") settled.push(ending);
      if (step !== "copy") return DONE;
      if (lane === 0) return losses < 100 ? { next: "more" } : DONE;
      return until(() => losses === 100 && DONE, "the other lane to be lost a hundred times");
    },
    onReplay({ name, input }, history) {
      longest = Math.max(longest, history.length);
      if (name !== "supervisedLane" || input.step !== "copy" || input.lane > 0 || losses === 100) return;
      losses++;
      throw new Error("The worker died.");
    },
  });
  t.after(rig.stop);
  await rig.run("job", jobWith());
  assert.deepEqual(settled, [{ complete: true }]);
  assert.ok(longest <= 100, `${longest} events`);
});

test("a lane that is always lost and makes no progress fails the job, and tells the other lanes", async (t) => {
  const calls = [];
  const rig = await startRig({
    async activity(call) {
      calls.push(call);
      if (call.step === "copy" && call.lane === 0 && !call.failure) throw new Error("The worker died.");
      return DONE;
    },
    onReplay({ name, input }) {
      if (name === "supervisedLane" && input.step === "copy" && input.lane === 0) throw new Error("The worker died.");
    },
  });
  t.after(rig.stop);
  await rig.run("job", jobWith());
  const [told, restore, settle] = calls.slice(-3);
  assert.deepEqual(
    [told.failure.code, restore.step, settle.ending.failure.code],
    ["activity_lost", "restore", "activity_lost"],
  );
});

test("when the steps are lost between two of them, the failure is recorded and the target restored", async (t) => {
  const calls = [];
  const rig = await startRig({
    async activity({ step, failure }) {
      calls.push(failure?.code ?? step);
      return DONE;
    },
    onReplay({ name }) {
      if (name === "migrationSteps" && calls.includes("tune")) throw new Error("The worker died.");
    },
  });
  t.after(rig.stop);
  await rig.run("job", jobWith());
  assert.deepEqual(calls, ["plan", "tune", "interrupted", "restore", "settle"]);
});
