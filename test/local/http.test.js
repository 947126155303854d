import assert from "node:assert/strict";
import { after, test } from "node:test";
import { app } from "@azure/functions";
import { Routes } from "../../dist/local/host/routes.js";
import { startLocal } from "../../dist/local/index.js";
import { loadApp, send, tempDir } from "./fixtures/support.js";

const MIRROR = "/api/mirror/a/and/b";

const logs = [];
const host = await startLocal({ stateDir: tempDir(), loadApp, log: (entry) => logs.push(entry) });
const port = Number(new URL(host.url).port);
after(host.stop);

async function assertProblem(status, path, options) {
  const reply = await send(host.url, path, options);
  assert.equal(reply.status, status, JSON.stringify([path, options]));
  assert.equal(reply.headers["content-type"], "application/problem+json");
  assert.equal(JSON.parse(reply.body).status, status);
  return reply;
}

test("a function gets route parameters, the query and the raw body, and sets the whole reply", async () => {
  const body = Buffer.from([0xff, 0xfe, 0x7b, 0x00]);
  const reply = await send(host.url, "/API/Mirror/Caf%C3%A9/and/x%20y/?q=1%262&empty=", { method: "PUT", body });
  assert.deepEqual([reply.status, reply.headers.location], [201, "/there"]);
  assert.deepEqual(JSON.parse(reply.body), {
    params: { first: "Café", second: "x y" },
    query: { q: "1&2", empty: "" },
    body: "fffe7b00",
  });
  assert.deepEqual(logs.at(-1), { level: "warning", functionName: "mirror", message: "mirroring Café" });
});

test("a foreign Host or Origin is refused before any function runs", async () => {
  const logged = logs.length;
  for (const name of [`site.test:${port}`, `127.0.0.1.site.test:${port}`, `127.0.0.1:${port + 1}`, "localhost"]) {
    await assertProblem(403, MIRROR, { headers: { host: name } });
  }
  for (const origin of ["null", "", "http://site.test", `http://127.0.0.1:${port + 1}`, `https://127.0.0.1:${port}`]) {
    await assertProblem(403, MIRROR, { headers: { origin } });
  }
  assert.equal(logs.length, logged);
});

test("the host's own pages are served under both of its names", async () => {
  for (const name of [`127.0.0.1:${port}`, `localhost:${port}`]) {
    assert.equal((await send(host.url, MIRROR, { headers: { host: name, origin: `http://${name}` } })).status, 201);
  }
});

test("requests that no function can take get a problem", async () => {
  await assertProblem(404, "/api/nothing");
  await assertProblem(404, "/api/mirror//and/b");
  await assertProblem(400, "/api/mirror/%E0/and/b");
  await assertProblem(414, `${MIRROR}?q=${"x".repeat(5000)}`);
  await assertProblem(413, MIRROR, { method: "PUT", headers: { "content-length": 200_000_000 } });
  assert.equal((await assertProblem(405, MIRROR, { method: "DELETE" })).headers.allow, "GET, PUT");
});

test("the Durable client's routes are not where Azure has them", async () => {
  await assertProblem(404, "/durabletask/orchestrators/steps", { method: "POST" });
  await assertProblem(404, "/orchestrators/steps", { method: "POST" });
});

test("a function's error goes to the log and not to the caller", async () => {
  const reply = await assertProblem(500, "/api/crash");
  assert.doesNotMatch(reply.body, /secret|app\.js/);
  assert.match(logs.at(-1).message, /a secret/);
});

test("what the host cannot run is refused when it is registered", () => {
  assert.throws(() => app.storageQueue("queue", { queueName: "q", connection: "c", handler() {} }), /queueTrigger/);
  assert.throws(() => app.http("Mirror", { handler() {} }), /Two functions/);
  const routes = (...templates) =>
    new Routes(templates.map((route) => ({ name: route, trigger: { route, methods: ["GET"] } })));
  assert.throws(() => routes("jobs/{id:int}"), /does not support the route/);
  assert.throws(() => routes("jobs/{id}", "jobs/all"), /overlapping/);
  assert.throws(() => routes("administration"), /reserves/);
});
