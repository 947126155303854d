/** Connects a command to an app: a deployed one, the host that has locked the state folder, or a new embedded host. */
import { setTimeout as sleep } from "node:timers/promises";
import { findHolder } from "../local/holder.js";
import { Problem, Refusal } from "../model/errors.js";
import { idFor } from "../model/identity.js";
import type { Job } from "../model/schema.js";
import { APP_UNREACHABLE, Api } from "./api.js";
import { ExitCode, exit } from "./exit.js";
import { loadSettings } from "./files.js";
import { type CommonOptions, connectionDigests, FolderInUse, type HolderInfo, startHost } from "./host.js";
import { hasInlineUris } from "./uris.js";

/** How long to wait for the state folder while another host is starting, stopping or short-lived. */
const FOLDER_WAIT_MS = 10_000;
const DEFAULT_RETRY_SECONDS = 60;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

export interface App {
  api: Api;
  /** `own` is a host in this process. `serve` and `command` are hosts in another process on this machine. */
  kind: "remote" | "own" | HolderInfo["role"];
}

interface Requirements {
  /** The job that will be sent. */
  job?: Job;
  /** The names of the connections that a command without a job uses. */
  connections?: string[];
  /** The command starts work, so it needs a host that stays up until the work is done. */
  startsWork?: boolean;
  /** The work belongs to a job that another command may be running, so that command's host will do. */
  joinsRunningJob?: boolean;
}

export async function withApp<T>(
  options: CommonOptions,
  requirements: Requirements,
  use: (app: App) => Promise<T>,
): Promise<T> {
  loadSettings();
  if (options.url !== undefined) return use({ api: remoteApi(options.url), kind: "remote" });
  for (const deadline = Date.now() + FOLDER_WAIT_MS; ; await sleep(100)) {
    const holder = await findHolder<HolderInfo>(options.state);
    if (holder) {
      checkHolder(holder.info, requirements, options.state);
      try {
        return await use({ api: new Api(holder.url), kind: holder.info.role });
      } catch (error) {
        // Another command's host exits when its job stops, for example because this command paused it. Reconnect.
        const hasExited = error instanceof Problem && error.code === APP_UNREACHABLE;
        if (hasExited && holder.info.role === "command") return withApp(options, requirements, use);
        throw error;
      }
    }
    // Throws for an unknown connection, before time is spent on starting a host.
    if (requirements.job) idFor(requirements.job, "copy");
    const host = await startHost(options.state, requirements.startsWork ? { role: "command" } : undefined).catch(
      (error: unknown) => {
        if (!(error instanceof FolderInUse) || Date.now() > deadline) throw error;
      },
    );
    if (host) return use({ api: new Api(host.url), kind: "own" }).finally(host.stop);
  }
}

/** Runs `use` against the app, then exits with code 0. */
export async function runCommand(
  options: CommonOptions,
  use: (app: App) => Promise<void>,
  requirements: Requirements = {},
): Promise<never> {
  await withApp(options, requirements, use);
  return exit(ExitCode.succeeded);
}

/** The `--url` or `--state` flag that connects another command to the same app. */
export function appFlag({ api, kind }: App, { state }: CommonOptions): string {
  return kind === "remote" ? `--url ${api.url}` : `--state ${/^[\w./:\\-]+$/.test(state) ? state : `"${state}"`}`;
}

function remoteApi(text: string): Api {
  const { url, key } = parseRemote(text);
  if (hasInlineUris()) {
    const message =
      "With --url, name the app's connections, and give no URI: a secret is never sent. The name OLD is the app's setting CONNECTION_OLD.";
    throw new Refusal("invalid_job", message);
  }
  const seconds = Number.parseFloat(process.env.COSMOFERRY_PATIENCE_SECONDS ?? "");
  return new Api(url, { key, retryForMs: 1000 * (seconds >= 0 ? seconds : DEFAULT_RETRY_SECONDS) });
}

/** Validates `--url` and the function key. No message repeats the URL, since one copied from the portal has a key. */
function parseRemote(text: string): { url: string; key: string | undefined } {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !["https:", "http:"].includes(url.protocol)) {
    throw new Refusal("invalid_url", "--url must be the app's address, such as https://my-app.azurewebsites.net.");
  }
  if (url.username || url.password || url.search || url.hash) {
    throw new Refusal("invalid_url", "--url takes the app's address alone. Put the function key in COSMOFERRY_KEY.");
  }
  const key = process.env.COSMOFERRY_KEY?.trim() || undefined;
  if (key !== undefined && !/^[!-~]+$/.test(key)) {
    throw new Refusal("invalid_settings", "COSMOFERRY_KEY holds a character that no function key has. Copy it again.");
  }
  if (key !== undefined && url.protocol === "http:" && !LOOPBACK.test(url.hostname)) {
    throw new Refusal("invalid_url", `The function key would travel unencrypted. Use --url https://${url.host}.`);
  }
  // Users paste the address of a route or of the dashboard, so drop that part.
  return { url: url.origin + url.pathname.replace(/\/api(\/.*)?$|\/+$/i, ""), key };
}

/** Refuses a host that is busy with another job, or that would resolve the job's connections to different URIs. */
function checkHolder(
  { role, connections }: HolderInfo,
  { job, connections: named = [], startsWork, joinsRunningJob }: Requirements,
  stateDir: string,
): void {
  const inUse = (by: string, fix: string): Refusal =>
    new FolderInUse(`The state folder ${stateDir} is in use by ${by}. ${fix}, or choose another folder with --state.`);
  if (role === "command" && startsWork && !joinsRunningJob)
    throw inUse("another Cosmoferry process, which ends with its job", "Wait for it");
  const used = job ? [job.source.connection, job.target.connection] : named;
  if (used.length === 0) return;
  const holder = role === "serve" ? '"cosmoferry serve"' : "another Cosmoferry process";
  if (hasInlineUris()) throw inUse(`${holder}, which takes no URIs`, "Name its connections");
  const own = connectionDigests();
  for (const name of used.map((written) => written.toUpperCase())) {
    if (own[name] === undefined || own[name] === connections[name]) continue;
    throw inUse(`${holder}, whose CONNECTION_${name} is not the one set here`, "Give both the same setting");
  }
}
