// A database with everything that a dump can hold, and a comparison of two restored copies of it.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { assertSameDocuments, fill, handMade, insertRaw } from "../support/data.js";
import { mongoTool } from "../support/mongo-tools.js";

const ODD_NAMES = ["a b+c/é%", `long-${"é".repeat(90)}`];

export function runTool(name, ...args) {
  return promisify(execFile)(mongoTool(name), ["--quiet", ...args]);
}

export async function createShop(db) {
  await fill(db.collection("orders"), 3000);
  await db.collection("orders").createIndexes([
    {
      key: new Map([
        ["b", 1],
        ["2", -1],
      ]),
      name: "ordered",
      partialFilterExpression: { b: { $gt: 1.5 } },
    },
    { key: { at: 1 }, expireAfterSeconds: 2e9 },
    { key: { note: "text" } },
  ]);
  await db.createCollection("empty", { validator: { name: /^a/i }, collation: { locale: "de", strength: 2 } });
  await db.createCollection("capped", { capped: true, size: 65536 });
  await db.collection("capped").insertMany([{ _id: 3 }, { _id: 1 }, { _id: 2 }]);
  await db.createCollection("clustered", { clusteredIndex: { key: { _id: 1 }, unique: true } });
  await insertRaw(db.collection("clustered"), [
    handMade([16, "_id", "01000000"], [1, "x", "000000000000f03f"], [6, "x", ""]),
  ]);
  await db.createCollection("view", { viewOn: "orders", pipeline: [{ $match: { b: { $gt: 1 } } }] });
  await db.createCollection("series", { timeseries: { timeField: "t", metaField: "m" } });
  await db
    .collection("series")
    .insertMany(Array.from({ length: 50 }, (_, n) => ({ t: new Date(n * 1e6), m: n % 3, n })));
  await db.collection("series").createIndex({ m: 1, n: -1 });
  for (const name of ODD_NAMES) await db.collection(name).insertOne({ _id: name });
}

export async function assertSameDatabase(expected, actual) {
  const definitions = async (db) => {
    const listed = (await db.listCollections().toArray()).sort((one, other) => (one.name < other.name ? -1 : 1));
    const indexesOf = async (name) => (await db.collection(name).indexes()).sort((a, b) => (a.name < b.name ? -1 : 1));
    const define = async ({ name, type, options }) => {
      const indexes = type === "view" ? [] : await indexesOf(name);
      return { name, type, options, indexes };
    };
    return Promise.all(listed.filter(({ name }) => name !== "system.views").map(define));
  };
  const wanted = await definitions(expected);
  assert.deepEqual(await definitions(actual), wanted);
  for (const { name } of wanted.filter(({ type }) => type === "collection")) {
    await assertSameDocuments(expected.collection(name), actual.collection(name));
  }
  const order = (db) => db.collection("capped").find().toArray();
  assert.deepEqual(await order(actual), await order(expected));
}
