// Reads logs of 1 GB, made by repeating what real servers wrote. Run directly, it reads the log that it is given.

import { closeSync, openSync, readFileSync, rmSync, writeSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const SCRIPT = fileURLToPath(import.meta.url);
const BYTES = 1e9;

export async function benchLogs() {
  const { startShop } = await import("../queries/shop.js");
  const { scratchFolder } = await import("../support/product.js");
  const { measure, reportTarget } = await import("./measure.js");
  const [text, json] = await Promise.all(
    ["4.2", undefined].map(async (version) => {
      const server = await startShop(version);
      const lines = readFileSync(server.logFile, "utf8").split("\n");
      await server.stop();
      return lines.filter((line) => /appName"?: ?"shop"/.test(line) && /(\dms|\})$/.test(line));
    }),
  );
  const point = json.find((line) => line.includes('"find":"point"'));
  const letters = (n) => n.toString(26).replace(/\d/g, (digit) => "qrstuvwxyz"[digit]);
  const pieces = {
    JSON: () => `${json.join("\n")}\n`,
    text: () => `${text.join("\n")}\n`,
    "JSON with a new shape in each line": (n) => `${point.replace("customerId", letters(n))}\n`,
    "one line": (n) => (n === 0 ? `${point}\n` : "x".repeat(1e6)),
  };
  const path = join(scratchFolder(), "mongod.log");
  for (const [name, piece] of Object.entries(pieces)) {
    const file = openSync(path, "w");
    for (let n = 0, size = 0; size < BYTES; n++) size += writeSync(file, piece(n));
    closeSync(file);
    const { seconds, megabytes } = await measure([path], SCRIPT, {});
    rmSync(path);
    const speed = BYTES / 1e6 / seconds;
    const figures = `${speed.toFixed(0)} MB/s (at least 50), ${megabytes.toFixed(0)} MB (under 300)`;
    reportTarget(`1 GB, ${name}: ${figures}`, speed >= 50 && megabytes < 300);
  }
}

if (process.argv[1] === SCRIPT) {
  const { readLogs } = await import("../../dist/assessment/queries/logs.js");
  console.log((await readLogs(process.argv[2])).readings);
}
