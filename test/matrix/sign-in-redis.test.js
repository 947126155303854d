// Loads into Redis with a token, through Sentinel, and behind a proxy that hides a cluster. All servers are real.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { after, test } from "node:test";
import { Redis } from "ioredis";
import {
  assertKeepsNoSecret,
  assertRefused,
  injectedCredential,
  OBJECT_ID,
  tokenNamed,
} from "../sign-in/credential.js";
import { makeCertificates } from "../support/certificates.js";
import { freePort, HOST, serverFolder, startServer } from "../support/database-process.js";
import { startApp, until } from "../support/product.js";
import { findProgram } from "../support/programs.js";
import { REDIS_PASSWORD, startRedis, startRedisCluster } from "../support/redis.js";
import { startServer as startMongo } from "../support/world.js";

const [certificates, credential] = [makeCertificates(), injectedCredential()];
const REPLICATING = ["--masterauth", REDIS_PASSWORD, "--repl-diskless-sync-delay", "0"];
const [mongo, cluster, sharded, primary, replica, secured] = await Promise.all([
  startMongo(),
  startRedisCluster({ tls: certificates }),
  startRedis({ args: ["--cluster-enabled", "yes"] }),
  startRedis({ args: REPLICATING }),
  startRedis({ args: REPLICATING }),
  startRedis({ tls: certificates }),
]);
await sharded.client.call("cluster", "addslotsrange", 0, 16_383);
await replica.client.replicaof(HOST, primary.port);
await until(async () => /state=online/.test(await primary.client.info("replication")), "the replica");

async function startSentinel() {
  const home = await serverFolder("sentinel", { asNobody: false });
  const file = join(home.folder, "sentinel.conf");
  writeFileSync(file, `sentinel monitor main ${HOST} ${primary.port} 1\nsentinel auth-pass main ${REDIS_PASSWORD}\n`);
  const server = await startServer(home, {
    program: findProgram("redis"),
    args: (port) => [file, "--sentinel", "--bind", HOST, "--port", `${port}`],
    ready: /\+slave /,
    signals: { halt: "SIGTERM", crash: "SIGKILL" },
  });
  return { ...server, client: new Redis({ host: HOST, port: server.port, protocol: 2, enableReadyCheck: false }) };
}
const sentinel = await startSentinel();

const SENTINEL_PASSWORD = "s3ntinel-only";
/** It takes only TLS, and has a password that its primary lacks. */
async function startSecuredSentinel() {
  const home = await serverFolder("sentinel", { asNobody: false });
  const file = join(home.folder, "sentinel.conf");
  const settings = [
    `sentinel monitor main ${HOST} ${secured.port} 1`,
    `sentinel auth-pass main ${REDIS_PASSWORD}`,
    `requirepass ${SENTINEL_PASSWORD}`,
    `tls-key-file ${certificates.key}`,
    `tls-cert-file ${certificates.certificate}`,
    `tls-ca-cert-file ${certificates.ca}`,
    "tls-auth-clients no",
    "tls-replication yes",
  ];
  writeFileSync(file, `${settings.join("\n")}\n`);
  return startServer(home, {
    program: findProgram("redis"),
    args: (port) => [file, "--sentinel", "--bind", HOST, "--port", "0", "--tls-port", `${port}`],
    ready: /\+monitor /,
    signals: { halt: "SIGTERM", crash: "SIGKILL" },
  });
}
const securedSentinel = await startSecuredSentinel();

/** Connections that the proxy has given up. As with a firewall, the client learns of it when it next sends. */
const [accepted, forgotten] = [new Set(), new WeakSet()];

/** As Redis Enterprise's proxy does, it knows no CLUSTER command, while its keys are still in slots. */
const proxy = createServer((client) => {
  const backend = connect(sharded.port, HOST);
  for (const [one, other] of [
    [client, backend],
    [backend, client],
  ])
    one.on("error", () => {}).on("close", () => other.destroy());
  accepted.add(client);
  client.on("data", (data) => {
    if (forgotten.has(client)) client.resetAndDestroy();
    else backend.write(data.toString("latin1").replace("\r\ncluster\r\n", "\r\nunknown\r\n"), "latin1");
  });
  backend.pipe(client);
});
await once(proxy.listen(0, HOST), "listening");

const login = `:${encodeURIComponent(REDIS_PASSWORD)}@`;
const overTls = `rediss+sentinel://${login}${HOST}:${securedSentinel.port}/main`;
const app = await startApp(
  {
    SOURCE: mongo.productUri,
    ENTRA: `${HOST}:${cluster.nodes[0].port},authentication=ActiveDirectoryDefault,tlsCAFile=${certificates.ca}`,
    HIDDEN: `redis://${login}${HOST}:${proxy.address().port}`,
    HIDDEN_TOO: `redis://${login}${HOST}:${proxy.address().port}`,
    // Nothing listens at the first Sentinel's port.
    SENTINELS: `redis+sentinel://${login}${HOST}:${await freePort()},${HOST}:${sentinel.port}/main/0`,
    UNNAMED: `redis://${login}${HOST}:${sentinel.port}`,
    SECURED: `${overTls}?tlsCAFile=${certificates.ca}&sentinelPassword=${SENTINEL_PASSWORD}`,
    NO_SENTINEL_PASSWORD: `${overTls}?tlsCAFile=${certificates.ca}`,
    UNTRUSTED: `${overTls}?sentinelPassword=${SENTINEL_PASSWORD}`,
    MISNAMED: `${HOST}:${sentinel.port},serviceName=other,password=${REDIS_PASSWORD}`,
  },
  { env: credential.env },
);
after(async () => {
  await app.stop();
  proxy.close();
  sentinel.client.disconnect();
  await Promise.all(
    [mongo, cluster, sharded, primary, replica, sentinel, secured, securedSentinel].map((server) => server.stop()),
  );
});

const rows = mongo.db("shop").collection("rows");
await rows.insertMany(Array.from({ length: 40 }, (_, _id) => ({ _id })));
const job = (connection, prefix) => ({
  source: { connection: "SOURCE", database: "shop", collection: "rows" },
  target: { connection, key: `${prefix}:{_id}` },
  mode: "overwrite",
});
async function load(connection, prefix) {
  const status = await app.run(job(connection, prefix));
  assert.equal(status.state, "succeeded", JSON.stringify(status));
}
const count = async (client, prefix) => (await client.keys(`${prefix}:*`)).length;

test("a token signs in as its object id, and is renewed on every node of a cluster", async () => {
  const onNodes = (work) => Promise.all(cluster.client.nodes("master").map(work));
  const accept = (...names) =>
    onNodes((node) =>
      node.acl("SETUSER", OBJECT_ID, "on", "resetpass", "~*", "+@all", ...names.map((name) => `>${tokenNamed(name)}`)),
    );
  await assertRefused(app, job("ENTRA", "a"), "authentication_failed", /refused the Microsoft Entra token/);
  await accept("first", "second");
  await load("ENTRA", "a");
  assert.equal(credential.requests()[0].scope, "https://redis.azure.com/.default");

  const signedIn = async (node) =>
    (await node.client("LIST")).split("\n").filter((line) => line.includes(`user=${OBJECT_ID}`));
  const ids = () => onNodes(async (node) => (await signedIn(node)).map((line) => line.split(" ")[0]));
  const before = await ids();
  await accept("second");
  credential.give("second");
  const isRenewed = async (node) => (await signedIn(node)).some((line) => line.includes("cmd=auth"));
  await until(async () => (await onNodes(isRenewed)).every(Boolean), "AUTH on every node");
  await load("ENTRA", "b");
  assert.deepEqual(await ids(), before);
  assert.equal(
    (await onNodes((node) => count(node, "b"))).reduce((sum, keys) => sum + keys),
    40,
  );
});

test("a Sentinel leads to its primary, also after a failover that the old primary has not heard of", async () => {
  await load("UNNAMED", "a");
  await load("SENTINELS", "b");
  assert.deepEqual([await count(primary.client, "a"), await count(primary.client, "b")], [40, 40]);
  await assertRefused(app, job("MISNAMED", "c"), "invalid_connection", /monitors "main", and not "other"/);

  await replica.client.replicaof("NO", "ONE");
  await sentinel.client.call("sentinel", "remove", "main");
  await sentinel.client.call("sentinel", "monitor", "main", HOST, replica.port, 1);
  await load("SENTINELS", "c");
  assert.deepEqual([await count(primary.client, "c"), await count(replica.client, "c")], [0, 40]);
});

test("an endpoint that hides its cluster and answers CROSSSLOT is written, verified and swept", async () => {
  await until(async () => /state:ok/.test(await sharded.client.cluster("INFO")), "the cluster");
  await load("HIDDEN", "a");
  assert.match(await sharded.client.info("errorstats"), /CROSSSLOT/);
  await rows.deleteMany({ _id: { $gte: 30 } });
  // Another connection has to find out again.
  await load("HIDDEN_TOO", "a");
  assert.equal(await count(sharded.client, "a"), 30);
});

test("a connection that was closed while idle does not fail the next job", async () => {
  await load("HIDDEN", "d");
  for (const client of accepted) forgotten.add(client);
  await load("HIDDEN", "e");
  assert.equal(await count(sharded.client, "e"), await rows.countDocuments());
});

test("a Sentinel with TLS and a password of its own leads to its primary", async (t) => {
  await load("SECURED", "a");
  const tls = { ca: readFileSync(certificates.ca) };
  const client = new Redis({ host: HOST, port: secured.port, password: REDIS_PASSWORD, protocol: 2, tls });
  t.after(() => client.disconnect());
  assert.equal(await count(client, "a"), await rows.countDocuments());
  await assertRefused(app, job("NO_SENTINEL_PASSWORD", "b"), "authentication_failed", /Add sentinelPassword/);
  await assertRefused(app, job("UNTRUSTED", "b"), "untrusted_certificate", /tlsCAFile/);
});

test("no token is logged or stored", async () => {
  await app.stop();
  assert.ok(!(app.output.stdout + app.output.stderr).includes(SENTINEL_PASSWORD));
  assertKeepsNoSecret(app);
});
