// The text formats through the command line and the HTTP API, into a real server.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { pathToFileURL } from "node:url";
import { BSON } from "mongodb";
import { connectionSettings, cosmoferry, scratchFolder } from "../support/product.js";
import { startServer } from "../support/world.js";
import { date, decimal, double, HEX, int, long } from "./read.js";

let target;
before(async () => {
  target = await startServer();
});
after(() => target?.stop());

async function stored(collection) {
  const documents = await target.db("shop").collection(collection).find({}, { promoteValues: false }).toArray();
  return BSON.EJSON.serialize(documents, { relaxed: false });
}

test("copy reads the shell's syntax in UTF-16, and reports a bad record", async () => {
  const file = join(scratchFolder(), "people.json");
  const text = `\ufeff{_id: ObjectId("${HEX}"), n: 9007199254740993, d: 1.0}\r\n{"_id": 2, "n": tru}\r\n`;
  writeFileSync(file, text, "utf16le");
  const { stdout, stderr } = await cosmoferry(["copy", file, target.uri, "--target-database", "shop"]);
  assert.deepEqual(await stored("people"), [{ _id: { $oid: HEX }, n: long("9007199254740993"), d: double("1.0") }]);
  assert.match(stdout + stderr, /line 2.*tru is not a value/);
});

test("a job reads a spreadsheet's CSV with source.types, and warns of what stays text", async () => {
  const cwd = scratchFolder();
  const text = "Orders;;;;;\r\n\r\n_id;city;zip;price;day;due\r\n1;Köln;01067;1.234,50;03/04/2026;05/06/2026\r\n";
  writeFileSync(join(cwd, "orders.csv"), text, "latin1");
  const source = { connection: "FILES", path: "orders.csv", types: { day: "date(dd/MM/yyyy)" } };
  writeFileSync(join(cwd, "job.json"), JSON.stringify({ source, target: { connection: "NEW", database: "shop" } }));
  const env = connectionSettings({ FILES: pathToFileURL(cwd).href, NEW: target.uri });
  const { code, stdout, stderr } = await cosmoferry(["run", "job.json"], { cwd, env });
  assert.equal(code, 0, stdout + stderr);
  assert.deepEqual(await stored("orders"), [
    { _id: int(1), city: "Köln", zip: "01067", price: decimal("1234.50"), day: date("2026-04-03"), due: "05/06/2026" },
  ]);
  assert.match(stdout + stderr, /The column "due"/);
});
