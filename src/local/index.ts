// The embedded host: runs the Function App in this process, with no Azure tooling installed.
import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { type ActivityDispatch, dispatchTo } from "./durable/activities.js";
import { Engine } from "./durable/engine.js";
import { clientBinding, serveRpc } from "./durable/rpc.js";
import { HolderEndpoint } from "./holder.js";
import { functionsOf, installCore } from "./host/core.js";
import { serveHttpTrigger } from "./host/http-trigger.js";
import { parseTarget } from "./host/request.js";
import { Routes } from "./host/routes.js";
import { type HostSettings, readHostSettings } from "./host/settings.js";
import { Timer } from "./host/timer-trigger.js";
import { type Log, Worker } from "./host/worker.js";
import { type LoopbackServer, serveOnLoopback } from "./loopback.js";
import { lockStateFolder } from "./state-folder.js";

export { LocalStartError } from "./errors.js";

const PACKAGE_HOST_JSON = fileURLToPath(new URL("../../host.json", import.meta.url));

type Cleanup = () => void | Promise<void>;

export interface LocalOptions {
  /** Created if missing, locked while the host runs, and named to the app in `COSMOFERRY_LOCKED_FOLDER`. */
  stateDir: string;
  /** By default a free one. */
  port?: number;
  /** Opens the app's state once the folder is locked. What it returns is called before the folder is unlocked. */
  openState?: () => Promise<Cleanup>;
  /** Imports the app. */
  loadApp: () => Promise<unknown>;
  /** By default the package's host.json. */
  hostJsonPath?: string;
  /**
   * Whether timer functions fire, which the app is told in `COSMOFERRY_NO_TIMERS`. They should not in a host that runs
   * for a single command.
   */
  timers?: boolean;
  /** If set, the same user's other commands can find this host through its folder, and are sent this. */
  holderInfo?: object;
  /** Receives what functions log, and their failures. By default both are dropped. */
  log?: Log;
  /** Called whenever an orchestration that the app started ends. */
  onEnded?: () => void;
  /** Lets a test inject faults into activity calls. */
  wrapActivities?: (dispatch: ActivityDispatch) => ActivityDispatch;
}

export interface LocalHost {
  /** `http://127.0.0.1:PORT`; the app's routes are under `/api`. */
  url: string;
  /** Closes the state and unlocks the folder. Running activities are abandoned, not awaited. */
  stop(): Promise<void>;
}

/** The app's functions and settings are global to the process, so run only one host in it at a time. */
export async function startLocal(options: LocalOptions): Promise<LocalHost> {
  const settings = await readHostSettings(options.hostJsonPath ?? PACKAGE_HOST_JSON);
  const stateDir = resolve(options.stateDir);
  const cleanups: Cleanup[] = [];
  let stopped: Promise<void> | undefined;
  const stop = (): Promise<void> => {
    stopped ??= runInReverse(cleanups);
    return stopped;
  };
  try {
    cleanups.push(await lockStateFolder(stateDir));
    // Never unset: an abandoned activity must not fall back to the user's real storage account.
    process.env.COSMOFERRY_LOCKED_FOLDER = `${process.pid}:${stateDir}`;
    process.env.COSMOFERRY_NO_TIMERS = String(!options.timers);
    if (options.openState) cleanups.push(await options.openState());

    installCore();
    await options.loadApp();

    const stopping = new AbortController();
    setMaxListeners(0, stopping.signal);
    const holder = new HolderEndpoint(options.holderInfo);
    const server = await serveApp(options, settings, holder, stopping.signal);
    cleanups.push(server.close, () => stopping.abort(new Error("The host has stopped.")));
    cleanups.push(await holder.publish(stateDir, server.url));
    return { url: server.url, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Runs them all even if one fails, and then throws the first error. */
async function runInReverse(cleanups: Cleanup[]): Promise<void> {
  const errors: unknown[] = [];
  for (const cleanup of cleanups.toReversed()) {
    try {
      await cleanup();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}

async function serveApp(
  options: LocalOptions,
  settings: HostSettings,
  holder: HolderEndpoint,
  stopped: AbortSignal,
): Promise<LoopbackServer> {
  // Only the app learns this path, so nobody else can start an orchestration with an input of their choosing.
  const rpcPath = randomBytes(24).toString("hex");
  const routes = new Routes(functionsOf("httpTrigger"));
  const timers = functionsOf("timerTrigger").map((fn) => new Timer(fn));
  const worker = new Worker({
    log: options.log ?? (() => {}),
    functionTimeoutMs: settings.functionTimeoutMs,
    clientBinding: () => clientBinding(`${server.url}/${rpcPath}/`),
    stopped,
  });
  const dispatch = dispatchTo(worker);
  const engine = new Engine(worker, options.wrapActivities?.(dispatch) ?? dispatch, settings, stopped);
  if (options.onEnded) engine.events.on("ended", options.onEnded);
  const server: LoopbackServer = await serveOnLoopback(options.port ?? 0, (request, response) => {
    const target = parseTarget(request);
    if (target.path[0] === holder.path) return holder.reply(response);
    return target.path[0] === rpcPath
      ? serveRpc(engine, target.path.slice(1), request, response)
      : serveHttpTrigger({ routes, worker }, target, request, response);
  });
  if (options.timers) for (const timer of timers) void timer.run(worker, stopped);
  return server;
}
