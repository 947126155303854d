// The Node half of an instance: loads an app, runs what the .NET half forwards, and serves the app's HTTP routes.
// It holds no replay or scheduling logic. Usage: node worker.js '{ main, hostJson, folder, apiPort, bridgePort, timers }'

import { AsyncLocalStorage } from "node:async_hooks";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";
import { findFunction, functionsOf, installCore } from "../../../dist/local/host/core.js";
import { serveHttpTrigger } from "../../../dist/local/host/http-trigger.js";
import { parseTarget } from "../../../dist/local/host/request.js";
import { Routes } from "../../../dist/local/host/routes.js";
import { readHostSettings } from "../../../dist/local/host/settings.js";
import { Timer } from "../../../dist/local/host/timer-trigger.js";
import { Worker } from "../../../dist/local/host/worker.js";
import { serveOnLoopback } from "../../../dist/local/loopback.js";

const { main, hostJson, folder, apiPort, bridgePort, timers } = JSON.parse(process.argv[2]);
/** A file, so that a worker that is started again finds it. */
const clientFile = join(folder, "client.json");
const record = (entry) =>
  appendFileSync(join(folder, "calls.jsonl"), `${JSON.stringify({ ...entry, at: Date.now() })}\n`);

const clockOffset = new AsyncLocalStorage();
const now = Date.now;
Date.now = () => now() + (clockOffset.getStore() ?? 0);

record({ loaded: main });
installCore();
await import(pathToFileURL(main));

const stopped = new AbortController().signal;
const worker = new Worker({
  log: (log) => record({ log }),
  functionTimeoutMs: (await readHostSettings(hostJson)).functionTimeoutMs,
  clientBinding: () => ({ json: readFileSync(clientFile, "utf8") }),
  stopped,
});
const namesOf = (trigger) => functionsOf(trigger).map(({ name }) => name);
let held;

const BRIDGE = {
  functions: () => ({ orchestrators: namesOf("orchestrationTrigger"), activities: namesOf("activityTrigger") }),

  client: (_, body) => writeFileSync(clientFile, body),

  async invoke(name, body) {
    const input = JSON.parse(body);
    const orchestrator = findFunction("orchestrationTrigger", name);
    const kind = orchestrator ? "replay" : "activity";
    record({ began: kind, name, ...(!orchestrator && { input }) });
    if (held?.name === name && input.includes(held.text)) return new Promise(() => record({ held: name }));
    // The Functions host sends a string parameter as a string, and the app's library parses it if it is JSON.
    const reply = await worker
      .invoke(orchestrator ?? findFunction("activityTrigger", name), input === null ? {} : { string: input })
      .then(
        (value) => value ?? {},
        ({ message, stack }) => ({ error: { message, stack } }),
      );
    record({ ended: kind, name, input, reply });
    return reply;
  },

  /** From now on, calls of the function whose input holds the text are never answered. */
  hold(name, text) {
    held = { name, text };
  },

  /** Fires a timer function, which sees a clock that is this many milliseconds ahead. */
  fire: (name, ms) =>
    clockOffset.run(Number(ms), () => worker.invoke(findFunction("timerTrigger", name), { json: "{}" })),
};

const routes = new Routes(functionsOf("httpTrigger"));
await serveOnLoopback(apiPort, (request, response) =>
  serveHttpTrigger({ routes, worker }, parseTarget(request), request, response),
);
await serveOnLoopback(bridgePort, async (request, response) => {
  const [operation, name] = parseTarget(request).path;
  const reply = await BRIDGE[operation](name, await text(request));
  response.setHeader("content-type", "application/json").end(JSON.stringify(reply ?? {}));
});
for (const name of timers) void new Timer(findFunction("timerTrigger", name)).run(worker, stopped);
console.log("listening");
