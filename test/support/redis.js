// Starts a temporary Redis server or cluster for tests.

import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { Cluster, Redis } from "ioredis";
import { HOST, serverFolder, startServer } from "./database-process.js";
import { until } from "./product.js";
import { findProgram } from "./programs.js";

export const REDIS_PASSWORD = "r3dis+s3cret=";

/** Starts a temporary Redis. With `tls`, from `makeCertificates`, it accepts only TLS and there is no `client`. */
export async function startRedis({ args = [], tls } = {}) {
  const program = findProgram("redis");
  const home = await serverFolder("redis");
  const secured = tls && ["--tls-key-file", home.adopt(tls.key), "--tls-cert-file", home.adopt(tls.certificate)];
  if (tls && args.includes("--cluster-enabled"))
    secured.push("--tls-cluster", "yes", "--tls-ca-cert-file", home.adopt(tls.ca));
  const listening = (port) =>
    tls ? ["--port", "0", "--tls-port", `${port}`, "--tls-auth-clients", "no", ...secured] : ["--port", `${port}`];
  const server = await startServer(home, {
    program,
    args: (port) => [...listening(port), "--bind", HOST, "--save", "", "--requirepass", REDIS_PASSWORD, ...args],
    ready: /Ready to accept connections/,
    signals: { halt: "SIGTERM", crash: "SIGKILL" },
  });
  const client = tls ? undefined : new Redis({ host: HOST, port: server.port, password: REDIS_PASSWORD, protocol: 2 });
  client?.on("error", () => {});
  return {
    ...server,
    client,
    uri: `redis://:${encodeURIComponent(REDIS_PASSWORD)}@${HOST}:${server.port}`,
    cli: join(dirname(program), "redis-cli"),
    async stop() {
      client?.disconnect();
      await server.stop();
    },
  };
}

/** Three primaries with no replicas. With `tls`, only `client` connects to them. */
export async function startRedisCluster({ tls } = {}) {
  const args = ["--cluster-enabled", "yes"];
  const nodes = await Promise.all([0, 1, 2].map(() => startRedis({ args, tls })));
  const addresses = nodes.map(({ port }) => `${HOST}:${port}`);
  const env = { ...process.env, REDISCLI_AUTH: REDIS_PASSWORD };
  const secured = tls ? ["--tls", "--cacert", tls.ca] : [];
  await promisify(execFile)(nodes[0].cli, [...secured, "--cluster", "create", ...addresses, "--cluster-yes"], { env });
  const redisOptions = { password: REDIS_PASSWORD, protocol: 2, ...(tls && { tls: { ca: readFileSync(tls.ca) } }) };
  for (const { port } of nodes) {
    const node = new Redis({ host: HOST, port, ...redisOptions });
    await until(async () => /state:ok/.test(await node.cluster("INFO")), "the cluster");
    node.disconnect();
  }
  const client = new Cluster([{ host: HOST, port: nodes[0].port }], { redisOptions });
  await client.ping();
  return {
    nodes,
    client,
    uri: nodes[0].uri,
    async stop() {
      client.disconnect();
      await Promise.all(nodes.map((node) => node.stop()));
    },
  };
}

/** Every key of a server that holds only strings, with its value. */
export async function stringsIn(client) {
  const keys = (await client.keys("*")).sort();
  const values = keys.length > 0 ? await client.mget(keys) : [];
  return Object.fromEntries(keys.map((key, at) => [key, values[at]]));
}
