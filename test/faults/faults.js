// npm run faults -- [--kind offline|online|reverse|named] [--fault NAME,...] [--seeds 200] [--from 1] [--workers 3]
//                   [--slice-seconds N] [--no-mutations]
// After the seeds come the mutations that the trials must find. `--seeds 0` runs only those, and `--no-mutations` none.

import { appendFileSync, mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { assertFound, MUTATIONS } from "./mutations.js";
import { NAMED_FAULTS } from "./named/index.js";
import { startRig } from "./rig.js";
import { runTrial } from "./trial.js";

const KINDS = {
  offline: ["offline"],
  online: ["online"],
  reverse: ["reverse"],
  named: ["named"],
  both: ["offline", "online"],
  all: ["offline", "online", "reverse", "named"],
};

const option = (value) => ({ type: "string", default: value });
const { values } = parseArgs({
  options: {
    kind: { type: "string" },
    fault: { type: "string" },
    seeds: option("200"),
    from: option("1"),
    workers: option("3"),
    "slice-seconds": { type: "string" },
    "no-mutations": { type: "boolean" },
    "no-mistakes": { type: "boolean" },
  },
});
const kinds = KINDS[values.kind ?? (values.fault ? "named" : "all")];
if (!kinds) throw new Error(`--kind takes ${Object.keys(KINDS).join(", ")}, not "${values.kind}".`);
const names = Object.keys(NAMED_FAULTS);
const forced = values.fault?.split(",");
for (const name of forced ?? [])
  if (!names.includes(name)) throw new Error(`--fault takes ${names.join(", ")}, not "${name}".`);
if (forced && !kinds.includes("named")) throw new Error(`--fault does not go with --kind ${values.kind}.`);

const seeds = Array.from({ length: Number(values.seeds) }, (_, index) => Number(values.from) + index);
// A seed with short slices takes minutes on a busy machine.
const hostEnv = values["slice-seconds"] && { COSMOFERRY_SLICE_SECONDS: values["slice-seconds"] };
const injected = {};
let [passed, failed] = [0, 0];
let failuresFile;

const seedTrial = (seed, options) => async (rig) => {
  const faults = await runTrial(rig, seed, { ...options, hostEnv });
  for (const fault of faults) injected[fault] = (injected[fault] ?? 0) + 1;
  return `${options.fault ?? options.kind} seed ${seed}: right after ${faults.length} faults`;
};
const mutationTrial = (mutation) => async (rig) => {
  await assertFound(rig, mutation, hostEnv).catch((error) => {
    throw new Error(`not found: ${mutation}\n${error.message}`);
  });
  return `found ${mutation}`;
};

/** Unless `--fault` names them, the named faults take turns. */
function trialsOf(seed, kind) {
  if (kind !== "named") return [seedTrial(seed, { kind })];
  return (forced ?? [names[seed % names.length]]).map((fault) => seedTrial(seed, { fault }));
}

const mutations = Object.entries(values["no-mutations"] || values["no-mistakes"] ? {} : MUTATIONS)
  .filter(([, { kind, fault }]) => kinds.includes(kind) && (!forced || !fault || forced.includes(fault)))
  .map(([name]) => mutationTrial(name));
const trials = [...seeds.flatMap((seed) => kinds.flatMap((kind) => trialsOf(seed, kind))), ...mutations];

/** A seed that failed by its timing may never fail again, so it is kept at once, in case the run is cut short. */
function keep(failure) {
  failuresFile ??= join(mkdtempSync(join(tmpdir(), "cosmoferry-faults-")), "failures.txt");
  appendFileSync(failuresFile, `${failure}\n\n`);
}

async function work() {
  const rig = await startRig();
  for (let trial = trials.shift(); trial; trial = trials.shift()) {
    const began = Date.now();
    try {
      console.log(`${await trial(rig)}, in ${Math.round((Date.now() - began) / 1000)} s`);
      passed++;
    } catch (error) {
      failed++;
      keep(error.message);
      console.log(`WRONG ${error.message}`);
    }
  }
  await rig.stop();
}

await Promise.all(Array.from({ length: Math.min(Number(values.workers), trials.length) }, work));
console.table(Object.fromEntries(Object.entries(injected).sort()));
if (failed > 0) {
  console.log(`The failures are kept in ${failuresFile}`);
  process.exitCode = 1;
}
console.log(`${passed} passed, ${failed} failed`);
