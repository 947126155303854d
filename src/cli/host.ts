/** Starts the Functions app in the embedded host, inside this process. */
import { hash } from "node:crypto";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { FolderInUseError } from "../local/errors.js";
import type { LocalHost } from "../local/index.js";
import { connectionNamed, connectionNames } from "../model/connections.js";
import { Problem, Refusal } from "../model/errors.js";
import { exitWithError } from "./exit.js";
import { restoreBoosts, trackBoosts } from "./shutdown.js";
import { printLog, recordLoggedStacks } from "./stacks.js";
import { printMessage } from "./terminal.js";

const WARN_AGAIN_MS = 60_000;

export class FolderInUse extends Refusal {
  constructor(message: string) {
    super("cannot_start", message);
  }
}

export interface CommonOptions {
  state: string;
  url?: string;
  json?: boolean;
}

/** What a host that has locked a state folder publishes to the same user's other commands. */
export interface HolderInfo {
  role: "serve" | "command";
  connections: Record<string, string>;
}

let ended = new AbortController();

/** Sleeps, but returns early if a job in this process's host ends or has ended since the last call. */
export async function sleepUnlessEnded(ms: number): Promise<void> {
  await sleep(ms, undefined, { signal: ended.signal }).catch(() => {
    ended = new AbortController();
  });
}

/** Without a role, the host is short-lived: other commands wait for it to exit instead of connecting to it. */
export async function startHost(
  stateDir: string,
  holder?: { role: HolderInfo["role"]; port?: number },
): Promise<LocalHost> {
  process.env.COSMOFERRY_CLAIMS_DIR ??= join(homedir(), ".cache", "cosmoferry", "claims");
  const serving = holder?.role === "serve";
  // Imported lazily, so that --help and bad input get a quick answer.
  const { LocalStartError, startLocal } = await import("../local/index.js");
  try {
    return await startLocal({
      stateDir,
      port: holder?.port,
      timers: serving,
      holderInfo: holder && ({ role: holder.role, connections: connectionDigests() } satisfies HolderInfo),
      onEnded: () => ended.abort(),
      openState: async () => {
        const { openStateFolder } = await import("../functions/state-folder.js");
        return openStateFolder(serving ? warnOfDiskError : exitOnDiskError, (message) =>
          printMessage(`Warning: ${message}`),
        );
      },
      loadApp: () => import("../functions/index.js").then(trackBoosts),
      log: serving ? printLog : recordLoggedStacks,
    });
  } catch (error) {
    if (error instanceof FolderInUseError) throw new FolderInUse(error.message);
    throw error instanceof LocalStartError ? new Refusal("cannot_start", error.message) : error;
  }
}

/** A job that cannot save its state cannot finish, so the command exits, which restores boosted throughput. */
function exitOnDiskError(message: string): void {
  void exitWithError(new Problem("storage_error", message), process.argv.includes("--json"));
}

let warnedAt = 0;

/** `serve` stays up and restores boosted throughput. Its jobs continue unboosted if the disk recovers in time. */
function warnOfDiskError(message: string): void {
  if (Date.now() - warnedAt < WARN_AGAIN_MS) return;
  warnedAt = Date.now();
  printMessage(message);
  void restoreBoosts({ ending: false });
}

/** A hash of each connection's URI, by name, for comparing two processes' settings without revealing them. */
export function connectionDigests(): Record<string, string> {
  return Object.fromEntries(connectionNames().map((name) => [name, hash("sha256", connectionNamed(name).uri)]));
}
