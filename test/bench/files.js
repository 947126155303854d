// Files as a source: a dump against mongorestore, JSON and CSV against mongoimport, and memory on a large file.

import assert from "node:assert/strict";
import { closeSync, openSync, rmSync, statSync, writeSync } from "node:fs";
import { join } from "node:path";
import { BSON } from "mongodb";
import { fill, orderId, orders, seededRandom } from "../support/data.js";
import { mongoTool } from "../support/mongo-tools.js";
import { scratchFolder } from "../support/product.js";
import { startServer } from "../support/world.js";
import { compareTools, requireSpeedup, withServers } from "./compare.js";
import { measure, reportTarget } from "./measure.js";
import { COLLECTION, DATABASE, timeProgram } from "./tools.js";

const MIN_SPEEDUP = 1.5;
const MAX_MEGABYTES = 300;
const CSV_FIELDS = ["_id", "name", "email", "city", "age", "score", "note"];
const NAMESPACE = ["--db", DATABASE, "--collection", COLLECTION];

/** Both tools give these rows the same types, so every result can be compared with the source. */
function people() {
  const random = seededRandom(1);
  const word = () => `w${Math.floor(random() * 2 ** 48).toString(36)}`;
  return (_id) => ({
    _id,
    name: `${word()} ${word()}`,
    email: `${word()}@example.com`,
    city: word(),
    age: Math.floor(random() * 90),
    score: Math.floor(random() * 1000) + 0.25,
    note: Array.from({ length: 10 }, word).join(", "),
  });
}

/** For each format: its documents, the tool that writes it and the tool that reads it, each with its flags. */
const FORMATS = {
  dump: (path) => ({
    make: orders(),
    write: ["mongodump", "--db", DATABASE, "--out", path],
    read: ["mongorestore", path],
  }),
  json: (path) => ({
    make: orders(),
    write: ["mongoexport", ...NAMESPACE, "--jsonFormat", "canonical", "--out", path],
    read: ["mongoimport", ...NAMESPACE, "--file", path],
  }),
  csv: (path) => ({
    make: people(),
    write: ["mongoexport", ...NAMESPACE, "--type", "csv", "--fields", CSV_FIELDS.join(), "--out", path],
    read: ["mongoimport", ...NAMESPACE, "--type", "csv", "--headerline", "--file", path],
  }),
};

const runTool = ([name, ...args], uri) => timeProgram(mongoTool(name), ["--quiet", "--uri", uri, ...args]);

function copy(path, target, verify) {
  const names = ["--target-database", DATABASE, "--target-collection", COLLECTION];
  return measure(["copy", path, target, ...names, "--verify", verify]);
}

export async function benchFiles({ documents, rounds }) {
  for (const [format, describe] of Object.entries(FORMATS)) {
    console.log(`\n${format}`);
    const path = join(scratchFolder(), format);
    const { make, write, read } = describe(path);
    const [plain, verified] = ["none", "full"].map((verify) => ({
      name: `cosmoferry --verify ${verify}`,
      own: true,
      run: (_source, target) => copy(path, target, verify),
    }));
    const peer = { name: read[0], run: (_source, target) => runTool(read, target) };
    await withServers(async (servers) => {
      await fill(servers.source.db(DATABASE).collection(COLLECTION), documents, make);
      await runTool(write, servers.source.uri);
      requireSpeedup(await compareTools(servers, [plain, verified, peer], rounds), plain, peer, MIN_SPEEDUP);
    });
    rmSync(path, { recursive: true });
  }
}

/** With the default of a million documents, each file has 5 GB. */
export async function benchFileMemory({ documents }) {
  const { _id, ...order } = orders()(0);
  const fields = BSON.EJSON.stringify(order).slice(1);
  const json = (number) => `{"_id":{"$oid":"${orderId(number)}"},${fields}`;
  const files = {
    BSON: ["", (number) => BSON.serialize({ _id: orderId(number), ...order }), ""],
    "JSON on one line": ["[", (number) => Buffer.from((number > 0 ? "," : "") + json(number)), "]"],
  };
  for (const [name, framing] of Object.entries(files)) {
    const [path, target] = [join(scratchFolder(), "large"), await startServer({ cacheGB: 2 })];
    try {
      const rows = writeLarge(path, documents * 5000, ...framing);
      const { megabytes, seconds } = await copy(path, target.uri, "full");
      assert.equal(await target.db(DATABASE).collection(COLLECTION).estimatedDocumentCount(), rows);
      const what = `${(statSync(path).size / 1e9).toFixed(1)} GB of ${name} in ${seconds.toFixed(0)} s`;
      reportTarget(`${Math.round(megabytes)} MB for ${what} (under ${MAX_MEGABYTES})`, megabytes < MAX_MEGABYTES);
    } finally {
      rmSync(path, { force: true });
      await target.stop();
    }
  }
}

/** Returns the number of rows. */
function writeLarge(path, bytes, start, rowOf, end) {
  const file = openSync(path, "w");
  let rows = 0;
  for (let written = writeSync(file, start); written < bytes; ) {
    written += writeSync(file, Buffer.concat(Array.from({ length: 1000 }, () => rowOf(rows++))));
  }
  writeSync(file, end);
  closeSync(file);
  return rows;
}
