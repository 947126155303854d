// The commands that are timed. Each copies the database "bench" between two URIs, with its default settings.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { freePort } from "../support/database-process.js";
import { findMongoTool } from "../support/mongo-tools.js";
import { onPath } from "../support/paths.js";
import { scratchFolder } from "../support/product.js";
import { measure } from "./measure.js";

export const DATABASE = "bench";
export const COLLECTION = "orders";

const BARE_PIPE = fileURLToPath(new URL("bare-pipe.js", import.meta.url));

/**
 * @typedef {object} Tool
 * @property {string} name
 * @property {boolean} [own] Ours: a wrong result ends the benchmark. For other tools it is only reported.
 * @property {string} [absent] Why it cannot run.
 * @property {(source: string, target: string) => Promise<{ seconds: number }>} [run]
 */

export function cosmoferry(verify) {
  return {
    name: `cosmoferry --verify ${verify}`,
    own: true,
    run: (source, target) => measure(["copy", source, target, "--database", DATABASE, "--verify", verify]),
  };
}

export function barePipe() {
  return {
    name: "bare pipe",
    own: true,
    run: (source, target) => measure([source, target, DATABASE, COLLECTION], BARE_PIPE),
  };
}

export function dumpAndRestore() {
  const pipe = '"$4" --quiet --uri "$1" --db "$3" --archive | "$5" --quiet --uri "$2" --archive';
  const programs = ["mongodump", "mongorestore"].map(findMongoTool);
  return {
    name: "mongodump | mongorestore",
    absent: programs.includes(undefined)
      ? "put both on PATH, or install micromamba, with which the benchmark fetches them"
      : notOnPath("bash"),
    run: (source, target) =>
      timeProgram("bash", ["-o", "pipefail", "-c", pipe, "bash", source, target, DATABASE, ...programs]),
  };
}

export function dsync() {
  const flags = async () => ["--mode", "InitialSync", "--namespace", DATABASE, "--web-port", `${await freePort()}`];
  return {
    name: "dsync",
    absent: notOnPath("dsync"),
    run: async (source, target) => timeProgram("dsync", [...(await flags()), source, target]),
  };
}

/** Times a third-party program, in a new folder. */
export async function timeProgram(program, args, env) {
  const started = performance.now();
  const child = spawn(program, args, { cwd: scratchFolder(), env: { ...process.env, ...env } });
  let outputTail = "";
  for (const output of [child.stdout, child.stderr]) {
    output.on("data", (text) => {
      outputTail = (outputTail + text).slice(-2000);
    });
  }
  const [code] = await once(child, "close");
  if (code !== 0) throw new Error(`${program} ended with ${code}: ${outputTail.trim()}`);
  return { seconds: (performance.now() - started) / 1000 };
}

export function notOnPath(...programs) {
  const missing = programs.filter((program) => !onPath(program));
  return missing.length > 0 ? `not on PATH: ${missing.join(", ")}` : undefined;
}
