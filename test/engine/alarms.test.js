// Alarms, on an instance whose timer functions never fire.

import { after, before, test } from "node:test";
import { fill } from "../support/data.js";
import { until } from "../support/product.js";
import { startWorld } from "./rig/migration.js";

let world;
let instance;

before(async () => {
  world = await startWorld({ env: { COSMOFERRY_RESUME_SECONDS: "3" }, recordAs: "alarms" });
  instance = await world.hub.add();
});
after(() => world?.stop());

async function liveInstances() {
  const all = await (await fetch(`${instance.rpcBaseUrl()}instances/?top=1000`)).json();
  return all.filter(({ runtimeStatus }) => runtimeStatus === "Pending" || runtimeStatus === "Running");
}

test("an alarm starts a scheduled run, and once the schedule is removed no orchestration is left", async () => {
  const { id, from, job, assertCopied } = world.fresh();
  await fill(from.collection("c"), 10);
  await instance.post("schedules", job({ mode: "overwrite", verify: "none", schedule: "*/5 * * * * *" }));
  await until(async () => (await instance.get(`schedules/${id}`)).runs.length > 0, "a run");
  await instance.request("DELETE", `schedules/${id}`);
  await assertCopied(instance);
  await until(async () => (await liveInstances()).length === 0, "the last alarm to end");
});

test("a job whose orchestration is lost with the worker is resumed without a request", async () => {
  const { id, from, job, assertCopied } = world.fresh();
  await fill(from.collection("c"), 10);
  const held = await instance.hold("migrationSteps", id);
  await instance.start(job({ verify: "none" }));
  await held.reached();
  await instance.killNode();
  const isResume = ({ log }) => log?.message === JSON.stringify({ event: "resume", job: id });
  await until(() => instance.calls().some(isResume), "the resume");
  // A job that had no plan yet is resumed as the first attempt of a new run.
  await assertCopied(instance, { attempt: 1 });
});
