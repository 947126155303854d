// Comparing a page of documents with a reply's batch.

import assert from "node:assert/strict";
import { test } from "node:test";
import { documentsIn, encode, Raw, toRaw } from "../../dist/bson/raw.js";
import { samePrefix } from "../../dist/bson/same-prefix.js";

const numbered = (count) => Array.from({ length: count }, (_, _id) => encode({ _id, text: "x".repeat(_id % 7) }));
const arrayOf = (documents) => toRaw(documents.map(Raw.document)).bytes;

test("a whole reply takes one comparison", (t) => {
  const [page, batch] = [documentsIn(arrayOf(numbered(1001))), arrayOf(numbered(1001))];
  const comparisons = t.mock.method(Buffer.prototype, "equals");
  assert.deepEqual(samePrefix(page, batch), { same: 1001, held: 1001 });
  assert.equal(comparisons.mock.callCount(), 1);
});

test("a change in any byte of any document ends the prefix there", () => {
  const batch = arrayOf(numbered(12));
  const page = documentsIn(arrayOf(numbered(12)));
  page.forEach((document, index) => {
    for (let at = 0; at < document.length; at++) {
      document[at] ^= 1;
      assert.deepEqual(samePrefix(page, batch), { same: index, held: 12 });
      document[at] ^= 1;
    }
  });
});

test("a batch may be shorter or longer than the page, or empty", () => {
  const page = documentsIn(arrayOf(numbered(12)));
  assert.deepEqual(samePrefix(page, arrayOf(numbered(11))), { same: 11, held: 11 });
  assert.deepEqual(samePrefix(page, arrayOf(numbered(13))), { same: 12, held: 13 });
  assert.deepEqual(samePrefix(page, arrayOf([])), { same: 0, held: 0 });
});

test("documents that were left out, reordered or replaced are not taken for the reply around them", () => {
  const batch = arrayOf(numbered(12));
  const page = documentsIn(arrayOf(numbered(12)));
  assert.equal(samePrefix(page.toSpliced(5, 1), batch).same, 5);
  assert.equal(samePrefix(page.with(2, page[9]).with(9, page[2]), batch).same, 2);
  const elsewhere = Buffer.alloc(page[0].buffer.byteLength).subarray(page[4].byteOffset);
  assert.equal(samePrefix(page.with(4, elsewhere.subarray(0, page[4].length)), batch).same, 4);
  assert.equal(samePrefix(page.slice(3), arrayOf(numbered(12).slice(3))).same, 9);
});
