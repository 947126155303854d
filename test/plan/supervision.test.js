// What the orchestrators do when the host fails one of them, as it does when a worker dies during a replay.

import assert from "node:assert/strict";
import { test } from "node:test";
import { STOP } from "../../dist/engine/activity/context.js";
import { runActivity } from "../../dist/engine/activity/run-activity.js";
import { whileWatchingParent } from "../../dist/functions/parent-watch.js";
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

/** Runs an activity as the app does, with a step that goes on until it is unwanted or `isDone`. */
function watchedActivity(rig, call, isDone) {
  const { json } = rig.clientBinding();
  const client = { type: "durableClient", name: "client" };
  const context = { options: { extraInputs: [client] }, extraInputs: { get: () => JSON.parse(json) } };
  const work = (activity) =>
    until(async () => (isDone() ? DONE : !(await activity.isWanted()) && STOP), `the ${call.step} step to end`);
  return whileWatchingParent(context, call, () => runActivity(call, work));
}

test("lost supervisors of a lane and of the capture step are replaced while the other lanes still have work", async (t) => {
  const began = [];
  const settled = [];
  const toLose = [/-copy-0-1$/, /-capture-x0-0$/];
  const rig = await startRig({
    async activity(call) {
      began.push(`${call.step} ${call.lane}`);
      if (call.step === "settle") settled.push(call.ending);
      if (call.step !== "copy") return DONE;
      return watchedActivity(rig, call, () => began.includes("copy 1") && began.includes("capture 0"));
    },
    onReplay({ id }) {
      const index = toLose.findIndex((pattern) => pattern.test(id));
      if (index >= 0) throw new Error(`The worker died in ${toLose.splice(index, 1)}.`);
    },
  });
  t.after(rig.stop);
  await rig.run("job", jobWith({ online: true }));
  assert.deepEqual(toLose, []);
  assert.deepEqual(began.filter((call) => /^c(opy|apture)/.test(call)).sort(), [
    "capture 0",
    "copy 0",
    "copy 0",
    "copy 1",
  ]);
  assert.deepEqual(settled[0], { complete: true });
});
