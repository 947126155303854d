// Runs every test file, or those whose path contains one of the arguments: `npm test -- pacing stand-in`.
// Arguments that start with "--" go to Node's test runner: `npm test -- pacing --test-name-pattern=fair`.
// `--engine` runs the files under test/engine, which need .NET, `--nodes` those under test/nodes, and `--matrix`
// the long ones under test/matrix.
// `--node=26` runs the tests, and all that they start, on that version of Node from conda-forge.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { join, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { buildProjects } from "../engine/dotnet.js";
import { findMongod } from "./mongod-binary.js";
import { nodeFromConda } from "./node-versions.js";
import { installMissingPrograms } from "./programs.js";

// Files wait on their servers about a third of the time, so three keep two cores busy.
const FILES_AT_ONCE = 3;
/** Only ends a file that hangs. On a busy machine a sound one can take three times as long as usual. */
const FILE_TIMEOUT_MS = 15 * 60_000;
/** Folders that only their own flag runs. */
const SUITES = ["engine", "nodes", "matrix"];

const root = fileURLToPath(new URL("../..", import.meta.url));
const args = process.argv.slice(2);
const suite = SUITES.find((name) => args.includes(`--${name}`));
const nodeFlag = args.find((arg) => arg.startsWith("--node="));
const flags = args.filter((arg) => arg.startsWith("--") && arg !== `--${suite}` && arg !== nodeFlag);
const filters = args.filter((arg) => !arg.startsWith("--"));

const files = readdirSync(join(root, "test"), { recursive: true })
  .map((path) => `test/${path.replaceAll(sep, "/")}`)
  .filter((path) => path.endsWith(".test.js"))
  .filter((path) => SUITES.find((name) => path.startsWith(`test/${name}/`)) === suite)
  .filter((path) => filters.length === 0 || filters.some((filter) => path.includes(filter)))
  .sort();
if (files.length === 0) fail(`No test file ${filters.length > 0 ? `matches ${filters.join(" or ")}` : "was found"}.`);

let node = { program: process.execPath, env: {} };
try {
  if (nodeFlag) node = nodeFromConda(nodeFlag.slice("--node=".length));
  if (suite === "engine") buildProjects();
} catch (error) {
  fail(error.message);
}
installMissingPrograms();
const mongod = await findMongod().catch((error) => fail(error.message));
const runner = spawn(
  node.program,
  [
    "--test",
    "--test-reporter=spec",
    // A test that fails half-way can leave a child behind, which would keep its file from ending.
    "--test-force-exit",
    `--test-concurrency=${FILES_AT_ONCE}`,
    `--test-timeout=${FILE_TIMEOUT_MS}`,
    `--import=${new URL("file-timeout.js", import.meta.url)}`,
    ...flags,
    ...files,
  ],
  { cwd: root, env: { ...process.env, ...node.env, MONGOD: mongod }, stdio: "inherit" },
);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => runner.kill(signal));
const [code] = await once(runner, "exit");
process.exitCode = code ?? 1;

function fail(message) {
  console.error(message);
  process.exit(1);
}
