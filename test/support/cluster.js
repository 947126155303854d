// A sharded cluster: a config server, two shards and two routers.

import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { MongoClient } from "mongodb";
import pLimit from "p-limit";
import { HOST, startServer } from "./database-process.js";
import { startMongod } from "./mongod.js";
import { track } from "./mongod-cleanup.js";
import { findProgram } from "./programs.js";

const SHARDS = ["left", "right"];
/** Moving a chunk or changing a shard key takes a transaction, which would wait only 5 ms for a busy server. */
const LONG_LOCK_TIMEOUT = ["--setParameter", "maxTransactionLockRequestTimeoutMillis=10000"];

/**
 * Tests use one router and the product the other, so the product's router learns of their writes only from the shards.
 */
export async function startCluster() {
  const [config, ...shards] = await Promise.all([
    startMongod({ replicaSet: "config", args: ["--configsvr", ...LONG_LOCK_TIMEOUT], cacheGB: 0.25 }),
    ...SHARDS.map((name) =>
      startMongod({ replicaSet: name, args: ["--shardsvr", ...LONG_LOCK_TIMEOUT], cacheGB: 0.25 }),
    ),
  ]);
  const routers = await Promise.all([startRouter(config), startRouter(config)]);
  const client = new MongoClient(`mongodb://${HOST}:${routers[0].port}`);
  const shardClients = shards.map(({ uri }) => new MongoClient(uri, { directConnection: true }));
  const admin = client.db("admin");
  for (const [index, name] of SHARDS.entries()) {
    await admin.command({ addShard: `${name}/${HOST}:${shards[index].port}`, name });
  }
  // A shard takes part in one move at a time.
  const oneAtATime = pLimit(1);

  return {
    productUri: `mongodb://${HOST}:${routers[1].port}`,
    /** The log of the router that tests use, and then those of the shards. */
    logFiles: [routers[0], ...shards].map(({ logFile }) => logFile),
    db: (name) => client.db(name),
    /** A direct client of each shard, which bypasses the routers. */
    shards: Object.fromEntries(SHARDS.map((name, index) => [name, shardClients[index]])),
    /** Shards an empty collection by ranges of the fields of `middle`: values below it go left, and the others right. */
    async shard({ dbName, namespace }, middle) {
      const key = Object.fromEntries(Object.keys(middle).map((path) => [path, 1]));
      await admin.command({ enableSharding: dbName, primaryShard: "left" });
      await admin.command({ shardCollection: namespace, key });
      await admin.command({ split: namespace, middle });
      await this.move({ namespace }, middle, "right");
    },
    move: ({ namespace }, find, to) => oneAtATime(() => admin.command({ moveChunk: namespace, find, to })),
    async stop() {
      await Promise.all([client, ...shardClients].map((one) => one.close()));
      await Promise.all([...routers, config, ...shards].map((server) => server.stop()));
    },
  };
}

async function startRouter(config) {
  const folder = await mkdtemp(join(tmpdir(), "cosmoferry-mongos-"));
  track(folder);
  const args = ["--bind_ip", HOST, "--configdb", `config/${HOST}:${config.port}`];
  if (process.platform !== "win32") args.push("--nounixsocket");
  return startServer(
    { folder },
    {
      program: findProgram("mongos"),
      args: (port) => ["--port", String(port), ...args],
      ready: /waiting for connections/i,
      signals: { halt: "SIGTERM", crash: "SIGKILL" },
    },
  );
}
