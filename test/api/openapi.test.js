// Checks the HTTP API against its OpenAPI document. The client validates every reply. Jobs run concurrently on shared
// servers.

import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { functionsOf, installCore } from "../../dist/local/host/core.js";
import { loadedAtStart } from "../deploy/app-modules.js";
import { series } from "../loads/world.js";
import { startStandIn } from "../stand-in/index.js";
import { fill } from "../support/data.js";
import { startPostgres } from "../support/postgres.js";
import { startApp, until } from "../support/product.js";
import { startRedis } from "../support/redis.js";
import { startServer } from "../support/world.js";
import { clientOf, document, operations, validatorOf } from "./openapi-client.js";

const answered = new Set();
let mongo, cosmos, sql, cache, app, call;

before(async () => {
  [mongo, sql, cache] = await Promise.all([startServer({ replicaSet: true }), startPostgres(), startRedis()]);
  cosmos = await startStandIn({ backendUri: mongo.uri, throttling: false, indexBuildMs: 50 });
  app = await startApp({ MONGO: mongo.uri, COSMOS: cosmos.uri, SQL: sql.uri, CACHE: cache.uri, ODD: "nonsense" });
  call = clientOf(app.url, answered);
});
after(async () => {
  await app?.stop();
  await cosmos?.stop();
  await Promise.all([mongo, sql, cache].map((server) => server?.stop()));
});

/** Fills the database `id`, and returns a job that copies it to `<id>_copy`. */
async function jobOf(id, { target, ...rest } = {}) {
  await fill(mongo.db(id).collection("c"), 20);
  const source = { connection: "MONGO", database: id };
  return { id, source, target: { connection: "MONGO", database: `${id}_copy`, ...target }, ...rest };
}

async function reaches(state, id) {
  const status = await until(async () => {
    // Constant polling would leave the host little time for the jobs.
    await sleep(200);
    const now = await call(200, `GET /migrations/${id}`);
    const isOnTheWay = now.state === "running" || (now.state === "syncing" && state !== "syncing");
    return !isOnTheWay && now;
  }, `${id} to be ${state}`);
  assert.equal(status.state, state, JSON.stringify(status));
  return status;
}

describe("replies conform to the OpenAPI document", { concurrency: true }, () => {
  test("for an online job that is syncing and then cut over", async () => {
    await call(202, "POST /migrations", await jobOf("live", { online: true }));
    assert.equal((await reaches("syncing", "live")).sync.changes, 0);
    await call(409, "POST /migrations", await jobOf("rival", { id: "live" }));
    assert.equal((await call(200, "POST /migrations/live/cutover?dryRun=true")).dryRun, true);
    assert.equal((await call(202, "POST /migrations/live/cutover?reverse=true")).request, "cutover");
    const { sync, reverse } = await reaches("succeeded", "live");
    assert.equal(sync.verified, true);
    await reaches("syncing", reverse);
    await call(202, "POST /migrations/live/rollback");
    await reaches("succeeded", reverse);
  });

  test("for a copy with rejects and differences, its verification and its retry", async () => {
    const job = await jobOf("strict");
    await mongo.db("strict_copy").createCollection("c", { validator: { number: { $gte: 2 } } });
    await call(202, "POST /migrations", job);
    const { verification, documents } = await reaches("incomplete", "strict");
    assert.deepEqual([documents.rejected, verification.examples.length], [2, 2]);
    for (const list of ["rejects", "differences"]) {
      assert.equal((await call(200, `GET /migrations/strict/${list}`)).items.length, 2);
      await call(400, `GET /migrations/strict/${list}?next=nonsense`);
    }
    await call(200, "GET /migrations/strict/plan");
    await call(200, "GET /migrations/strict/report");
    for (const verb of ["pause", "resume", "cancel", "cutover"]) await call(409, `POST /migrations/strict/${verb}`);
    assert.equal((await call(200, "POST /plans", job)).refusals[0].code, "target_not_empty");

    const check = await call(202, "POST /verifications", { ...job, verify: "count" });
    await call(202, "POST /migrations/strict/retry");
    await Promise.all([check.id, "strict"].map((id) => reaches("incomplete", id)));
  });

  test("for a repair that deletes extras", async () => {
    const job = await jobOf("extra");
    await mongo.db("extra_copy").collection("c").insertOne({});
    const { id } = await call(202, "POST /repairs?deleteExtras=true", job);
    assert.equal((await reaches("succeeded", id)).verification.deleted, 1);
  });

  test("for a boosted copy into Cosmos DB, and its plan", async () => {
    const target = { connection: "COSMOS", shardKey: "customer", throughput: 1000 };
    const job = await jobOf("metered", { target, mode: "append", boostRuPerSecond: 2000 });
    const { estimates, collections } = await call(200, "POST /plans", job);
    assert.deepEqual([estimates.boosted.ruPerSecond, collections[0].throughput.ruPerSecond], [2000, 1000]);
    await call(202, "POST /migrations", job);
    const { pace, nextSteps } = await reaches("succeeded", "metered");
    assert.ok(pace.requestUnits > 0 && nextSteps.length > 0);
    await call(409, "POST /migrations/metered/retry");
  });

  test("for a load from SQL into Redis, one that fails and one that is paused, resumed and cancelled", async () => {
    const load = (id, query) => ({
      id,
      source: { connection: "SQL", query },
      target: { connection: "CACHE", key: `${id}:{n}` },
    });
    assert.equal((await call(200, "POST /plans", load("cache", series(1, 20)))).target, "redis");
    await call(202, "POST /migrations", load("cache", series(1, 20)));
    await call(202, "POST /migrations", load("broken", series(1, 2000, "1 / (1900 - n) AS share")));

    // This job's query waits for the lock, so it is still extracting whenever it is asked.
    const holder = new pg.Client(sql.uri);
    await holder.connect();
    await holder.query("SELECT pg_advisory_lock(1)");
    const held = load("held", series(1, 20, "pg_advisory_xact_lock_shared(1)::text AS nothing"));
    assert.equal((await call(202, "POST /migrations", held)).extraction.rows, 0);
    await call(409, "GET /migrations/held/plan");
    assert.deepEqual((await call(200, "PATCH /migrations/held", { maxMBPerSecond: 5 })).limits, { maxMBPerSecond: 5 });
    await call(400, "PATCH /migrations/held", { mode: "append" });
    assert.equal((await call(202, "POST /migrations/held/pause")).request, "pause");
    for (const verb of ["resume", "cancel"]) await call(202, `POST /migrations/held/${verb}`);
    await holder.end();
    await reaches("cancelled", "held");
    assert.equal((await reaches("succeeded", "cache")).documents.copied, 20);
    assert.match((await reaches("failed", "broken")).error.message, /division by zero/);
  });

  test("for a load into Cosmos DB that finds a row there already", async () => {
    const target = { connection: "COSMOS", database: "again", collection: "rows", id: "{n}" };
    const job = { id: "again", source: { connection: "SQL", query: series(1, 20) }, target, mode: "overwrite" };
    await mongo.db("again").collection("rows").insertOne({ _id: "1", n: 1, name: "row 1" });
    await call(202, "POST /migrations", job);
    assert.equal((await reaches("succeeded", "again")).documents.unchanged, 1);
  });

  test("for a schedule, from adding it to removing it", async () => {
    const job = await jobOf("yearly", { mode: "overwrite", schedule: "@yearly", target: { writeConcern: 1 } });
    job.source.filter = { number: { $lt: 5 } };
    await call(201, "POST /schedules", job);
    await call(200, "POST /schedules", { ...job, schedule: { cron: "0 0 1 1 *", timeZone: "Asia/Tokyo" } });
    await call(409, "POST /schedules", { ...job, mode: "append" });
    assert.equal((await call(200, "POST /schedules/yearly/pause")).nextRunAt, null);
    await call(200, "POST /schedules/yearly/resume");
    await call(202, "POST /schedules/yearly/run");
    await reaches("succeeded", "yearly");
    assert.equal((await call(200, "GET /schedules/yearly")).runs[0].verification.checked, 5);
    assert.equal((await call(200, "GET /schedules")).length, 1);
    await call(200, "DELETE /schedules/yearly");
  });

  test("for a job's runs, its removal, pruning, metrics and health", async () => {
    await call(202, "POST /migrations", await jobOf("gone"));
    await reaches("succeeded", "gone");
    assert.equal((await call(200, "GET /migrations/gone/runs"))[0].attempts.length, 1);
    assert.equal((await call(200, "DELETE /migrations/gone")).removed, true);
    assert.deepEqual((await call(200, "DELETE /migrations?olderThan=30d")).removed, []);
    await call(400, "DELETE /migrations");
    await call(200, "GET /metrics");
    assert.equal((await call(200, "GET /health")).status, "ok");
  });

  test("for the check of a target", async () => {
    assert.ok((await call(200, "POST /checks", { connection: "MONGO" })).results.length > 0);
  });

  test("for connections and what they hold", async () => {
    const engines = (await call(200, "GET /connections")).map(({ engine }) => engine);
    assert.deepEqual(engines, ["redis", "mongodb", "mongodb", null, "postgresql"]);
    await jobOf("listed");
    assert.ok((await call(200, "GET /connections/MONGO/databases")).some(({ name }) => name === "listed"));
    assert.equal((await call(200, "GET /connections/MONGO/databases/listed/collections")).length, 1);
    for (const path of ["databases", "databases/listed/collections"]) {
      await call(400, `GET /connections/SQL/${path}`);
      await call(422, `GET /connections/ODD/${path}`);
    }
  });

  test("for the assessment of a source, and a plan with queries", async () => {
    const job = await jobOf("assessed");
    assert.equal((await call(200, "POST /assessments", { source: job.source, profiler: true })).targets.length, 4);
    assert.ok((await call(200, "POST /plans", { job, profiler: true })).workload);
  });

  test("for bad jobs and unknown ids, on every route that takes one", async () => {
    const odd = { source: { connection: "ODD" }, target: { connection: "MONGO" }, mode: "append", schedule: "@yearly" };
    for (const { method, path, requestBody } of operations) {
      const limits = method === "PATCH" ? { maxMBPerSecond: 1 } : undefined;
      if (path.includes("{id}")) await call(404, `${method} ${path.replace("{id}", "nothing")}`, limits);
      if (!requestBody || limits) continue;
      const route = `${method} ${path}`;
      assert.equal((await call(400, route, "{")).code, "invalid_json");
      const takesJob = path !== "/assessments" && path !== "/checks";
      assert.equal((await call(400, route, {})).code, takesJob ? "invalid_job" : "invalid_request");
      await call(413, route, " ".repeat(4 * 1024 * 1024 + 1));
      if (path !== "/schedules")
        await call(422, route, { "/assessments": { source: odd.source }, "/checks": odd.source }[path] ?? odd);
    }
    await call(403, "GET /migrations", undefined, { origin: "http://localhost" });
  });

  test("for the dashboard's files and the document itself, which is the committed one", async () => {
    for (const { path } of operations.filter(({ path }) => path.startsWith("/dashboard")))
      await call(200, `GET ${path}`);
    assert.deepEqual(await call(200, "GET /openapi.json"), document, "schemas/ is stale: npm run schemas");
  });
});

test("every operation has been called successfully, the job list last", async () => {
  assert.ok((await call(200, "GET /migrations")).length > 5);
  assert.deepEqual([...answered].sort(), operations.map(({ operationId }) => operationId).sort());
});

async function httpFunctions() {
  installCore();
  await import("../../dist/functions/index.js");
  return functionsOf("httpTrigger");
}

test("every route needs the function key, except the dashboard's page and its files", async () => {
  const open = (await httpFunctions()).filter(({ trigger }) => trigger.authLevel !== "function");
  assert.deepEqual(open.map(({ trigger }) => `${trigger.methods} ${trigger.route}`).sort(), [
    "GET dashboard",
    "GET dashboard/dashboard.css",
    "GET dashboard/dashboard.js",
    "GET dashboard/icon.svg",
  ]);
});

test("the document has exactly the app's HTTP functions, with their methods, paths and key requirement", async () => {
  const registered = (await httpFunctions()).map(
    ({ name, trigger }) => `${name} ${trigger.methods} /${trigger.route} ${trigger.authLevel}`,
  );
  const documented = operations.map(({ operationId, method, path, security = document.security }) => {
    const keyed = security.some((scheme) => "functionKey" in scheme);
    return `${operationId} ${method} ${path} ${keyed ? "function" : "anonymous"}`;
  });
  assert.deepEqual(documented.sort(), registered.sort());
});

test("the published schemas accept fields from a later release, which these tests' validator rejects", async () => {
  const status = await call(200, "GET /migrations/cache");
  const later = { ...status, documents: { ...status.documents, skipped: 0 } };
  const schema = { $ref: "#/components/schemas/Status" };
  assert.deepEqual(validatorOf({ closed: false })(schema, later), []);
  assert.equal(validatorOf({ closed: true })(schema, later)[0].params.additionalProperty, "skipped");
  const isRequest = (name) => /^(Job|LimitChanges|\w+Request)$/.test(name);
  const replies = Object.entries(document.components.schemas).filter(([name]) => !isRequest(name));
  assert.doesNotMatch(JSON.stringify(replies), /"additionalProperties":false/);
});

test("the browser loads no zod, and neither the command line nor the app starts with the reply schemas", async () => {
  const isSchema = ([path, imports]) => path === "zod" || (path.includes("/replies/") && imports.includes("zod"));
  const loadedBy = async (entry) => [...(await loadedAtStart(entry))].filter(isSchema).map(([path]) => path);
  assert.ok((await loadedBy("dist/functions/openapi.js")).includes("dist/model/replies/status.js"));
  assert.deepEqual(await loadedBy("src/web/browser/main.ts"), []);
  assert.deepEqual(await loadedBy("dist/cli/main.js"), ["zod"]);
  assert.deepEqual(await loadedBy("dist/functions/index.js"), ["zod"]);
});
