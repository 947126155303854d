import assert from "node:assert/strict";
import { test } from "node:test";
import { gzipSync } from "node:zlib";

/** Each import has its own suspended streams, as a worker does. */
const workerNamed = (name) => import(`../../dist/connectors/files/storage/gzip.js?${name}`);

test("workers that take turns at unpacking a file each decompress it once, and store each piece once", async () => {
  const content = Buffer.alloc(22 * 2 ** 20, "a text whose length does not divide a piece");
  const packed = gzipSync(content, { level: 1 });
  const [workers, stored] = [[await workerNamed("one"), await workerNamed("other")], []];
  let reads = 0;
  const root = {
    async *chunks() {
      reads++;
      yield packed;
    },
  };
  const store = { putBytes: async (name, pieces) => stored.push([name, Buffer.concat(pieces)]) };
  const state = { pieces: 0, done: false };
  for (let turn = 0; !state.done; turn++) {
    await workers[turn % 2].unpack(root, { path: "file.gz" }, { store, key: "key" }, state, 0);
  }
  assert.deepEqual(
    stored.map(([name]) => name),
    [0, 1, 2, 3, 4, 5].map((piece) => `key/content-${piece}`),
  );
  assert.ok(Buffer.concat(stored.map(([, bytes]) => bytes)).equals(content));
  assert.equal(reads, 2);
});
