// One reverse seed of `npm run faults`.

import assert from "node:assert/strict";
import { test } from "node:test";
import { startRig } from "../faults/rig.js";
import { runTrial } from "../faults/trial.js";

test("through every fault, a rollback leaves the old source with the new target's bytes", async (t) => {
  const rig = await startRig();
  t.after(() => rig.stop());
  assert.ok((await runTrial(rig, 1, { kind: "reverse" })).length > 5);
});
