import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { parseJob } from "../../dist/job/parse.js";

const folder = new URL("../../examples/", import.meta.url);

for (const name of readdirSync(folder)) {
  test(`examples/${name} is a valid job on the connections of local.settings.json.example`, () => {
    const { source, target } = parseJob(readFileSync(new URL(name, folder)));
    const { Values } = JSON.parse(readFileSync(new URL("../local.settings.json.example", folder)));
    for (const { connection } of [source, target]) assert.ok(Values[`CONNECTION_${connection}`]);
  });
}
