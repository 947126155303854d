import assert from "node:assert/strict";
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { BSON } from "mongodb";
import { assertSameDocuments } from "../support/data.js";
import { holdInserts } from "../support/hold.js";
import { cosmoferry, scratchFolder } from "../support/product.js";
import { useWorld } from "../support/world.js";
import { assertSameDatabase, createShop, runTool } from "./dumps.js";

const root = scratchFolder();
const world = useWorld({ connections: () => ({ FILES: pathToFileURL(root).href }) });
const lines = (rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join("");
const numbered = (count, more) => Array.from({ length: count }, (_, _id) => ({ _id, ...more }));

function write(path, content) {
  mkdirSync(dirname(join(root, path)), { recursive: true });
  writeFileSync(join(root, path), content);
}

function jobOn(path, database, { source, target, ...rest } = {}) {
  return {
    source: { connection: "FILES", path, ...source },
    target: { connection: "TARGET", database, ...target },
    ...rest,
  };
}

async function ends(state, job, route) {
  const final = await world.app.run(job, route);
  assert.equal(final.state, state, JSON.stringify(final));
  return final;
}

test("dump folders and archives arrive as mongorestore restores them", async (t) => {
  const { name, from, to: restored } = world.fresh();
  await createShop(from);
  const dump = (...flags) => runTool("mongodump", "--uri", world.source.uri, "--db", name, ...flags);
  await Promise.all([dump("--out", join(root, "plain")), dump("--gzip", `--archive=${join(root, "packed")}`)]);
  await runTool("mongorestore", "--uri", world.target.uri, join(root, "plain"));

  for (const path of ["plain", "packed"]) {
    await t.test(path, async () => {
      const { name: database, to } = world.fresh();
      const final = await ends("succeeded", jobOn(path, database, { partitioning: { count: 3 } }));
      assert.equal(final.collections.find(({ namespace }) => namespace === `${name}.orders`).ranges.total, 3);
      await assertSameDatabase(restored, to);
    });
  }

  await t.test("a plan counts them, with a selection and a new name", async () => {
    const names = { source: { include: ["orders", "capped"] }, target: { rename: { orders: "sales" } } };
    const { body } = await world.app.post("plans", jobOn("packed", "elsewhere", names));
    assert.deepEqual(
      body.collections.map(({ target, documents }) => [target, documents]),
      [
        ["elsewhere.capped", 3],
        ["elsewhere.sales", 3000],
      ],
    );
  });

  await t.test("the command copies one .bson file with its indexes to the URI's database", async () => {
    const { name: database, to } = world.fresh();
    const args = ["copy", join(name, "orders.bson"), `${world.target.uri}/${database}`, "--target-collection", "o"];
    const { code, stderr } = await cosmoferry([...args, "--state", scratchFolder()], { cwd: join(root, "plain") });
    assert.equal(code, 0, stderr);
    await assertSameDocuments(from.collection("orders"), to.collection("o"));
    assert.equal((await to.collection("o").indexes()).length, 4);
  });

  await t.test("a file that is cut short fails before anything is written", async () => {
    for (const path of ["packed", `plain/${name}/orders.bson`]) {
      const { name: database, to } = world.fresh();
      write("cut/short", readFileSync(join(root, path)).subarray(0, -3));
      const { error } = await ends("failed", jobOn("cut/short", database));
      assert.match(`${error.code} ${error.message}`, /^invalid_file cut\/short: .*cut short/);
      assert.deepEqual(await to.listCollections().toArray(), []);
    }
  });
});

test("an old dump keeps its indexes, and its oplog and stray files are named", async () => {
  const { name, to } = world.fresh();
  const index = { v: 1, key: { n: 1 }, ns: `${name}.c`, name: "n_1", unique: true };
  write(`old/${name}/c.bson`, Buffer.concat([BSON.serialize({ n: 1, _id: 1 }), BSON.serialize({ n: 2 })]));
  write(`old/${name}/system.indexes.bson`, BSON.serialize(index));
  write("old/oplog.bson", BSON.serialize({ op: "i" }));
  write("old/notes.txt", "notes");
  const { warnings } = await ends("succeeded", jobOn("old"));
  assert.deepEqual(
    warnings.map(({ code }) => code),
    ["oplog_not_replayed", "files_left_out"],
  );
  assert.deepEqual(await to.collection("c").distinct("n"), [1, 2]);
  assert.equal((await to.collection("c").indexes())[1].unique, true);
});

test("bad rows, repeated ids and refused documents are rejects with file and line, in every mode", async () => {
  write("mixed.json", '{"_id":1,"n":1}\n{"_id":2,"n":}\n{"_id":1.0,"n":3}\n{"_id":1,"n":1}\n{"_id":[5]}\n{"_id":6}\n');
  for (const mode of ["create", "append"]) {
    const { name, to } = world.fresh();
    const { id } = await ends("incomplete", jobOn("mixed.json", name, { mode }));
    const reasons = (await world.app.all(id, "rejects")).map(({ reason }) => reason).sort();
    assert.deepEqual(
      reasons.map((reason) => reason.split(":")[0]),
      [2, 3, 4, 5].map((line) => `mixed.json, line ${line}`),
    );
    assert.match(reasons[1], /same _id as line 1\b/);
    assert.deepEqual(await to.collection("mixed").find().toArray(), [{ _id: 1, n: 1 }, { _id: 6 }]);
  }
});

test("a one-line array and a table of several chunks are read in ranges, and batches end inside chunks", async () => {
  const rows = numbered(3000).map(({ _id }) => ({ _id, text: `é${_id} `.repeat(200) }));
  write("long/array.json", JSON.stringify(rows));
  write("long/table.csv", `_id,text\n${rows.map(({ _id, text }) => `${_id},"${text}"\n`).join("")}`);
  const { name, to } = world.fresh();
  const final = await ends("succeeded", jobOn("long", name, { partitioning: { count: 2 }, maxBatchSize: 170 }));
  assert.deepEqual(
    final.collections.map(({ ranges }) => ranges.total),
    [2, 2],
  );
  for (const collection of ["array", "table"]) {
    assert.deepEqual(await to.collection(collection).find().sort({ _id: 1 }).toArray(), rows);
  }
});

test("rows without an _id keep theirs when the file is corrected or grows, and target.id gives others", async () => {
  const { name, to } = world.fresh();
  const stored = (collection) => to.collection(collection).find().sort({ _id: 1 }).toArray();
  write("people.csv", "name,zip\nAnn,01067\nBob,2\nBob,2\n");
  await ends("succeeded", jobOn("people.csv", name));
  const before = await stored("people");
  write("people.csv", "name,zip\nAnn,01067\nRobert,2\nBob,2\nCy,3\n");
  await ends("succeeded", jobOn("people.csv", name, { mode: "append" }));
  const after = await stored("people");
  assert.deepEqual(after.slice(0, 3), [before[0], { ...before[1], name: "Robert" }, before[2]]);
  assert.equal(after.length, 4);

  await ends("succeeded", jobOn("people.csv", name, { target: { collection: "named", id: "{name}-{zip}" } }));
  assert.deepEqual((await stored("named"))[0], { _id: "Ann-01067", name: "Ann", zip: "01067" });
});

test("a verification finds what differs from a folder of exports, and a repair fixes it", async () => {
  const { name, to } = world.fresh();
  write("exports/items.json.gz", gzipSync(lines(numbered(20))));
  const [job, items] = [jobOn("exports", name), to.collection("items")];
  await items.insertMany([...numbered(18), { _id: 18, changed: true }, { _id: "extra" }]);
  const { verification } = await ends("incomplete", job, "verifications");
  assert.deepEqual([verification.missing, verification.different, verification.extra], [1, 1, 1]);
  await ends("succeeded", job, "repairs?deleteExtras=true");
  assert.deepEqual(await items.find().sort({ _id: 1 }).toArray(), numbered(20));
});

test("a repair deletes nothing as extra while a row cannot be read", async () => {
  const { name, to } = world.fresh();
  write("damaged.json", `${lines(numbered(3))}{"_id": 3, "at": {"$date": "never"}}\n`);
  await to.collection("damaged").insertMany(numbered(4));
  const { error } = await ends("failed", jobOn("damaged.json", name), "repairs?deleteExtras=true");
  assert.equal(error.code, "invalid_file");
  assert.equal(await to.collection("damaged").countDocuments(), 4);
});

test("a file that changes during the job fails it, and a resume copies the new file", async (t) => {
  const { name, to } = world.fresh();
  write("moving.json", lines(numbered(50, { v: 1 })));
  const gate = await holdInserts(t, world.target, to.collection("moving"), { after: 1 });
  const id = await world.app.start(jobOn("moving.json", name, { maxBatchSize: 10, verify: "none" }));
  await gate.reached();
  write("moving.json", lines(numbered(40, { v: 2 })));
  await gate.open();
  assert.equal((await world.app.settled(id)).error?.code, "file_changed");
  await world.app.post(`migrations/${id}/resume`);
  assert.equal((await world.app.settled(id)).state, "succeeded");
  assert.deepEqual(await to.collection("moving").find().sort({ _id: 1 }).toArray(), numbered(40, { v: 2 }));
});

test("a path cannot leave its root, and other wrong jobs are refused with their cause", async () => {
  const outside = scratchFolder();
  writeFileSync(join(outside, "other.json"), "{}\n");
  write("links/own.json", "{}\n");
  symlinkSync(outside, join(root, "door"));
  symlinkSync(join(outside, "other.json"), join(root, "links/other.json"));
  write("picture", Buffer.from("89504e470d0a1a0a0000000d", "hex"));
  write("bare/d/system.buckets.s.bson", "");
  const own = "links/own.json";
  const cases = [
    ...["../x.json", "a/../../x.json", join(outside, "other.json"), "..\\x.json"].map((path) => [
      jobOn(path, "d"),
      /must lie under/,
    ]),
    ...["door/other.json", "door", "links/other.json", "links"].map((path) => [jobOn(path, "d"), /leads outside/]),
    [jobOn("%2e%2e/x.json", "d"), /has no file or folder/],
    [jobOn("picture", "d"), /not a dump, BSON, JSON, CSV or TSV/],
    [jobOn("bare"), /metadata.json file is missing/],
    [jobOn(own), /--target-database/],
    [jobOn(own, "d", { online: true }), /change stream/],
    [jobOn(own, "d", { source: { filter: {} } }), /source.filter is for a server/],
    [jobOn(own, "d", { source: { connection: "SOURCE" } }), /source.path is for files/],
    [jobOn(own, "d", { target: { connection: "FILES" } }), /can only be a source/],
  ];
  for (const [job, message] of cases) {
    const { status, body } = await world.app.post("migrations", job);
    assert.ok(status >= 400 && status < 500, JSON.stringify(body));
    assert.match(JSON.stringify(body), message);
  }
  rmSync(join(root, "door"));
});
