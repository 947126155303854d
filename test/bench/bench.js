// npm run bench -- [--documents N] [--rounds N]

import { availableParallelism, cpus } from "node:os";
import { parseArgs } from "node:util";
import { benchCopy } from "./copy.js";

const { values } = parseArgs({
  options: { documents: { type: "string", default: "1000000" }, rounds: { type: "string", default: "5" } },
});

console.log(`Node ${process.versions.node}, ${availableParallelism()} cores (${cpus()[0]?.model})`);
await benchCopy({ documents: Number(values.documents), rounds: Number(values.rounds) });
