// One seed: a scenario's jobs are driven through faults until they have ended, and the result is checked.
// The seed fixes the data, the jobs and the random choices. Where a fault lands also depends on timing.

import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { inspect } from "node:util";
import { scratchFolder, startApp } from "../support/product.js";
import { drive, watchProgress } from "./drive.js";
import { startMongoProxy } from "./mongo-proxy.js";
import { NAMED_FAULTS } from "./named/index.js";
import { offlineScenario } from "./offline-scenario.js";
import { onlineScenario } from "./online-scenario.js";
import { randomFor } from "./random.js";
import { reverseScenario } from "./reverse-scenario.js";
import { timelineIn } from "./timeline.js";

/**
 * @typedef {object} Scenario
 * @property {object[]} jobs They run at once, and are sent to `route`, by default "migrations".
 * @property {boolean} cosmos Whether the target is the stand-in.
 * @property {number} count The highest `progress` at which an event can be due.
 * @property {(status) => number} progress
 * @property {object[]} [kills] Where the host is killed, in place of the seed's choice.
 * @property {object} [env] Settings for the host.
 * @property {(request, context) => unknown} [intercept] Sees each request to either server; see mongo-proxy.js.
 * @property {(status, context) => unknown} [onStatus] Called with every status that is polled.
 * @property {(status, context) => unknown} [whileRunning] Called with every status of a running job.
 * @property {(step, context) => unknown} [afterKill] Called while no host runs.
 * @property {(status) => "end" | "resend"} [onFailure] Without it, a job that fails or is refused fails the trial.
 * @property {(context) => unknown} [assertStopped] Called when a job is paused or cancelled.
 * @property {(action) => string} [routeOf] The route for a request such as "cutover", below the job's path.
 * @property {(result, events) => string} [handOver] Called when a job has ended. May return the id of one that follows it.
 * @property {() => boolean} [isHandedOver] Whether that one is being driven. It is resumed, since it cannot be sent.
 * @property {(...results) => unknown} assertResult Takes `{ status, rejects }` for each job.
 * @property {() => unknown} clear
 */

const HOST = fileURLToPath(new URL("host.js", import.meta.url));
const DIST = new URL("../../dist", import.meta.url).href;
const FIRST_STEPS = ["plan", "tune", "prepare", "copy", "index"];
const LAST_STEPS = ["finish", "restore", "settle"];
const SCENARIOS = { offline: offlineScenario, online: onlineScenario, reverse: reverseScenario };
let trials = 0;

/** Throws if the result is wrong, and returns the faults that were injected. `fault` is a key of NAMED_FAULTS. */
export async function runTrial(servers, seed, { kind = "offline", fault, dist = DIST, settings, hostEnv } = {}) {
  const rig = kind === "reverse" ? await servers.withReplicaTarget() : servers;
  const random = randomFor(seed);
  const cwd = scratchFolder();
  const timeline = timelineIn(cwd);
  /** @type {Scenario} */
  const scenario = await (fault ? NAMED_FAULTS[fault] : SCENARIOS[kind])(rig, random, `seed${seed}_${trials++}`);
  for (const job of scenario.jobs) Object.assign(job, settings);
  await rig.standIn.configure({ serverSideRetry: random.chance(0.3), serverSideRetryTimeoutMs: 100 });
  const proxies = await Promise.all(
    [rig.source.port, scenario.cosmos ? rig.standIn.port : rig.target.port].map((port, end) =>
      startMongoProxy(port, randomFor(seed * 10 + end, 4), timeline.fault),
    ),
  );
  const kills = scenario.kills ?? chooseKills(seed, random, scenario.jobs[0]);
  const events = chooseEvents(random, scenario);
  const env = {
    COSMOFERRY_SLICE_SECONDS: `${random.pick([0.05, 0.2, 1])}`,
    COSMOFERRY_CHECKPOINT_SECONDS: `${random.pick([0, 0.05])}`,
    ...scenario.env,
    ...hostEnv,
  };

  // A repair does not run under its job's id, but under the one in the reply.
  const ids = new Map();
  const pathOf = (job) => `migrations/${ids.get(job) ?? job.id}`;
  const trial = { rig, scenario, proxies, events, timeline, ids, pathOf, assertAdvancing: watchProgress() };
  let app;
  const interceptErrors = interceptRequests(trial, (job) => readStatus(app, pathOf(job)));
  try {
    for (let host = 0; ; host++) {
      const FAULTS = JSON.stringify({ seed: seed * 100 + host, kill: kills[host], dist });
      timeline.add(`host ${host} starts`);
      await rig.standIn.configure({ throttling: true });
      const connections = { SOURCE: proxies[0].uri, TARGET: proxies[1].uri };
      app = await startApp(connections, { cwd, script: HOST, env: { ...env, FAULTS } });
      const results = await driveUntilKilled(app, trial);
      if (interceptErrors.length > 0) throw interceptErrors[0];
      if (!results) {
        await rig.undisturbed(() => scenario.afterKill?.(kills[host].step, { cwd, timeline }));
        continue;
      }
      for (const { status } of results) timeline.add(`final status: ${JSON.stringify(status)}`);
      await rig.undisturbed(() => scenario.assertResult(...results));
      return timeline.faults();
    }
  } catch (error) {
    const heading = `${fault ?? kind} seed ${seed}: ${JSON.stringify({ jobs: scenario.jobs, cosmos: scenario.cosmos, env })}`;
    throw new Error([heading, inspect(error), app?.output.stderr, timeline.text()].join("\n"), { cause: error });
  } finally {
    await app?.stop("SIGKILL");
    for (const proxy of proxies) proxy.stop();
    await rig.undisturbed(scenario.clear);
    await rig.standIn.configure({ throttling: false });
  }
}

/** The seed's number picks the first step, so that consecutive seeds cover them all. */
function chooseKills(seed, random, { online, verify }) {
  const steps = [...FIRST_STEPS, ...(online ? ["catchUp", "verify", "sync"] : ["verify", "census"]), ...LAST_STEPS];
  const verifies = online ? verify === "full" : verify !== "none";
  // The capture runs beside the first steps, so a kill in one of those ends it too.
  const inCapture = online && seed % 3 === 0 ? [{ step: "capture", call: 0, afterMs: (seed * 97) % 1500 }] : [];
  const inSteps = [seed, random.between(0, steps.length - 1), steps.indexOf(online ? "sync" : "copy")]
    .slice(0, random.between(1, 3))
    .map((step) => ({
      step: steps[step % steps.length],
      call: random.between(0, 5),
      afterMs: random.pick([undefined, random.between(0, 80)]),
    }))
    .filter(({ step }) => verifies || !["verify", "census"].includes(step))
    .sort((a, b) => steps.indexOf(a.step) - steps.indexOf(b.step));
  return [...inCapture, ...inSteps];
}

function chooseEvents(random, { cosmos, jobs: [{ online }], count }) {
  return [
    "pause",
    "cancel",
    "primary steps down",
    ...(cosmos ? [] : ["target crashes"]),
    ...(online ? ["cutover"] : []),
  ]
    .filter(() => random.chance(0.35))
    .map((event) => ({ event, after: random.between(0, count) }));
}

/** Returns a list that collects what the scenario's `intercept` throws, since the proxy has no caller to throw to. */
function interceptRequests({ scenario, proxies, timeline }, statusOf) {
  const errors = [];
  for (const [at, end] of scenario.intercept ? ["source", "target"].entries() : []) {
    proxies[at].intercept(async (request) => {
      try {
        return await scenario.intercept({ ...request, end }, { statusOf, timeline });
      } catch (error) {
        errors.push(error);
      }
    });
  }
  return errors;
}

/** Waits until Blob Storage answers. Returns nothing if the job or its host is not there. */
async function readStatus(app, path) {
  for (; ; await sleep(50)) {
    const reply = await app?.request("GET", path).catch(() => undefined);
    if (reply?.status !== 503) return reply?.status === 200 ? reply.body : undefined;
  }
}

/** Returns each job's result, or nothing if the host was killed as planned. The host is gone afterwards. */
async function driveUntilKilled(app, trial) {
  const countKills = () => trial.timeline.faults().filter((fault) => fault.startsWith("killed")).length;
  const killsBefore = countKills();
  const drives = trial.scenario.jobs.map((job) => drive(app, job, trial));
  try {
    return await Promise.all(drives);
  } catch (error) {
    // A host notes its kill before it dies. Any other loss of the host is the product's fault.
    const lostHost = error instanceof TypeError && error.cause !== undefined;
    if (!lostHost || countKills() === killsBefore) throw error;
  } finally {
    await app.stop("SIGKILL");
    await Promise.allSettled(drives);
  }
}
