// Runs the product on one version of Node, and checks that each process used that version and printed no Node warning.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { STEP_LABELS } from "../../dist/model/replies/wording.js";
import { preloading } from "../support/preload.js";
import { connectionSettings, cosmoferry, scratchFolder, startApp } from "../support/product.js";

/** Prefixes of the lines that these commands may write to standard error when they succeed. */
const EXPECTED_PREFIXES = [...Object.values(STEP_LABELS), "Starting job ", "Cutting over", "Expect "];

function recordVersion(path) {
  require("node:fs").writeFileSync(path, process.version);
}

export function onVersion(major, node, connections) {
  /** `env` runs a script through its shebang line, which finds `node` on the PATH, as a shell does. */
  function setUp({ nodeOptions = "", env, ...rest }) {
    const record = join(scratchFolder(), "version");
    const NODE_OPTIONS = `--pending-deprecation --trace-warnings ${preloading(recordVersion, record)} ${nodeOptions}`;
    return {
      options: { program: "env", env: { ...node.env, NODE_OPTIONS, ...env }, ...rest },
      assertVersion: () => assert.match(readFileSync(record, "utf8"), new RegExp(`^v${major}\\.`)),
    };
  }

  async function run(args, how) {
    const { options, assertVersion } = setUp({ env: connectionSettings(connections), ...how });
    const result = await cosmoferry(args, options);
    assertVersion();
    return result;
  }

  return {
    run,
    async succeed(args, how) {
      const result = await run(args, how);
      assert.equal(result.code, 0, result.stdout + result.stderr);
      const isForeign = (line) => line !== "" && !EXPECTED_PREFIXES.some((words) => line.startsWith(words));
      assert.deepEqual(result.stderr.split("\n").filter(isForeign), []);
      return result;
    },
    /** Calls `use` with a running host, whose log must then be empty. */
    async serve(how, use) {
      const { options, assertVersion } = setUp(how);
      const app = await startApp(connections, options);
      try {
        assertVersion();
        await use(app);
      } finally {
        await app.stop();
      }
      assert.equal(app.output.stderr.replace(/^(Stopped\.|\{"event":"(schedule_)?state").*\n/gm, ""), "");
    },
  };
}
