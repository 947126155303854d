// One host against four on the real Durable extension, a host that joins in mid-job, and the limits over four hosts.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { BSON } from "mongodb";
import { sum } from "../../dist/model/sum.js";
import { buildProjects } from "../engine/dotnet.js";
import { currentBuild } from "../engine/rig/builds.js";
import { historiesIn } from "../engine/rig/histories.js";
import { startHub } from "../engine/rig/hub.js";
import { activities } from "../engine/rig/migration.js";
import { fill, orderId } from "../support/data.js";
import { scratchFolder, until } from "../support/product.js";
import { SLOW, startSlowReads } from "../support/slow-reads.js";
import { jobsOn, startServer } from "../support/world.js";
import { startDelay } from "./delay.js";
import { reportTarget } from "./measure.js";

const HOSTS = 4;
const ACTIVITIES_PER_HOST = 2;
const ROUND_TRIP_MS = 200;
const DOCUMENTS = 32_000;
const COLD_DOCUMENTS = 20_000;
/** Small batches leave the round trips as a lane's only limit. */
const BOUND_BY_LATENCY = { verify: "none", maxBatchSize: 25 };
const TARGET_SPEEDUP = 3.2;
const LIMITED_DOCUMENTS = 15_000;
const LIMIT_WINDOW_SECONDS = 10;
const JOB_TIMEOUT_MS = 10 * 60_000;

const documentFor = (number) => ({ _id: orderId(number), counted: SLOW, text: "x".repeat(941) });
const DOCUMENT_BYTES = BSON.calculateObjectSize(documentFor(0));

const SCENARIOS = { speed, cold, limited };

export async function benchScaleOut({ words }) {
  buildProjects();
  const app = withFewActivities(await currentBuild());
  for (const [name, scenario] of Object.entries(SCENARIOS)) {
    if (words.length > 0 && !words.includes(name)) continue;
    const world = await startWorld(app);
    await scenario(world).finally(world.stop);
  }
}

async function speed({ fillSource, addHosts, begin }) {
  const [, [first]] = await Promise.all([fillSource(DOCUMENTS), addHosts(1)]);
  const one = await (await begin("one", BOUND_BY_LATENCY)).ended();

  // During this job the hosts also share out the task hub's partitions, which delays orchestrators.
  const joined = await begin("joined", BOUND_BY_LATENCY);
  await first.when("joined", ({ documents }) => documents.copied > 0);
  const late = await addHosts(HOSTS - 1);
  await joined.ended();
  const four = await (await begin("four", BOUND_BY_LATENCY)).ended();
  console.table({ "1 host": timesOf(one), [`${HOSTS} hosts`]: timesOf(four) });
  const gigabytes = (DOCUMENTS * DOCUMENT_BYTES) / 1e9;
  console.table(
    Object.fromEntries(
      Object.entries(four.counts).map(([what, count]) => [
        what,
        {
          "1 host, for each GB": Math.round(one.counts[what] / gigabytes),
          [`${HOSTS} hosts, for each GB`]: Math.round(count / gigabytes),
          "for each host and second": Number((count / HOSTS / four.wholeSeconds).toFixed(2)),
        },
      ]),
    ),
  );
  reportSpeedup("hosts", one, four);
  for (const host of late) {
    // A lane that finds no work ends at once.
    const [began, ended] = ["began", "ended"].map((at) => activities(host.calls(), "joined", "copyRange", at));
    const [waited, worked] = [began[0]?.at - host.calls()[0].at, ended.at(-1)?.at - began[0]?.at].map(inSeconds);
    reportTarget(`a host that joined had a lane ${waited} s after its start, and copied for ${worked} s`, worked > 2);
  }
}

/** The second job is sent as soon as the hosts have started, before they have shared out the task hub's partitions. */
async function cold({ fillSource, addHosts, begin }) {
  await Promise.all([fillSource(COLD_DOCUMENTS), addHosts(1)]);
  const one = await (await begin("one", BOUND_BY_LATENCY)).ended();
  await addHosts(HOSTS - 1);
  reportSpeedup("hosts that have just started", one, await (await begin("four", BOUND_BY_LATENCY)).ended());
}

function reportSpeedup(hosts, one, four) {
  const speedup = one.seconds("copyRange") / four.seconds("copyRange");
  reportTarget(
    `${HOSTS} ${hosts} copy ${speedup.toFixed(2)} times as fast as one (at least ${TARGET_SPEEDUP})`,
    speedup >= TARGET_SPEEDUP,
  );
}

async function limited({ fillSource, addHosts, begin, reads }) {
  const [, hosts] = await Promise.all([fillSource(LIMITED_DOCUMENTS), addHosts(HOSTS)]);
  for (const [field, limit, documentsPerSecond] of [
    ["maxDocumentsPerSecond", 1000, 1000],
    ["maxMBPerSecond", 0.8, 0.8e6 / DOCUMENT_BYTES],
  ]) {
    const id = field.toLowerCase();
    const run = await (await begin(id, { [field]: limit })).ended();
    for (const step of ["copyRange", "verifyRange"]) {
      const [from, to] = run.span(step);
      const served = reads().filter(({ at }) => at >= from && at <= to);
      const shareOf = (some, seconds) => sum(some, ({ documents }) => documents) / seconds / documentsPerSecond;
      const windowFrom = (start) => served.filter(({ at }) => at >= start && at < start + LIMIT_WINDOW_SECONDS * 1000);
      const busiest = Math.max(...served.map(({ at }) => shareOf(windowFrom(at), LIMIT_WINDOW_SECONDS)));
      const mean = shareOf(served, (served.at(-1).at - served[0].at) / 1000);
      const used = hosts.filter((host) => activities(host.calls(), id, step).length > 0).length;
      reportTarget(
        `${field}, ${step} on ${used} hosts: ${percent(mean)} of it (90 to 110), ${percent(busiest)} in the busiest ${LIMIT_WINDOW_SECONDS} s`,
        used > 1 && mean >= 0.9 && Math.max(mean, busiest) <= 1.1,
      );
    }
  }
}

const percent = (share) => `${(share * 100).toFixed(1)}%`;
const inSeconds = (ms) => Number((ms / 1000).toFixed(1));
const timesOf = (run) => ({
  "copy step s": run.seconds("copyRange"),
  "whole job s": run.wholeSeconds,
  "calls began at s": run.offsets("copyRange", "began").join(" "),
  "calls ended at s": run.offsets("copyRange", "ended").join(" "),
});

function withFewActivities(app) {
  const settings = JSON.parse(readFileSync(app.hostJson, "utf8"));
  settings.extensions.durableTask.maxConcurrentActivityFunctions = ACTIVITIES_PER_HOST;
  const hostJson = join(scratchFolder(), "host.json");
  writeFileSync(hostJson, JSON.stringify(settings));
  return { ...app, hostJson };
}

function kindOf({ service, method, path }) {
  if (service !== "Blob") return `${service} requests`;
  const what = decodeURIComponent(path).includes("/leases/") ? "Lease blob" : "Other blob";
  return `${what} ${method === "GET" || method === "HEAD" ? "reads" : "writes"}`;
}

async function startWorld(app) {
  const [source, target] = await Promise.all([startServer({ cacheGB: 0.25 }), startServer({ cacheGB: 0.25 })]);
  const portOf = ({ uri }) => Number(new URL(uri).port);
  const counter = await startSlowReads(portOf(source));
  const [from, to] = await Promise.all([counter, target].map((end) => startDelay(portOf(end), ROUND_TRIP_MS)));
  let counts = {};
  const hub = await startHub(
    { SOURCE: from.uri, TARGET: to.uri },
    {
      app,
      env: { COSMOFERRY_NO_TIMERS: "true" },
      onRequest(request) {
        counts[kindOf(request)] = (counts[kindOf(request)] ?? 0) + 1;
      },
    },
  );
  const hosts = [];

  /** Nothing asks for the job's status while it runs, since that would be counted too. */
  async function begin(id, settings) {
    await target.db("shop").dropDatabase();
    counts = {};
    const sentAt = Date.now();
    await hosts[0].start(jobsOn("shop", "TARGET")({ id, concurrency: HOSTS * ACTIVITIES_PER_HOST, ...settings }));
    const times = (name, moment) => activities(hub.calls(), id, name, moment).map(({ at }) => at);
    const span = (name) => [Math.min(...times(name, "began")), Math.max(...times(name, "ended"))];
    async function ended() {
      await until(
        () => sleep(1000).then(() => times("settleJob", "ended").length > 0),
        "the job's end",
        JOB_TIMEOUT_MS,
      );
      const requests = { ...counts };
      const { state, documents } = await hosts[0].settled(id);
      const [expected, found] = await Promise.all(
        [source, target].map((server) => server.db("shop").collection("c").countDocuments()),
      );
      assert.deepEqual([state, documents.copied, found], ["succeeded", expected, expected]);
      const histories = historiesIn(hub.calls()).filter(({ trigger }) => trigger.instanceId.startsWith(`${id}-`));
      return {
        span,
        offsets: (name, moment) =>
          times(name, moment)
            .map((at) => Math.round((at - span(name)[0]) / 1000))
            .sort((a, b) => a - b),
        seconds: (name) => inSeconds(span(name)[1] - span(name)[0]),
        wholeSeconds: inSeconds(span("settleJob")[1] - sentAt),
        counts: { ...requests, "History events": sum(histories, ({ trigger }) => trigger.history.length) },
      };
    }
    return { ended };
  }

  return {
    begin,
    fillSource: (count) => fill(source.db("shop").collection("c"), count, documentFor),
    async addHosts(count) {
      const added = await Promise.all(Array.from({ length: count }, () => hub.add()));
      hosts.push(...added);
      return added;
    },
    /** The source's replies, with their times in epoch milliseconds. */
    reads: () => counter.served.map(({ at, documents }) => ({ at: performance.timeOrigin + at, documents })),
    async stop() {
      await hub.stop();
      for (const proxy of [from, to, counter]) proxy.stop();
      await Promise.all([source.stop(), target.stop()]);
    },
  };
}
