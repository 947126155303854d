// The app as it is deployed, where no timer ticks often: alarms start scheduled runs and resume failed jobs.

import assert from "node:assert/strict";
import { after, describe, mock, test } from "node:test";
import { closeClients } from "../../dist/connectors/mongodb/connection/client.js";
import { functionsOf } from "../../dist/local/host/core.js";
import { parseNcrontab } from "../../dist/local/host/timer-trigger.js";
import { startLocal } from "../../dist/local/index.js";
import { container } from "../../dist/state/container.js";
import { assertSameDocuments, fill } from "../support/data.js";
import { clientOf, connectionSettings, scratchFolder, until } from "../support/product.js";
import { startServer } from "../support/world.js";

const server = await startServer();
Object.assign(process.env, connectionSettings({ HERE: server.productUri }));
process.env.COSMOFERRY_RESUME_SECONDS = "0.002";

/** By job id: the failure with which its copy step stops, as it does once its retries are used up. */
const failures = new Map();
const verifyFailures = new Map();
const planFailures = new Map();
let storeMethods;
const host = await startLocal({
  stateDir: scratchFolder(),
  timers: true,
  async loadApp() {
    const store = await container();
    storeMethods = ["get", "put", "list", "delete"].map((name) => mock.method(store, name));
    await import("../../dist/functions/index.js");
  },
  wrapActivities: (dispatch) => async (call) => {
    const planned = { planJob: planFailures, copyRange: failures, verifyRange: verifyFailures }[call.name];
    const code = await planned?.get(JSON.parse(call.input).id)?.();
    return code ? { next: "stop", failure: { code, message: "The test's failure." } } : dispatch(call);
  },
});
const app = clientOf(host.url);
after(async () => {
  await host.stop();
  await closeClients();
  await server.stop();
});

async function jobOf(id, settings) {
  await fill(server.db(id).collection("c"), 10);
  const [source, target] = [id, `${id}_copy`].map((database) => ({ connection: "HERE", database }));
  return { id, source, target, concurrency: 1, ...settings };
}

function reaches(id, condition) {
  let status;
  const check = async () => {
    status = await app.get(`migrations/${id}`);
    return condition(status) && status;
  };
  return until(check, () => JSON.stringify(status));
}

test("an app with no schedule and no job has 8 timer calls a day, and a tick lists two folders", async () => {
  const day = new Date("2030-01-01T00:00:00Z");
  let calls = 0;
  for (const { trigger } of functionsOf("timerTrigger")) {
    const next = parseNcrontab(trigger.schedule);
    for (let time = next(day); time - day < 86_400_000; time = next(time)) calls++;
  }
  assert.equal(calls, 8);

  // The host's start fires the timer once.
  const requests = () => storeMethods.flatMap((method) => method.mock.calls.map((call) => call.arguments[0]));
  await until(() => requests().includes("jobs/"), "the first tick");
  assert.deepEqual(requests(), ["schedules/", "jobs/"]);
  mock.reset();
});

describe("alarms", { concurrency: true }, () => {
  test("start a schedule's runs, one after another", async () => {
    await app.post("schedules", await jobOf("often", { mode: "overwrite", schedule: "* * * * * *" }));
    const succeeded = async () => (await app.get("schedules/often")).runs.filter(({ state }) => state === "succeeded");
    await until(async () => (await succeeded()).length >= 2, "two runs");
    await app.request("DELETE", "schedules/often");
  });

  test("resume a job after retryable failures, and it ends complete", async () => {
    const codes = ["unreachable", "activity_lost"];
    failures.set("outage", () => codes.shift());
    await app.start(await jobOf("outage"));
    assert.equal((await reaches("outage", ({ state }) => state === "succeeded")).attempt, 3);
    await assertSameDocuments(server.db("outage").collection("c"), server.db("outage_copy").collection("c"));
  });

  test("give up after ten tries without progress, and a resume by the user begins a new count", async () => {
    failures.set("lasting", () => "unreachable");
    await app.start(await jobOf("lasting"));
    const last = await reaches("lasting", ({ state, autoResume }) => state === "failed" && autoResume?.at === null);
    assert.deepEqual([last.attempt, last.autoResume], [11, { at: null, tries: 10, maxTries: 10 }]);
    const codes = ["unreachable"];
    failures.set("lasting", () => codes.shift());
    await app.post("migrations/lasting/resume");
    assert.equal((await reaches("lasting", ({ state }) => state === "succeeded")).attempt, 13);
  });

  test("count from nothing again once the job has made progress", async () => {
    const codes = ["unreachable", "unreachable"];
    failures.set("advancing", () => codes.shift());
    const tries = [];
    verifyFailures.set("advancing", async () => {
      tries.push((await app.get("migrations/advancing")).autoResume.tries);
      return tries.length === 1 && "unreachable";
    });
    await app.start(await jobOf("advancing"));
    await reaches("advancing", ({ state }) => state === "succeeded");
    assert.deepEqual(tries.slice(0, 2), [2, 1]);
  });

  test("do not start a job again whose target was dropped meanwhile", async () => {
    failures.set("dropped", () =>
      server
        .db("dropped_copy")
        .dropDatabase()
        .then(() => "unreachable"),
    );
    await app.start(await jobOf("dropped"));
    const { attempt, autoResume } = await reaches("dropped", (status) => status.autoResume?.refusal);
    assert.deepEqual([attempt, autoResume.at], [1, null]);
    assert.match(autoResume.refusal.message, /was dropped or emptied/);
  });

  test("leave a job that failed for a lasting cause, or after the user had paused it", async () => {
    failures.set("refused", () => "unauthorized");
    failures.set("pausing", () => app.post("migrations/pausing/pause").then(() => "unreachable"));
    for (const id of ["refused", "pausing"]) {
      await app.start(await jobOf(id));
      const { state, attempt, autoResume } = await app.settled(id);
      assert.deepEqual([state, attempt, autoResume], ["failed", 1, undefined]);
    }
  });
});

test("the status announces a pending resume, and a pause or a cancel withdraws it", async () => {
  // The setting's default gives the requests a minute.
  delete process.env.COSMOFERRY_RESUME_SECONDS;
  for (const [verb, ending] of Object.entries({ pause: "paused", cancel: "cancelled" })) {
    failures.set(verb, () => "unreachable");
    const { finishedAt, autoResume } = await app.run(await jobOf(verb));
    const at = new Date(Date.parse(finishedAt) + 60_000).toISOString();
    assert.deepEqual(autoResume, { at, tries: 0, maxTries: 10 });
    assert.equal((await app.post(`migrations/${verb}/${verb}`)).status, 202);
    const stopped = await app.settled(verb);
    assert.deepEqual([stopped.state, stopped.autoResume], [ending, undefined]);
  }
});

test("a job that failed before its plan is not resumed over what another job has written since", async () => {
  delete process.env.COSMOFERRY_RESUME_SECONDS;
  const job = await jobOf("early", { mode: "overwrite", schedule: "@yearly" });
  planFailures.set("early", () => "unreachable");
  await app.run(job);
  await app.run({ ...job, id: "later", schedule: undefined, verify: "none" });
  process.env.COSMOFERRY_RESUME_SECONDS = "0";
  // This sets the id's alarm anew, for the shorter wait.
  await app.post("schedules/early/resume");
  const { attempt, autoResume } = await reaches("early", (status) => status.autoResume?.refusal);
  assert.equal(attempt, 1);
  assert.match(autoResume.refusal.message, /written by another job/);
});
