// Readers that share one allowance take turns at it.

import assert from "node:assert/strict";
import { test } from "node:test";
import { ReadLimiter } from "../../dist/pipeline/read-limiter.js";

const PAGE = { documents: 1, bytes: 1000 };

/** At this rate, one page takes longer to pay for than any test runs. */
function readers(count, stopping) {
  const ahead = { documents: 0, bytes: 0, at: Date.now() };
  const rate = () => ({ documents: 1e-6, bytes: Infinity });
  return Array.from({ length: count }, () => new ReadLimiter({ rate, stopping, ahead }));
}

test("only one of many readers gets a turn, and those that stop get none", async () => {
  const turns = await Promise.all(readers(16, () => true).map((reader) => reader.reserve(() => PAGE)));
  assert.deepEqual(turns.filter(Boolean), [PAGE]);
});

test("a reader that finds no page passes its turn on", async () => {
  const [first, second] = readers(2, () => false);
  const reserved = await first.reserve(() => PAGE);
  const waiting = second.reserve(() => PAGE);
  first.settle(reserved, { documents: 0, bytes: 0 });
  assert.equal(await waiting, PAGE);
});
