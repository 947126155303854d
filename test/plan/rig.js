// The real app on the embedded host's engine, with activities faked by the test and timers that fire at once.

import { setMaxListeners } from "node:events";
import { instanceIdOf } from "../../dist/engine/activity/messages.js";
import { SUPERVISED_MIGRATION } from "../../dist/functions/names.js";
import { Engine } from "../../dist/local/durable/engine.js";
import { isLive } from "../../dist/local/durable/instances.js";
import { clientBinding, serveRpc } from "../../dist/local/durable/rpc.js";
import { findFunction, installCore } from "../../dist/local/host/core.js";
import { parseTarget } from "../../dist/local/host/request.js";
import { Worker } from "../../dist/local/host/worker.js";
import { serveOnLoopback } from "../../dist/local/loopback.js";
import { startNextAttempt } from "../../dist/service/attempts.js";
import { useMemoryBlobs } from "./memory-blobs.js";

installCore();
await import("../../dist/functions/index.js");

const SCALED_OUT = { maxConcurrentActivities: 1000, maxConcurrentOrchestrators: 100 };

/** A job as the store holds it, with its defaults filled in. */
export function jobWith({ source, target, ...rest } = {}) {
  return {
    source: { connection: "SOURCE", ...source },
    target: { connection: "TARGET", ...target },
    ...{ mode: "create", verify: "full", online: false, ...rest },
  };
}

/**
 * `activity(input, name)` replaces every activity. `onReplay(instance, history, state)` is called after every replay.
 */
export async function startRig({ activity, onReplay = () => {} }) {
  useMemoryBlobs();
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const logs = [];
  const worker = new Worker({
    log: (entry) => logs.push(entry),
    functionTimeoutMs: 600_000,
    clientBinding: () => clientBinding(`${server.url}/`),
    stopped: stopping.signal,
  });
  class Watched extends Engine {
    async replay(instance, history) {
      const state = await super.replay(instance, history);
      onReplay(instance, history, state);
      return state;
    }

    async sleepUntil() {}
  }
  const engine = new Watched(
    worker,
    ({ name, input }) => activity(JSON.parse(input), name),
    SCALED_OUT,
    stopping.signal,
  );
  const server = await serveOnLoopback(0, (request, response) =>
    serveRpc(engine, parseTarget(request).path, request, response),
  );
  const orchestrations = { isLive: async (attempt) => isLive(engine.instances.get(instanceIdOf(attempt))) };
  const orchestrate = (name, id, input) => engine.callOrchestrator({ id, name, input, parentId: undefined });

  return {
    engine,
    worker,
    logs,
    orchestrations,
    orchestrate,
    clientBinding: () => clientBinding(`${server.url}/`),
    fire: (timer) => worker.invoke(findFunction("timerTrigger", timer), { json: "{}" }),
    /** Starts a job as the API does once it has checked the servers, and resolves when its orchestration has ended. */
    async run(id, job, task = "copy", orchestrator = SUPERVISED_MIGRATION) {
      const startedAt = new Date().toISOString();
      const value = { id, job, task, run: "0123abcd", attempt: 998, step: "plan", startedAt, adopted: [], notes: [] };
      const start = (input) => orchestrate(orchestrator, instanceIdOf(input), input);
      await startNextAttempt({ value, etag: null }, null, { ...orchestrations, start });
    },
    async stop() {
      stopping.abort();
      await server.close();
    },
  };
}
