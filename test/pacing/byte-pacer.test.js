// The size of batches to a target without request units.

import assert from "node:assert/strict";
import { test } from "node:test";
import { BytePacer } from "../../dist/pipeline/byte-pacer.js";

test("fast batches grow to 2 MiB, or to 4 MiB for as long as their documents are large", () => {
  const pacer = new BytePacer(() => 0, {});
  const sizeAfter = (batches, documentBytes) => {
    for (let batch = 0; batch < batches; batch++) {
      const documents = Math.max(1, Math.floor(pacer.next(0).bytes / documentBytes));
      pacer.observe(10, { sentAt: 0, bytes: documents * documentBytes, documents, throttled: 0 });
    }
    return pacer.next(0).bytes / 2 ** 20;
  };
  assert.deepEqual([sizeAfter(10, 1000), sizeAfter(10, 1_000_000), sizeAfter(1, 1000)], [2, 4, 2]);
});
