// Seeded round trips and fuzzing, with chunks that end anywhere. FUZZ_RUNS raises the number of cases.

import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { BSON } from "mongodb";
import { idOf } from "../../dist/bson/raw.js";
import { HEX, open } from "./read.js";

const RUNS = { seed: 20, numRuns: Number(process.env.FUZZ_RUNS ?? 150) };
const sizes = fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1, maxLength: 5 });
const text = fc.oneof(fc.string({ unit: "binary" }), fc.string({ unit: fc.constantFrom(...'a,;\t"\\\r\n {}[]/') }));
const key = text.map((name) => `k${name.replaceAll("\0", "")}`);
const int64 = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n });
const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });
const instant = fc.date({ min: new Date("0001-01-01"), max: new Date("9999-12-31"), noInvalidDate: true });
const finite = fc.oneof(
  fc.double({ noNaN: true, noDefaultInfinity: true }),
  fc.integer().map((number) => number / 1000),
);
const scalar = fc.oneof(
  text,
  fc.constantFrom(true, false, null, new BSON.MinKey(), new BSON.MaxKey(), new BSON.BSONRegExp("a/b", "im")),
  fc.integer().map((number) => new BSON.Int32(number)),
  int64.map((number) => BSON.Long.fromBigInt(number)),
  finite.map((number) => new BSON.Double(number)),
  fc.tuple(int64, fc.integer({ min: -40, max: 9 })).map(([n, exponent]) => new BSON.Decimal128(`${n}E${exponent}`)),
  fc.date({ noInvalidDate: true }),
  bytes(12).map((id) => new BSON.ObjectId(id)),
  fc.tuple(bytes(16), fc.nat(255)).map(([data, subtype]) => new BSON.Binary(data, subtype === 9 ? 0 : subtype)),
  text.map((source) => new BSON.Code(source, { a: source })),
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 3 }, scalar, fc.array(tie("value")), fc.dictionary(key, tie("value"))),
}));
const encodings = fc.constantFrom(
  (content) => content,
  (content) => Buffer.from(`\ufeff${content}`, "utf16le"),
);

/** Reads a file, and checks that it gives the same rows when it is read in two parts. */
async function rowsInParts(content, options, pick) {
  const file = await open(content, options);
  const rows = (await file?.rowsOf()) ?? [];
  if (rows.length === 0) return rows;
  const middle = rows[pick % rows.length];
  assert.deepEqual([...(await file.rowsOf(file.start, middle.offset)), ...(await file.rowsOf(middle))], rows);
  return rows;
}

function assertSameBytes(rows, documents) {
  assert.deepEqual(
    rows.map((row) => row.bad ?? row.document.toString("hex")),
    documents.map((document) => Buffer.from(BSON.serialize(document)).toString("hex")),
  );
}

test("canonical Extended JSON gives back the same bytes, in any framing", async () => {
  const framings = fc.constantFrom(
    (parts) => parts.join("\n"),
    (parts) => `[${parts.join(",")}]`,
    (parts) => `[\r\n${parts.join(",\r\n")}\r\n]\r\n`,
  );
  const values = fc.array(value, { minLength: 1, maxLength: 5 });
  const property = async (all, frame, indent, encode, chunks, pick) => {
    const documents = all.map((v, _id) => ({ _id, v }));
    const content = frame(documents.map((one) => BSON.EJSON.stringify(one, undefined, indent, { relaxed: false })));
    assertSameBytes(await rowsInParts(encode(content), { sizes: chunks }, pick), documents);
  };
  await fc.assert(fc.asyncProperty(values, framings, fc.nat(2), encodings, sizes, fc.nat(), property), RUNS);
});

test("a byte that is not UTF-8 makes its row bad, and only its row, wherever it lies in a value", async () => {
  for (let before = 0; before < 9; before++) {
    for (let after = 0; after < 9; after++) {
      const value = `${"x".repeat(before)}\xff${"x".repeat(after)}`;
      const tables = [value, `"${value}"`].map((cell) => `\xef\xbb\xbfa,b\nx,x\n${cell},x\nx,x`);
      for (const content of [`{"a":""}{"a":"${value}"}{"a":""}`, ...tables]) {
        const rows = await (await open(Buffer.from(content, "latin1"))).rowsOf();
        assert.deepEqual(
          rows.map(({ bad }) => bad?.reason.includes("UTF-8") ?? false),
          [false, true, false],
          content,
        );
      }
    }
  }
});

test("a table gives back its values, with the types that are found from them", async () => {
  const table = fc.array(fc.tuple(text, int64, finite, instant, fc.boolean()), { maxLength: 8 });
  const property = async (generated, separator, encode, chunks, pick) => {
    const all = [["text", 2n ** 62n, 0.5, new Date(0), true], ...generated];
    const lines = all.map(([s, n, d, at, b], id) => {
      const digits = Object.is(d, -0) ? "-0" : Number.isInteger(d) ? d.toExponential() : d;
      return [id, `"${s.replaceAll('"', '""')}"`, n, digits, at.toISOString(), b].join(separator);
    });
    const content = [["_id", "s", "n", "d", "at", "b"].join(separator), ...lines].join("\r\n");
    const documents = all.map(([s, n, d, at, b], _id) => ({ _id, s, n, d: new BSON.Double(d), at, b }));
    assertSameBytes(await rowsInParts(encode(content), { sizes: chunks }, pick), documents);
  };
  await fc.assert(fc.asyncProperty(table, fc.constantFrom(...",;\t|"), encodings, sizes, fc.nat(), property), RUNS);
});

function assertValid(document) {
  try {
    BSON.deserialize(document, { bsonRegExp: true });
  } catch (error) {
    // A server stores any flags, and the library decodes only six.
    assert.match(error.message, /regular expression option/);
  }
}

test("a damaged file gives valid BSON, bad rows or a refusal, and the same in any chunks or for ids only", async () => {
  const record = `{"a":[1,-2.5e3,true,null,"é\\u00e9\\n"],"b":{"$date":{"$numberLong":"5"}},"c":{"$oid":"${HEX}"}}`;
  const shell = "{a: NumberLong('1'), b: /x/i, // note\n  c: Timestamp(1, 2), d: {$regex: 'a', $options: ''}}";
  const pretty = JSON.stringify(JSON.parse(record), null, 2);
  const samples = fc.constantFrom(
    `${record}\n${record}\n${record}\n`,
    `[${record},${record}]`,
    `[${pretty},\n${pretty}]`,
    `${shell}\n${shell}\n`,
    `a,b.c,d[0],e\r\n1,"x ""y""\nz",2026-01-31,"[1,{""a"":2}]"\r\n2,é,2026-02-01,[]\r\n3,,,\r\n`,
  );
  const byte = fc.oneof(fc.constantFrom(...Buffer.from("{}[](),:\"'\\/*\r\n\t $0.e-\0")), fc.nat(255));
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.array(byte, { maxLength: 2 })), { maxLength: 4 });
  const types = fc.constantFrom(undefined, { a: "double", b: "json", c: "string" });
  const property = async (sample, changes, declared, chunks) => {
    const damaged = [...Buffer.from(sample)];
    for (const [at, removed, added] of changes) damaged.splice(at % damaged.length, removed, ...added);
    const outcome = (options) =>
      open(damaged, options)
        .then((file) => file?.rowsOf(file.start, undefined, options.idsOnly) ?? [])
        .catch((error) => assert.equal(error.code, "invalid_file", error.stack));
    const [whole, chunked] = [await outcome({ types: declared }), await outcome({ types: declared, sizes: chunks })];
    const summary = (rows) => rows?.map(({ offset, line, document }) => [offset, line, document]);
    assert.deepEqual(summary(chunked), summary(whole));
    const ids = (rows) => rows?.map(({ offset, bad, document }) => [offset, bad, document && idOf(document).bytes]);
    assert.deepEqual(ids(await outcome({ types: declared, idsOnly: true })), ids(whole));
    for (const { document } of whole ?? []) if (document) assertValid(document);
  };
  await fc.assert(fc.asyncProperty(samples, edits, types, sizes, property), { ...RUNS, numRuns: RUNS.numRuns * 10 });
});
