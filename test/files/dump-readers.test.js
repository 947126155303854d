import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { BSON } from "mongodb";
import { bsonFault } from "../../dist/bson/validate.js";
import { walk } from "../../dist/bson/walk.js";
import { checkArchive, readMember, startCheck } from "../../dist/connectors/files/dump/archive.js";
import { bson } from "../../dist/connectors/files/dump/bson-file.js";
import { updateCrc } from "../../dist/connectors/files/dump/crc64.js";
import { hashId } from "../../dist/connectors/files/scan/id-hashes.js";

const RUNS = { seed: 20, numRuns: 300 };
const TERMINATOR = Buffer.of(255, 255, 255, 255);
const serialize = (document) => Buffer.from(BSON.serialize(document));
const writeId = (into, at) => into.fill(7, at, at + 12);
const documents = fc.array(fc.jsonValue({ maxDepth: 2, stringUnit: "grapheme-ascii" }), { maxLength: 6 });
const withIds = (values) => values.map((value, _id) => serialize({ _id, value }));
const chunkSizes = fc.integer({ min: 1, max: 90 });

function inputOf(bytes, chunkBytes) {
  return {
    name: "file",
    async *chunks(offset) {
      for (let at = offset; at < bytes.length; at += chunkBytes) yield bytes.subarray(at, at + chunkBytes);
    },
  };
}

/** Bit by bit, from the definition of CRC-64/XZ. */
function slowCrc(bytes) {
  let crc = 2n ** 64n - 1n;
  for (const byte of bytes) {
    crc ^= BigInt(byte);
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1n) ^ (crc & 1n ? 0xc96c5795d7870f42n : 0n);
  }
  return BigInt.asIntN(64, ~crc);
}

/** Each document in a block of its own, with the two collections taking turns. */
function archiveOf(collections) {
  const header = (collection, more) => serialize({ db: "d", collection, EOF: false, CRC: BSON.Long.ZERO, ...more });
  const entries = Object.entries(collections);
  const turns = [0, 1, 2, 3, 4, 5].flatMap((turn) =>
    entries.flatMap(([name, all]) => (all[turn] ? [header(name), all[turn], TERMINATOR] : [])),
  );
  const ends = entries.flatMap(([name, all]) => [
    header(name, { EOF: true, CRC: BSON.Long.fromBigInt(slowCrc(Buffer.concat(all))) }),
    TERMINATOR,
  ]);
  const prelude = entries.map(([collection]) => serialize({ db: "d", collection, metadata: "" }));
  const start = [Buffer.from("6de29981", "hex"), serialize({ version: "0.1" })];
  return Buffer.concat([...start, ...prelude, TERMINATOR, ...turns, ...ends]);
}

async function rowsOfArchive(input) {
  const found = { "d.a": [], "d.b": [] };
  for await (const batches of checkArchive(input, await startCheck(input), { writeId })) {
    for (const { name, rows } of batches) found[name]?.push(...rows);
  }
  return found;
}

async function documentsOf(batches) {
  const found = [];
  for await (const { rows } of batches) found.push(...rows.map(({ document }) => document));
  return found;
}

test("the checksum is CRC-64/XZ", () => {
  const crc = [0, 0];
  updateCrc(crc, Buffer.from("123456789"));
  assert.deepEqual(crc, [0xdf1939fa | 0, 0x995dc9bb | 0]);
});

test("a BSON file gives its documents in chunks of any size, and a cut inside one is refused", async () => {
  const property = fc.asyncProperty(documents, chunkSizes, fc.nat(), async (values, chunkBytes, cut) => {
    const all = withIds([...values, 0]);
    const bytes = Buffer.concat(all);
    const read = (some) => documentsOf(bson.read(inputOf(some, chunkBytes), null, { from: { offset: 0, line: 1 } }));
    assert.deepEqual(await read(bytes), all);
    await assert.rejects(read(bytes.subarray(0, -1 - (cut % (all.at(-1).length - 1)))), /cut short/);
  });
  await fc.assert(property, RUNS);
});

test("an archive's collections are read apart, from any of their rows", async () => {
  const property = fc.asyncProperty(documents, documents, chunkSizes, async (one, other, chunkBytes) => {
    const [a, b] = [withIds(one), withIds(other)];
    const input = inputOf(archiveOf({ a, b }), chunkBytes);
    const found = await rowsOfArchive(input);
    assert.deepEqual(
      Object.values(found).map((rows) => rows.map(({ document }) => document)),
      [a, b],
    );
    for (const [index, from] of found["d.a"].entries()) {
      assert.deepEqual(await documentsOf(readMember(input, "d.a", { from, writeId })), a.slice(index));
    }
  });
  await fc.assert(property, { ...RUNS, numRuns: 100 });
});

test("an archive that is cut or has a changed byte is refused, or gives the same documents", async () => {
  const [a, b] = [withIds(["x", [1], { y: null }]), withIds([2.5, "z"])];
  const whole = archiveOf({ a, b });
  for (let at = 4; at < whole.length; at++) {
    await assert.rejects(rowsOfArchive(inputOf(whole.subarray(0, at), 64)), { code: "invalid_file" }, `cut at ${at}`);
    const changed = Buffer.from(whole);
    changed[at] ^= 1 << (at % 8);
    const found = await rowsOfArchive(inputOf(changed, 64)).catch((error) => assert.equal(error.code, "invalid_file"));
    if (found)
      assert.deepEqual(
        Object.values(found).map((rows) => rows.map(({ document }) => document)),
        [a, b],
      );
  }
});

test("BSON with changed bytes is either found faulty or can be walked", () => {
  const visit = (bytes) =>
    walk(bytes, (type, _name, at, end) => (type === 3 || type === 4) && visit(bytes.subarray(at, end)));
  const value = {
    s: "text",
    r: /a/i,
    b: Buffer.of(1, 2),
    t: true,
    c: new BSON.Code("f", { x: 1 }),
    o: { a: [1, 2.5] },
  };
  const valid = serialize(value);
  assert.equal(bsonFault(valid, 2), undefined);
  assert.equal(bsonFault(valid, 1), "too deep");
  const changes = fc.array(fc.tuple(fc.nat(valid.length - 1), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const property = fc.property(changes, (all) => {
    const bytes = Buffer.from(valid);
    for (const [at, byte] of all) bytes[at] = byte;
    if (!bsonFault(bytes, 180)) visit(bytes);
  });
  fc.assert(property, { ...RUNS, numRuns: 5000 });
});

test("ids that a server takes as equal have one hash, and others differ", () => {
  const hashOf = (_id) => {
    const words = new Int32Array(3);
    hashId(serialize({ _id }), words, 0);
    return words.join();
  };
  const { Decimal128, Double, Long } = BSON;
  assert.equal(new Set([1, new Double(1), Long.ONE, new Decimal128("1.00")].map(hashOf)).size, 1);
  assert.equal(hashOf({ a: 1 }), hashOf({ a: new Double(1) }));
  const large = ["9007199254740992", "9007199254740993"].map((digits) => Long.fromString(digits));
  const others = [...large, "1", null, 1.5, new Decimal128("1.00000000000000000001"), ...Array(20_000).keys()];
  assert.equal(new Set(others.map(hashOf)).size, others.length);
});
