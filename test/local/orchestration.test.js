import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { startLocal } from "../../dist/local/index.js";
import { durableClient, loadApp, tempDir } from "./fixtures/support.js";

const HOUR = 3_600_000;

async function start(t, { hostJson = {}, ...options } = {}) {
  const hostJsonPath = join(tempDir(), "host.json");
  writeFileSync(hostJsonPath, JSON.stringify(hostJson));
  const host = await startLocal({ stateDir: tempDir(), loadApp, hostJsonPath, ...options });
  t.after(host.stop);
  return durableClient(host.url);
}

async function assertFails(run, message) {
  const { runtimeStatus, output } = await run;
  assert.equal(runtimeStatus, "Failed");
  assert.match(output, message);
}

test("values reach an activity and come back as JSON would carry them", async (t) => {
  const client = await start(t);
  const values = [{ a: [1, null] }, "text", "12", '{"a":1}', "", 0, 1.5, false, null];
  const steps = [...values.map((input) => ({ activity: "echo", input })), { activity: "echo" }, { activity: "date" }];
  const { output } = await client.run("steps", steps);
  assert.deepEqual(output, [...values, null, { at: "1970-01-01T00:00:00.000Z" }]);
});

test("Task.all keeps the order of its tasks, whichever ends first", async (t) => {
  const client = await start(t);
  const slow = { orchestrator: "steps", input: [{ sleep: 30 }, { activity: "echo", input: "slow" }] };
  const { output } = await client.run("steps", [[slow, [{ activity: "echo", input: 1 }, { sleep: 1 }]], slow]);
  assert.deepEqual(output, [
    [
      [null, "slow"],
      [1, null],
    ],
    [null, "slow"],
  ]);
});

test("continueAsNew in a sub-orchestration keeps its id and gives the parent the last result", async (t) => {
  const client = await start(t);
  const lane = { orchestrator: "countdown", input: { left: 20, sum: 0 } };
  assert.deepEqual((await client.run("steps", [[{ ...lane, id: "lane" }, lane, lane]])).output, [[210, 210, 210]]);
  assert.deepEqual((await client.call("getStatus", "lane")).input, { left: 0, sum: 210 });
});

test("the orchestrator's clock is the same on every replay, and past a timer that has fired", async (t) => {
  const { runtimeStatus, output } = await (await start(t)).run("clock");
  assert.equal(runtimeStatus, "Completed");
  assert.ok(output >= 50);
});

test("failures can be caught, as text alone, and otherwise fail the instance", async (t) => {
  const client = await start(t);
  const fail = { activity: "fail", input: "no luck" };
  const { output } = await client.run("steps", [
    fail,
    { orchestrator: "unguarded", input: fail },
    { activity: "echo" },
  ]);
  assert.match(output[0].caught, /^Activity function 'fail' failed: no luck/);
  assert.equal(output[0].code, undefined);
  assert.match(output[1].caught, /^Orchestrator function 'unguarded' failed: Activity function 'fail' failed: no luck/);
  assert.equal(output[2], null);
  await assertFails(client.run("unguarded", fail), /no luck/);
});

test("after a failure in Task.all, the next action waits for the siblings", async (t) => {
  const client = await start(t);
  const sibling = { orchestrator: "steps", id: "sibling", input: [{ sleep: 100 }] };
  // The second use of the id would be refused if the first were still live.
  const { output } = await client.run("steps", [[{ activity: "fail", input: "early" }, sibling], sibling]);
  assert.match(output[0].caught, /early/);
  assert.deepEqual(output[1], [null]);
});

test("a live id is refused and cannot be purged; a finished one is replaced", async (t) => {
  const client = await start(t);
  await client.call("startNew", "steps", { instanceId: "live", input: [{ sleep: HOUR }] });
  await assert.rejects(client.call("startNew", "steps", { instanceId: "live", input: [] }), /409/);
  await assert.rejects(client.call("purgeInstanceHistory", "live"), /409/);
  await assertFails(client.run("unguarded", { orchestrator: "steps", id: "live", input: [] }), /already exists/);

  for (const input of [1, 2]) {
    assert.equal((await client.run("unguarded", { activity: "echo", input }, "my job: é")).output, input);
  }
  assert.deepEqual(await client.call("purgeInstanceHistory", "my job: é"), { instancesDeleted: 1 });
  assert.deepEqual(await client.call("purgeInstanceHistory", "my job: é"), { instancesDeleted: 0 });
  await assert.rejects(client.call("getStatus", "my job: é"), /404/);
});

test("ids that Azure refuses are refused", async (t) => {
  const client = await start(t);
  for (const instanceId of ["@entity", "a/b", "a\\b", "a\u0001b", "x".repeat(101)]) {
    await assert.rejects(client.call("startNew", "steps", { instanceId, input: [] }), /400.*valid instance id/);
  }
  for (const id of ["a#b", "a?b"]) {
    await assertFails(client.run("steps", [{ orchestrator: "steps", id, input: [] }]), /valid instance id/);
  }
});

test("payloads over 45 KB are refused wherever they arise", async (t) => {
  const client = await start(t);
  const limit = 45 * 1024;
  await assert.rejects(client.call("startNew", "steps", { input: "é".repeat(limit / 2) }), /400.*45 KB/);
  await assertFails(client.run("steps", [{ activity: "echo", padding: limit }]), /input of 'echo'.*45 KB/);
  await assertFails(client.run("unguarded", { activity: "text", input: limit - 1 }), /'text' failed.*45 KB/);
  await assertFails(client.run("steps", Array(2).fill({ activity: "text", input: limit / 2 })), /output.*45 KB/);
  assert.equal((await client.run("unguarded", { activity: "text", input: limit - 2 })).runtimeStatus, "Completed");
});

test("an activity that overruns functionTimeout fails and frees its slot", async (t) => {
  const hostJson = {
    functionTimeout: "00:00:01",
    extensions: { durableTask: { maxConcurrentActivityFunctions: 1 } },
  };
  const client = await start(t, { hostJson });
  const { output } = await client.run("steps", [{ activity: "hang" }, { activity: "echo", input: "next" }]);
  assert.match(output[0].caught, /Timeout of 1 s exceeded by 'hang'/);
  assert.equal(output[1], "next");
});

test("host.json limits activities across instances, and one orchestrator slot is no deadlock", async (t) => {
  const durableTask = { maxConcurrentActivityFunctions: 3, maxConcurrentOrchestratorFunctions: 1 };
  const client = await start(t, { hostJson: { extensions: { durableTask } } });
  const lane = { orchestrator: "unguarded", input: Array(5).fill({ activity: "crowd" }) };
  const { output } = await client.run("unguarded", [lane, lane, lane]);
  assert.equal(Math.max(...output.flat()), 3);
});

test("a host.json that makes no sense is refused", async (t) => {
  await assert.rejects(start(t, { hostJson: { functionTimeout: "10m" } }), {
    name: "LocalStartError",
    message: /functionTimeout/,
  });
});

test("an orchestrator that replays differently fails as non-deterministic", async (t) => {
  await assertFails((await start(t)).run("fickle"), /Non-deterministic/);
});

test("unknown functions and unsupported calls are named in the error", async (t) => {
  const client = await start(t);
  await assert.rejects(client.call("startNew", "echo"), /no orchestrator named 'echo'/);
  await assert.rejects(client.call("terminate", "job", "why"), /does not support/);
  await assertFails(client.run("steps", [{ activity: "nothing" }]), /no activity named 'nothing'/);
  await assertFails(client.run("race"), /does not support Task\.any/);
  await assertFails(client.run("steps", [{ sleep: 7 * 24 * HOUR }]), /six days/);
});

test("old finished sub-orchestrations are forgotten, and do not push out a finished job", async (t) => {
  const client = await start(t);
  const child = { orchestrator: "steps", input: [] };
  await client.run("steps", [{ ...child, id: "old-child" }], "old-job");
  await client.run("steps", [Array(1000).fill(child)]);
  await assert.rejects(client.call("getStatus", "old-child"), /404/);
  assert.equal((await client.call("getStatus", "old-job")).runtimeStatus, "Completed");
});

test("a fault test can stand between orchestrator and activity", async (t) => {
  const calls = [];
  const wrapActivities = (dispatch) => (call) => {
    calls.push(call);
    return Promise.all([dispatch(call), dispatch(call)]);
  };
  const client = await start(t, { wrapActivities });
  assert.deepEqual((await client.run("unguarded", { activity: "echo", input: 7 }, "job")).output, [7, 7]);
  assert.deepEqual(calls, [{ name: "echo", instanceId: "job", input: "7" }]);
});
