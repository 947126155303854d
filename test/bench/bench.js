// npm run bench -- [PART...] [WORD...] [--spark] [--full] [--seconds N] [--documents N] [--rounds N] [--large N]
//
// Words choose the shapes or scenarios whose names hold all of them: `npm run bench -- pacing 30000 "1 MB"`.
// `scale-out` needs the .NET SDK. Its words are speed, cold and limited.
// --spark adds the tutorial's Spark job to `copy`.
// --full runs every combination of the steady pacing scenarios' dimensions, not only every pair.

import { availableParallelism, cpus } from "node:os";
import { parseArgs } from "node:util";
import { benchCapture, benchCutover } from "./capture.js";
import { benchCopy, benchScale } from "./copy.js";
import { benchFileMemory, benchFiles } from "./files.js";
import { benchIncremental } from "./incremental.js";
import { benchLarge } from "./large.js";
import { benchLimits } from "./limits.js";
import { benchLogs } from "./logs.js";
import { benchOnline } from "./online.js";
import { benchOnlineLarge } from "./online-large.js";
import { benchPacing } from "./pacing.js";
import { benchRedis } from "./redis.js";
import { benchScaleOut } from "./scale-out.js";
import { benchShapes } from "./shapes.js";
import { benchUneven } from "./uneven.js";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    documents: { type: "string", default: "1000000" },
    rounds: { type: "string", default: "5" },
    large: { type: "string", default: "2000" },
    seconds: { type: "string", default: "30" },
    spark: { type: "boolean", default: false },
    full: { type: "boolean", default: false },
  },
});
const [documents, rounds, seconds] = [values.documents, values.rounds, values.seconds].map(Number);

const PARTS = {
  copy: () => benchCopy({ documents, rounds, withSpark: values.spark }),
  scale: () => benchScale({ documents, rounds }),
  "scale-out": (words) => benchScaleOut({ words }),
  shapes: (words) => benchShapes({ words, documents, rounds }),
  uneven: () => benchUneven({ rounds }),
  large: () => benchLarge(Number(values.large)),
  files: () => benchFiles({ documents, rounds }),
  "file-memory": () => benchFileMemory({ documents }),
  redis: () => benchRedis({ rows: documents, rounds }),
  incremental: () => benchIncremental({ rows: documents, rounds }),
  online: () => benchOnline({ documents, seconds }),
  "online-large": () => benchOnlineLarge(),
  capture: () => benchCapture({ documents, rounds }),
  cutover: () => benchCutover({ documents, rounds }),
  logs: () => benchLogs(),
  limits: (words) => benchLimits({ words }),
  pacing: (words) => benchPacing({ words, full: values.full, seconds }),
};

const named = positionals.filter((word) => Object.hasOwn(PARTS, word));
const words = positionals.filter((word) => !named.includes(word));
if (words.length > 0 && !["shapes", "limits", "pacing", "scale-out"].some((part) => named.includes(part))) {
  console.error(`There is no part "${words[0]}". The parts are ${Object.keys(PARTS).join(", ")}.`);
  process.exit(2);
}

console.log(`Node ${process.versions.node}, ${availableParallelism()} cores (${cpus()[0]?.model})`);
for (const part of named.length > 0 ? named : Object.keys(PARTS)) {
  console.log(`\n== ${part}`);
  await PARTS[part](words);
}
