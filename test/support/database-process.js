// Shared by the test servers: a temporary folder, a free port, and a child process that ends with its parent.

import { execFile, execFileSync, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { chmodSync, chownSync, closeSync, copyFileSync, openSync } from "node:fs";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { track, untrack } from "./mongod-cleanup.js";

export const HOST = "127.0.0.1";
const START_TIMEOUT_MS = 90_000;
const PORT_ATTEMPTS = 5;

/** Some servers do not run as root, so root runs them as nobody. */
export async function serverFolder(name, { asNobody = true } = {}) {
  const folder = await mkdtemp(join(tmpdir(), `cosmoferry-${name}-`));
  track(folder);
  const idOf = (flag) => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" }));
  const owner = asNobody && process.getuid?.() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : {};
  const own = (path) => owner.uid && chownSync(path, owner.uid, owner.gid);
  own(folder);
  const options = { ...owner, cwd: folder };
  return {
    folder,
    options,
    run: (program, args) => promisify(execFile)(program, args, options),
    /** A copy of a file, such as a key, that only the server can read. */
    adopt(file) {
      const copy = join(folder, basename(file));
      copyFileSync(file, copy);
      chmodSync(copy, 0o600);
      own(copy);
      return copy;
    },
  };
}

/**
 * Starts a server process. It is ready once its log matches `ready` (a reply on the port could come from another
 * server) and `settle` has resolved. `halt()` shuts it down and keeps its data; `halt({ crash: true })` kills it
 * without warning its clients. `restart()` starts it again on the same port. `stop()` kills it and removes its folder.
 */
export async function startServer({ folder, options }, { program, args, ready, signals, settle }) {
  const logFile = join(folder, "server.log");
  let port;
  let child;
  const hasEnded = () => child.exitCode !== null || child.signalCode !== null;

  async function launch() {
    const log = openSync(logFile, "w");
    child = spawn(program, args(port), { ...options, stdio: ["ignore", log, log] });
    closeSync(log);
    await once(child, "spawn");
    track(folder, child.pid);
    child.once("exit", () => track(folder));
    child.unref();
    for (const deadline = Date.now() + START_TIMEOUT_MS; ; await sleep(20)) {
      const ended = hasEnded();
      const logText = await readFile(logFile, "utf8");
      if (!ended && ready.test(logText)) return settle?.(port);
      if (ended || Date.now() > deadline) throw new Error(`${program} did not start:\n${logText.slice(-2000)}`);
    }
  }

  async function halt({ crash = false } = {}) {
    if (!child?.pid || hasEnded()) return;
    child.ref();
    child.kill(crash ? signals.crash : signals.halt);
    await once(child, "exit");
  }

  async function stop() {
    await halt({ crash: true });
    await rm(folder, { recursive: true, force: true, maxRetries: 5 });
    untrack(folder);
  }

  for (let attempt = 1; ; attempt++) {
    try {
      port = await freePort();
      await launch();
      return { port, logFile, halt, restart: () => halt().then(launch), stop };
    } catch (error) {
      if (attempt < PORT_ATTEMPTS && /address already in use/i.test(error.message)) continue;
      await stop();
      throw error;
    }
  }
}

/** Picks below the ephemeral range, where no outgoing connection can take the port while the server is halted. */
export async function freePort() {
  for (;;) {
    const port = randomInt(15_000, 32_000);
    const probe = createServer().listen(port, HOST);
    try {
      await once(probe, "listening");
      await once(probe.close(), "close");
      return port;
    } catch (error) {
      if (error.code !== "EADDRINUSE") throw error;
    }
  }
}
