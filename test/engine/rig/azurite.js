// The stock `azurite` command, with blobs, queues and tables, and the flags of `npm run azurite`.

import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { freePort, HOST, serverFolder, startServer } from "../../support/database-process.js";
import { startRequestCounter } from "./request-counter.js";

const inProject = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));
const ACCOUNT = "cosmoferry";
const KEY = Buffer.from("only for tests").toString("base64");

/** `onRequest({ service, method, path })` is called for every request. */
export async function startAzurite({ onRequest } = {}) {
  const [, ...flags] = JSON.parse(readFileSync(inProject("package.json"), "utf8")).scripts.azurite.split(" ");
  const home = await serverFolder("azurite", { asNobody: false });
  home.options.env = { ...process.env, AZURITE_ACCOUNTS: `${ACCOUNT}:${KEY}` };
  const ports = { queue: await freePort(), table: await freePort() };
  const server = await startServer(home, {
    program: process.execPath,
    args: (blob) => [
      inProject("node_modules/azurite/dist/src/azurite.js"),
      ...flags,
      ...Object.entries({ blob, ...ports }).flatMap(([service, port]) => [`--${service}Port`, `${port}`]),
    ],
    ready: /Table service is successfully listening/,
    signals: { halt: "SIGTERM", crash: "SIGKILL" },
  });
  const endpoints = [];
  for (const [service, own] of Object.entries({ Blob: server.port, Queue: ports.queue, Table: ports.table })) {
    const port = onRequest ? await startRequestCounter(own, (request) => onRequest({ service, ...request })) : own;
    endpoints.push(`${service}Endpoint=http://${HOST}:${port}/${ACCOUNT};`);
  }
  const account = `DefaultEndpointsProtocol=http;AccountName=${ACCOUNT};AccountKey=${KEY};`;
  return { ...server, connectionString: account + endpoints.join("") };
}
