// Requests that arrive while an orchestration is being created. The Durable extension takes a while to create one, and
// can fail to. Here the embedded host's engine sits behind an endpoint that delays or fails on demand.

import assert from "node:assert/strict";
import { setMaxListeners } from "node:events";
import { after, test } from "node:test";
import { closeClients } from "../../dist/connectors/mongodb/connection/client.js";
import { dispatchTo } from "../../dist/local/durable/activities.js";
import { Engine } from "../../dist/local/durable/engine.js";
import { clientBinding, serveRpc } from "../../dist/local/durable/rpc.js";
import { functionsOf, installCore } from "../../dist/local/host/core.js";
import { serveHttpTrigger } from "../../dist/local/host/http-trigger.js";
import { parseTarget } from "../../dist/local/host/request.js";
import { Routes } from "../../dist/local/host/routes.js";
import { Worker } from "../../dist/local/host/worker.js";
import { serveOnLoopback } from "../../dist/local/loopback.js";
import { useStore } from "../../dist/state/container.js";
import { FileStore } from "../../dist/state/file-store/file-store.js";
import { assertSameDocuments, fill } from "../support/data.js";
import { holdInserts } from "../support/hold.js";
import { clientOf, connectionSettings, scratchFolder, until } from "../support/product.js";
import { startServer } from "../support/world.js";

const [server, store] = await Promise.all([startServer(), FileStore.open(scratchFolder())]);
Object.assign(process.env, connectionSettings({ HERE: server.uri }));
useStore(store);
installCore();
await import("../../dist/functions/index.js");

const stopping = new AbortController();
setMaxListeners(0, stopping.signal);
const worker = new Worker({
  log() {},
  functionTimeoutMs: 600_000,
  clientBinding: () => clientBinding(`${extension.url}/`),
  stopped: stopping.signal,
});
const limits = { maxConcurrentActivities: 8, maxConcurrentOrchestrators: 4 };
const engine = new Engine(worker, dispatchTo(worker), limits, stopping.signal);
/** Called first for each request to the extension, and may answer it. */
let intercept;
const extension = await serveOnLoopback(0, async (request, response) => {
  await intercept?.(request, response);
  if (!response.writableEnded) await serveRpc(engine, parseTarget(request).path, request, response);
});
const routes = new Routes(functionsOf("httpTrigger"));
const api = await serveOnLoopback(0, (request, response) =>
  serveHttpTrigger({ routes, worker }, parseTarget(request), request, response),
);
const app = clientOf(api.url);
after(async () => {
  stopping.abort();
  await Promise.all([api.close(), extension.close(), closeClients()]);
  await Promise.all([store.close(), server.stop()]);
});

let jobs = 0;

/** A job whose writes block at the gate, so that it cannot end before the test has checked it. */
async function setUp(t) {
  const id = `job${++jobs}`;
  const [from, to] = [id, `${id}-copy`].map((name) => server.db(name).collection("c"));
  await fill(from, 10);
  const gate = await holdInserts(t, server, to, { after: 0 });
  t.after(() => {
    intercept = undefined;
  });
  const job = { id, source: { connection: "HERE", database: id }, target: { connection: "HERE", database: to.dbName } };
  async function assertCopied(attempt) {
    await gate.open();
    const status = await app.settled(id);
    assert.deepEqual([status.state, status.attempt], ["succeeded", attempt]);
    await assertSameDocuments(from, to);
    return status;
  }
  return { id, job, assertCopied };
}

/** Submits the job, and delays creating its orchestration until `other` has queried it and found none. */
async function whileStarting(job, other) {
  let [starts, statusChecks] = [0, 0];
  intercept = async ({ method, url }, response) => {
    if (url.includes("alarm")) return;
    if (method === "GET") response.on("finish", () => statusChecks++);
    else if (++starts === 1) await until(() => statusChecks > 0, "the other request to ask");
  };
  const first = app.post("migrations", job);
  await until(() => starts > 0, "the start");
  const replies = await Promise.all([first, other()]);
  assert.equal(starts, 1);
  return replies;
}

test("the same job, sent while its orchestration is being created, joins that run", async (t) => {
  const { job, assertCopied } = await setUp(t);
  const replies = await whileStarting(job, () => app.post("migrations", job));
  const { startedAt } = await assertCopied(1);
  for (const { status, body } of replies) assert.deepEqual([status, body.startedAt], [202, startedAt]);
});

test("a resume sent while the orchestration is being created joins that run", async (t) => {
  const { id, job, assertCopied } = await setUp(t);
  const [, { status }] = await whileStarting(job, () => app.post(`migrations/${id}/resume`));
  assert.equal(status, 202);
  await assertCopied(1);
});

for (const [code, change] of Object.entries({ id_in_use: { mode: "overwrite" }, collection_in_use: { id: "other" } })) {
  test(`another job sent while the orchestration is being created is refused as ${code}`, async (t) => {
    const { job, assertCopied } = await setUp(t);
    const [, { body }] = await whileStarting(job, () => app.post("migrations", { ...job, ...change }));
    assert.equal(body.code, code);
    await assertCopied(1);
  });
}

test("when the extension fails or hangs up the reply is 503, and the job can be sent again at once", async (t) => {
  const { id, job, assertCopied } = await setUp(t);
  const refuse = (_, response) => response.writeHead(500).end("sig=secret");
  const hangUp = (_, response) => response.destroy().end();
  for (intercept of [refuse, hangUp]) {
    for (const { status, body } of [await app.post("migrations", job), await app.request("GET", `migrations/${id}`)]) {
      assert.deepEqual([status, body.code], [503, "storage_unavailable"]);
      assert.doesNotMatch(body.detail, /secret/);
    }
  }
  intercept = undefined;
  assert.equal((await app.get(`migrations/${id}`)).error.code, "interrupted");
  await app.start(job);
  await assertCopied(1);
});
