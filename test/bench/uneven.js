// Compares a copy in which one eighth of the collection is slow to read with the same delays spread over all of it.

import assert from "node:assert/strict";
import { fill, orders } from "../support/data.js";
import { SLOW, startSlowReads } from "../support/slow-reads.js";
import { startServer } from "../support/world.js";
import { measure, median, reportTarget, summary } from "./measure.js";

const DOCUMENTS = 80_000;
const MS_PER_SLOW_DOCUMENT = 2;
const TARGET = 1.25;
const IS_SLOW = {
  even: (number) => number % 8 === 0,
  "first eighth": (number) => number < DOCUMENTS / 8,
  "fourth eighth": (number) => Math.floor((8 * number) / DOCUMENTS) === 3,
};

export async function benchUneven({ rounds }) {
  const [source, target] = await Promise.all([startServer(), startServer()]);
  const slow = Object.assign(await startSlowReads(Number(new URL(source.uri).port)), {
    msPerDocument: MS_PER_SLOW_DOCUMENT,
  });
  const runs = Object.fromEntries(Object.keys(IS_SLOW).map((name) => [name, []]));
  const databaseOf = (name) => name.replace(" ", "-");
  try {
    for (const [name, isSlow] of Object.entries(IS_SLOW)) {
      const order = orders();
      const make = (number) => ({ ...order(number), disk: isSlow(number) ? SLOW : "x".repeat(SLOW.length) });
      await fill(source.db(databaseOf(name)).collection("c"), DOCUMENTS, make);
    }
    for (let round = 0; round < rounds; round++) {
      for (const name of Object.keys(IS_SLOW)) {
        const copy = target.db(databaseOf(name));
        runs[name].push(await measure(["copy", slow.uri, target.uri, "--database", copy.databaseName]));
        assert.equal(await copy.collection("c").countDocuments(), DOCUMENTS);
        await copy.dropDatabase();
      }
    }
  } finally {
    slow.stop();
    await Promise.all([source.stop(), target.stop()]);
  }
  console.table(Object.fromEntries(Object.entries(runs).map(([name, some]) => [name, summary(some)])));
  const secondsOf = (name) => median(runs[name].map(({ seconds }) => seconds));
  for (const name of Object.keys(IS_SLOW).slice(1)) {
    const ratio = secondsOf(name) / secondsOf("even");
    reportTarget(`${ratio.toFixed(2)} times as long with the ${name} slow (at most ${TARGET})`, ratio <= TARGET);
  }
}
