// What the real mongoexport writes must give back the bytes that the server holds.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { after, before, test } from "node:test";
import { promisify } from "node:util";
import { BSON } from "mongodb";
import { mongoTool } from "../support/mongo-tools.js";
import { startServer } from "../support/world.js";
import { read } from "./read.js";

const { Binary, BSONRegExp, BSONSymbol, Code, DBRef, Decimal128, Double, Long, MaxKey, MinKey, ObjectId, Timestamp } =
  BSON;

const ALL_TYPES = [
  ...[-0, 1, 0.1 + 0.2, 1e21, 5e-324, Number.MAX_VALUE, Number.NaN, -Infinity].map((number) => new Double(number)),
  ...[-(2 ** 31), Long.MAX_VALUE, Long.MIN_VALUE, Long.fromString("9007199254740993")],
  ...["1.50", "-0", "NaN", "1E+6144", "1E-6176", "9".repeat(34)].map((digits) => new Decimal128(digits)),
  ...[0, 1_769_860_800_120, -1, 8.64e15, -8.64e15].map((ms) => new Date(ms)),
  ...[0, 1, 2, 3, 4, 5, 0x80, 0xff].map((subtype) => new Binary(Buffer.alloc(16, 0xfb), subtype)),
  ...['é😀\0"\\\n\u2028<>', "", true, null, [], {}, [[1], { a: [null] }], new ObjectId(), new MinKey(), new MaxKey()],
  ...[new BSONRegExp('^a/"\\d', "imx"), new BSONSymbol("s"), new Code("f()"), new Code("x", { x: 1 })],
  ...[new DBRef("files", new ObjectId(), "db", { extra: 1 }), new Timestamp({ t: 2 ** 32 - 1, i: 1 })],
  new Map(["b", "2", "1", "", "a.b"].map((key) => [key, 1])),
];

let server;
before(async () => {
  server = await startServer();
});
after(() => server?.stop());

async function exported(collection, ...flags) {
  const args = ["--quiet", "--uri", server.uri, "--db", "shop", "--collection", collection, ...flags];
  return (await promisify(execFile)(mongoTool("mongoexport"), args, { encoding: "buffer" })).stdout;
}

async function assertExportMatches(collection, flags) {
  const stored = await server.db("shop").collection(collection).find({}, { raw: true }).toArray();
  const { rows, warnings } = await read(await exported(collection, ...flags));
  assert.deepEqual(warnings, []);
  assert.deepEqual(
    rows.map((row) => row.bad ?? row.document.toString("hex")),
    stored.map((document) => Buffer.from(document).toString("hex")),
    flags.join(" "),
  );
}

test("every type survives mongoexport's JSON, canonical or relaxed, in lines, as an array or pretty", async () => {
  const documents = ALL_TYPES.map((v, _id) => ({ _id, v }));
  await server.db("shop").collection("types").insertMany(documents);
  for (const format of ["canonical", "relaxed"]) {
    for (const framing of [[], ["--jsonArray"], ["--pretty"], ["--jsonArray", "--pretty"]]) {
      await assertExportMatches("types", [`--jsonFormat=${format}`, ...framing]);
    }
  }
});

test("mongoexport's CSV gives back its documents", async () => {
  const order = (n) => ({
    _id: new ObjectId(),
    note: ` line ${n}, "quoted"\nKöln`,
    address: { zip: `0106${n}`, floor: n },
    price: new Decimal128(`${n}.50`),
    weight: new Double(n / 3),
    serial: Long.MAX_VALUE.subtract(n),
    at: new Date(1_769_860_800_120 + n),
    paid: n > 1,
    pair: [n, n + 1],
    lines: [{ product: new ObjectId(), at: new Date(n), serial: Long.MAX_VALUE, tags: ["a"] }],
    ...(n === 2 ? { rare: 5 } : {}),
  });
  await server.db("shop").collection("orders").insertMany([1, 2, 3].map(order));
  const fields = "_id,note,address.zip,address.floor,price,weight,serial,at,paid,pair.0,pair.1,lines,rare";
  await assertExportMatches("orders", ["--type=csv", `--fields=${fields}`]);
});
