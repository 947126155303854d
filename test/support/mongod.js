// Starts a temporary mongod for tests.

import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { MongoClient } from "mongodb";
import { HOST, startServer } from "./database-process.js";
import { findMongod, mongodOfVersion } from "./mongod-binary.js";
import { track } from "./mongod-cleanup.js";
import { findProgram } from "./programs.js";

const ELECTION_TIMEOUT_MS = 90_000;

/**
 * Starts a throwaway mongod on a free loopback port, with test commands such as failCommand enabled.
 * It can be halted, restarted and stopped like any of `startServer`'s.
 *
 * @param {{ replicaSet?: boolean | string, args?: string[], cacheGB?: number, isOld?: boolean, version?: string }} [options]
 */
export async function startMongod({ replicaSet = false, args = [], cacheGB, version, isOld = version === "4.2" } = {}) {
  const setName = replicaSet === true ? "rs0" : replicaSet;
  const folder = await mkdtemp(join(tmpdir(), "cosmoferry-mongod-"));
  track(folder);
  const server = await startServer(
    { folder },
    {
      program: isOld ? findProgram("oldMongod") : version ? mongodOfVersion(version) : await findMongod(),
      args: (port) => ["--port", String(port), ...serverArgs({ folder, setName, cacheGB, isOld }), ...args],
      ready: /waiting for connections/i,
      signals: { halt: "SIGTERM", crash: "SIGKILL" },
      settle: setName ? (port) => untilPrimary(setName, port) : undefined,
    },
  );
  return { ...server, uri: `mongodb://${HOST}:${server.port}` };
}

function serverArgs({ folder, setName, cacheGB, isOld }) {
  const args = ["--bind_ip", HOST, "--dbpath", folder];
  args.push("--setParameter", "enableTestCommands=1", "--setParameter", "diagnosticDataCollectionEnabled=false");
  if (process.platform !== "win32") args.push("--nounixsocket");
  if (cacheGB !== undefined) args.push("--wiredTigerCacheSizeGB", String(cacheGB));
  if (setName) args.push("--replSet", setName);
  // A member otherwise waits 15 s on shutdown for secondaries, and there are none.
  if (setName && !isOld) args.push("--setParameter", "shutdownTimeoutMillisForSignaledShutdown=100");
  return args;
}

async function untilPrimary(setName, port) {
  const client = new MongoClient(`mongodb://${HOST}:${port}`, { directConnection: true });
  try {
    const admin = client.db("admin");
    await admin
      .command({ replSetInitiate: { _id: setName, members: [{ _id: 0, host: `${HOST}:${port}` }] } })
      .catch((error) => {
        // After a restart the set already exists. With access control on, the error is Unauthorized instead.
        if (!["AlreadyInitialized", "Unauthorized"].includes(error.codeName)) throw error;
      });
    const deadline = Date.now() + ELECTION_TIMEOUT_MS;
    while (!(await admin.command({ isMaster: 1 })).ismaster) {
      if (Date.now() > deadline) throw new Error("mongod did not become primary.");
      await sleep(25);
    }
  } finally {
    await client.close();
  }
}
