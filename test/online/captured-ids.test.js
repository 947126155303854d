// The external sort that holds captured ids.

import assert from "node:assert/strict";
import { test } from "node:test";
import { mergeRuns, RunReader, writeRun } from "../../dist/engine/cdc/sorted-runs.js";
import { newerRuns } from "../../dist/state/captured.js";
import { seededRandom } from "../support/data.js";

function pagesInMemory() {
  const stored = new Map();
  return {
    read: async (run, page) => stored.get(`${run.name}-${page}`),
    async append(run, keys) {
      const name = `${run.name}-${run.pages++}`;
      assert.deepEqual(keys, stored.get(name) ?? keys, "a repeated merge wrote another page");
      stored.set(name, keys);
      run.keys += keys.length;
    },
    remove(runs) {
      for (const run of runs) for (let page = 0; page < run.pages; page++) stored.delete(`${run.name}-${page}`);
    },
  };
}

test("every captured id is read once, from few runs, wherever merges and reads are interrupted", async () => {
  const [random, pages, written] = [seededRandom(1), pagesInMemory(), new Set()];
  const below = (limit) => Math.floor(random() * limit);
  let state = { runs: [], merges: [] };
  for (let save = 0; save < 300; save++) {
    const keys = new Set(Array.from({ length: 1 + below(60) }, () => `${below(4000)}`.padEnd(400, "x")));
    for (const key of keys) written.add(key);
    state.runs.push(await writeRun(pages, keys));
    // A duplicate whose state is never saved, and then a merge that stops after one page.
    await mergeRuns(pages, structuredClone(state), 0);
    pages.remove(await mergeRuns(pages, state, 0));
    state = JSON.parse(JSON.stringify(state));
    assert.ok(newerRuns(state).length <= 24, `${newerRuns(state).length} runs`);
  }

  const read = [];
  for (let reader = new RunReader(pages, newerRuns(state)); !reader.isDone; ) {
    read.push(...(await reader.take(1 + below(500), 100_000)));
    reader = new RunReader(pages, newerRuns(state), reader.cursor);
  }
  assert.deepEqual(read, [...written].sort());
});
