// npm run faults -- [--seeds 200] [--from 1] [--workers 3]

import { parseArgs } from "node:util";
import { runTrial, startRig } from "./trial.js";

const option = (value) => ({ type: "string", default: value });
const { values } = parseArgs({ options: { seeds: option("200"), from: option("1"), workers: option("3") } });
const seeds = Array.from({ length: Number(values.seeds) }, (_, index) => Number(values.from) + index);
const struck = {};
const failed = [];

async function work() {
  const rig = await startRig();
  for (let seed = seeds.shift(); seed !== undefined; seed = seeds.shift()) {
    try {
      const faults = await runTrial(rig, seed);
      for (const fault of faults) struck[fault] = (struck[fault] ?? 0) + 1;
      console.log(`seed ${seed}: right after ${faults.length} faults`);
    } catch (error) {
      failed.push(seed);
      console.log(`WRONG ${error.message}`);
    }
  }
  await rig.stop();
}

await Promise.all(Array.from({ length: Number(values.workers) }, work));
console.table(Object.fromEntries(Object.entries(struck).sort()));
console.log(`${Number(values.seeds) - failed.length} passed, ${failed.length} failed`);
process.exitCode = failed.length > 0 ? 1 : 0;
