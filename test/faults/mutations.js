// Mutations: bugs that are put into a copy of the built product, to show that each oracle can fail.

import assert from "node:assert/strict";
import { cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { scratchFolder } from "../support/product.js";
import { runTrial } from "./trial.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/**
 * Each is tried on its seeds in turn, until a trial fails as `expected`. `change` is the file, the right code and the
 * wrong, and `settings` take the place of the seed's in the job.
 */
export const MUTATIONS = {
  "a checkpoint that runs ahead of the writes": {
    kind: "offline",
    seeds: [1, 7, 8, 10, 12],
    change: ["engine/copy/range-tracker.js", "positionAfter(to)", "positionAfter(page.documents.length)"],
  },
  "a duplicate key taken for success": {
    kind: "offline",
    seeds: [14, 20],
    change: [
      "connectors/mongodb/writing/writer.js",
      "for (const error of refused)",
      "for (const error of refused.filter(({ code }) => code !== 11000))",
    ],
  },
  "a range that leaves out its first document": {
    kind: "offline",
    seeds: [76, 7, 8, 10, 12],
    settings: { maxBatchSize: 500 },
    change: ["connectors/mongodb/reading/key-space.js", "$gte: from", "$gt: from"],
  },
  "a stream that begins after the copy": {
    kind: "online",
    seeds: [26, 14],
    change: [
      "engine/cdc/sync.js",
      "SyncCheckpoint.open(activity, plan.start)",
      "SyncCheckpoint.open(activity, await capture.now())",
    ],
  },
  "a capture that keeps its position but not the changed ids": {
    kind: "online",
    seeds: [26, 14],
    change: ["engine/cdc/capturer.js", "unsaved.keys.add(key);", ""],
    expected: /holds other documents|the lag is [\d.]+ s, but the target lacks/,
  },
  "an old version left under its former shard key": {
    kind: "online",
    seeds: [24, 39],
    change: ["connectors/mongodb/writing/moved-documents.js", "await remove(moved);", ""],
  },
  "two documents that swap a unique value and wait for each other": {
    kind: "online",
    seeds: [26, 14, 22],
    change: ["engine/cdc/change-applier.js", "BLOCKED.has(code)", "false"],
  },
  "an audit that knows a source collection by its name alone": {
    kind: "named",
    fault: "source-replaced",
    seeds: [1, 2, 3],
    settings: { verify: "none" },
    change: ["connectors/mongodb/collections/identity.js", "identity !== identityOf(catalog.server, entry)", "false"],
  },
  "an audit that does not count the target": {
    kind: "named",
    fault: "target-loses-documents",
    seeds: [1, 2, 3],
    settings: { verify: "none" },
    change: ["connectors/mongodb/collections/audit.js", "count < expected", "false"],
  },
  "a repair that takes a missing collection for an empty one": {
    kind: "named",
    fault: "rename-during-repair",
    seeds: [1, 2, 3],
    change: ["engine/verify/census.js", "if (!replaced)", "if (true)"],
    expected: /the job destroyed/,
  },
  "an overwrite that may always read nothing": {
    kind: "named",
    fault: "empty-filter",
    seeds: [1],
    change: ["engine/plan/emptying.js", "if (allowEmpty ||", "if (true ||"],
    expected: /the job destroyed/,
  },
  "an overwrite that empties collections before it has tried a write": {
    kind: "named",
    fault: "refused-collection",
    seeds: [1, 7],
    change: ["connectors/mongodb/collections/preflight.js", "await tryInsert(server, placement, writeConcern);", ""],
    expected: /the job destroyed/,
  },
  "a lag that stops at two seconds": {
    kind: "named",
    fault: "writes-refused",
    seeds: [1],
    change: [
      "engine/report/sync.js",
      "Date.now() - appliedUntil(state)",
      "Math.min(2000, Date.now() - appliedUntil(state))",
    ],
    expected: /the lag is [\d.]+ s, but/,
  },
  "a job that ends another job's boost": {
    kind: "named",
    fault: "shared-boost",
    seeds: [2, 3],
    change: ["engine/boost/lower.js", "Math.max(foreign, staying.to)", "foreign"],
    expected: /has lost its boost/,
  },
  "a boost that is taken for the first throughput after the state is lost": {
    kind: "named",
    fault: "lost-state",
    seeds: [1, 2],
    change: ["engine/boost/raise.js", "else if (now && marked)", "else if (false)"],
    expected: /the throughput is left at/,
  },
  "one reject too many allowed": {
    kind: "named",
    fault: "max-rejects-exceeded",
    seeds: [1],
    change: ["model/reject-budget.js", "rejected <= this.max", "rejected <= this.max + 1"],
    expected: /finished with more rejects than maxRejects/,
  },
};

/** Whether the built product has the code that a mutation replaces. */
export function applies({ change: [file, right] }) {
  const path = join(ROOT, "dist", file);
  return existsSync(path) && readFileSync(path, "utf8").includes(right);
}

export async function assertFound(rig, mutation, hostEnv) {
  const { kind, fault, seeds, settings, change, expected = /holds other documents/ } = MUTATIONS[mutation];
  const dist = mutatedBuild(...change);
  const trials = async () => {
    for (const seed of seeds) await runTrial(rig, seed, { kind, fault, dist, settings, hostEnv });
  };
  await assert.rejects(trials, expected);
}

function mutatedBuild(file, right, wrong) {
  const folder = scratchFolder();
  for (const name of ["dist", "host.json", "package.json"])
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"), "junction");
  const path = join(folder, "dist", file);
  const code = readFileSync(path, "utf8");
  assert.ok(code.includes(right), `${file} no longer holds the line that this test breaks`);
  writeFileSync(path, code.replaceAll(right, wrong));
  return pathToFileURL(join(folder, "dist")).href;
}
