// The stand-in in a process of its own, where its work neither delays the caller's event loop nor counts as its CPU.
// This file is both ends: imported, it forks itself.

import { fork } from "node:child_process";
import { fileURLToPath } from "node:url";

const thisFile = fileURLToPath(import.meta.url);
const METHODS = ["stats", "resetStats", "configure", "setThroughput", "setBackgroundLoad"];

export async function startIsolated(options) {
  // JSON would turn Infinity into null.
  const child = fork(thisFile, {
    execArgv: [],
    serialization: "advanced",
    stdio: ["ignore", "ignore", "inherit", "ipc"],
  });
  const exited = new Promise((resolve) => child.once("exit", resolve));
  const calls = new Map();
  let lastId = 0;

  child.on("message", ({ id, result, error }) => {
    if (error) calls.get(id).reject(error);
    else calls.get(id).resolve(result);
    calls.delete(id);
  });
  exited.then(() => {
    for (const { reject } of calls.values()) reject(new Error("The stand-in's process has ended."));
  });

  function call(method, ...args) {
    return new Promise((resolve, reject) => {
      calls.set(++lastId, { resolve, reject });
      child.send({ id: lastId, method, args }, (error) => error && reject(error));
    });
  }

  async function stop() {
    if (child.connected) child.disconnect();
    await exited;
  }

  const address = await call("start", options).catch(async (error) => {
    await stop();
    throw error;
  });
  const methods = METHODS.map((method) => [method, (...args) => call(method, ...args)]);
  return { ...address, pid: child.pid, ...Object.fromEntries(methods), stop };
}

function serveParent() {
  let standIn;

  async function start(options) {
    const { startInProcess } = await import("./in-process.js");
    standIn = await startInProcess(options);
    return { uri: standIn.uri, port: standIn.port };
  }

  process.on("message", async ({ id, method, args }) => {
    try {
      process.send({ id, result: await (method === "start" ? start : standIn[method])(...args) });
    } catch (error) {
      process.send({ id, error });
    }
  });
  // The channel closes however the parent ends. Until then it may want the stand-in for a clean stop after Ctrl-C.
  process.on("disconnect", () => process.exit());
  process.on("SIGINT", () => {});
}

if (process.argv[1] === thisFile) serveParent();
