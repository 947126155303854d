import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import fc from "fast-check";
import { idOf } from "../../dist/bson/raw.js";
import { sizeOf } from "../../dist/connectors/mongodb/collections/catalog.js";
import { closeClients } from "../../dist/connectors/mongodb/connection/client.js";
import { Server } from "../../dist/connectors/mongodb/connection/server.js";
import { dividerFor } from "../../dist/connectors/mongodb/partitioning/divide.js";
import { sampledBounds } from "../../dist/connectors/mongodb/partitioning/sample.js";
import { MongoContents } from "../../dist/connectors/mongodb/reading/contents.js";
import { fill, insertRaw, orders } from "../support/data.js";
import { AWKWARD_IDS, anyId, withId } from "../support/ids.js";
import { startServer } from "../support/world.js";

let mongod;
let server;
let collections = 0;

before(async () => {
  mongod = await startServer();
  server = await Server.open({ name: "TEST", uri: mongod.uri }, "source");
});
after(async () => {
  await closeClients();
  await mongod.stop();
});

const hex = (documents) => documents.map((document) => Buffer.from(document).toString("hex"));
const sorted = (collection) => collection.find({}, { raw: true, sort: { _id: 1 } }).toArray();
const boundOf = (document) => idOf(Buffer.from(document)).toText();
const where = (collection, layout) => ({ database: "ranges", collection: collection.collectionName, layout });

async function readRange(contents, range, after) {
  const documents = [];
  for await (const page of contents.read(range, { after, pageBytes: () => 1e6 })) documents.push(...page.documents);
  return documents;
}

const SHAPES = {
  "an ordinary collection": ["indexed", {}],
  "a collection with a collation": ["indexed", { collation: { locale: "en", strength: 2, numericOrdering: true } }],
  "a clustered collection": ["clustered", { clusteredIndex: { key: { _id: 1 }, unique: true } }],
};

for (const [shape, [layout, options]] of Object.entries(SHAPES)) {
  test(`any bounds split any mix of _id types in ${shape} without a gap or an overlap`, async () => {
    const collection = await mongod.db("ranges").createCollection(`c${collections++}`, options);
    const property = fc.asyncProperty(fc.array(fc.tuple(anyId, fc.boolean()), { maxLength: 40 }), async (picks) => {
      await collection.deleteMany({});
      await insertRaw(collection, [withId(AWKWARD_IDS[1]), ...picks.map(([id]) => withId(id))]);
      const all = await sorted(collection);
      const bounds = all.filter((_, index) => index > 0 && picks[index - 1][1]).map(boundOf);
      const contents = new MongoContents(server, { ...where(collection, layout), bounds });
      const read = [];
      for (let range = 0; range <= bounds.length; range++) read.push(...(await readRange(contents, range)));
      assert.deepEqual(hex(read), hex(all));
    });
    await fc.assert(property, { seed: 20, numRuns: 60 });
  });
}

for (const [shape, [layout, options]] of Object.entries({ ...SHAPES, "a pipeline's results": ["pipeline", {}] })) {
  test(`reading ${shape} resumes after an _id of any type`, async () => {
    const collection = await mongod.db("ranges").createCollection(`c${collections++}`, options);
    await insertRaw(
      collection,
      AWKWARD_IDS.map((id) => withId(id)),
    );
    const all = await sorted(collection);
    assert.ok(all.length >= AWKWARD_IDS.length - 3);
    const contents = new MongoContents(server, where(collection, layout));
    let passed = 0;
    for await (const page of contents.read(0, { pageBytes: () => 1e6 })) {
      for (let count = 1; count <= page.documents.length; count++) {
        assert.deepEqual(hex(await readRange(contents, 0, page.positionAfter(count))), hex(all.slice(++passed)));
      }
    }
    assert.equal(passed, all.length);
  });
}

/** Splits the rest after each document, and reads the parts. Returns how many positions gave a split. */
async function assertSplitsAnywhere(dataset, all) {
  const divide = dividerFor(server, dataset);
  let [passed, splits] = [0, 0];
  for await (const page of new MongoContents(server, dataset).read(0, { pageBytes: () => 1e6 })) {
    for (let count = 1; count <= page.documents.length; count++) {
      const after = page.positionAfter(count);
      const bounds = await divide({ after, parts: 2 + (count % 3), minDocuments: 1 });
      const contents = new MongoContents(server, { ...dataset, bounds });
      const read = await readRange(contents, 0, after);
      for (let range = 1; range <= bounds.length; range++) read.push(...(await readRange(contents, range)));
      assert.deepEqual(hex(read), hex(all.slice(++passed)));
      if (bounds.length > 0) splits++;
    }
  }
  assert.equal(passed, all.length);
  return splits;
}

for (const [shape, [layout, options]] of Object.entries(SHAPES)) {
  test(`a split after an _id of any type in ${shape} leaves no gap or overlap`, async () => {
    const collection = await mongod.db("ranges").createCollection(`c${collections++}`, options);
    await insertRaw(
      collection,
      AWKWARD_IDS.map((id) => withId(id)),
    );
    const all = await sorted(collection);
    assert.ok((await assertSplitsAnywhere(where(collection, layout), all)) >= all.length / 2);
  });
}

test("a split after any bucket of a time series leaves no gap or overlap", async () => {
  const db = mongod.db("ranges");
  const collection = await db.createCollection("series", { timeseries: { timeField: "at", metaField: "sensor" } });
  await fill(collection, 40, (number) => ({ at: new Date(((number * 7) % 20) * 1e8), sensor: number % 2 }));
  const all = await sorted(db.collection("system.buckets.series"));
  assert.ok(all.length >= 20);
  assert.equal(await assertSplitsAnywhere(where(collection, "buckets"), all), all.length - 1);
});

test("reading resumes with the next document when the last one read has been deleted", async () => {
  const collection = mongod.db("ranges").collection("deleted");
  await fill(collection, 3, (_id) => ({ _id }));
  const contents = new MongoContents(server, where(collection, "indexed"));
  const { value: page } = await contents.read(0, { pageBytes: () => 1e6 }).next();
  await collection.deleteOne({ _id: 0 });
  assert.deepEqual(hex(await readRange(contents, 0, page.positionAfter(1))), hex(await sorted(collection)));
});

test("reading a capped collection resumes at the right document after it has rolled over", async () => {
  const collection = await mongod.db("ranges").createCollection("rolling", { capped: true, size: 1e6, max: 6 });
  await fill(collection, 6, (number) => ({ _id: -number }));
  const contents = new MongoContents(server, where(collection, "natural"));
  const { value: page } = await contents.read(0, { pageBytes: () => 1e6 }).next();
  await collection.insertMany([{ _id: 1 }, { _id: 2 }]);
  const ids = async (count) => (await readRange(contents, 0, page.positionAfter(count))).map((d) => idOf(d).decode());
  assert.deepEqual(await ids(4), [-4, -5, 1, 2]);
  assert.deepEqual(await ids(1), [-2, -3, -4, -5, 1, 2]);
});

test("reading a large capped collection resumes although it rolls over during each search for the position", async () => {
  const size = 20_000;
  const collection = await mongod.db("ranges").createCollection("busy", { capped: true, size: 1e7, max: size });
  let next = 0;
  const insert = (count) => collection.insertMany(Array.from({ length: count }, () => ({ _id: next++ })));
  await insert(size);
  let after;
  const contents = new MongoContents(server, where(collection, "natural"));
  for await (const page of contents.read(0, { pageBytes: () => 1e6 }))
    after = page.positionAfter(page.documents.length);

  const busy = Object.create(server);
  busy.all = (...request) => server.all(...request).finally(() => insert(150));
  const read = await readRange(new MongoContents(busy, where(collection, "natural")), 0, after);
  assert.ok(next > size);
  assert.deepEqual(
    read.map((document) => idOf(document).decode()),
    Array.from({ length: next - size }, (_, n) => size + n),
  );
});

test("no page of large documents is much larger than was asked for, not even the first", async () => {
  const collection = mongod.db("ranges").collection("large");
  await fill(collection, 20, orders({ bytes: 400_000 }));
  const { records, bytes } = await sizeOf(server, where(collection));
  const contents = new MongoContents(server, { ...where(collection, "indexed"), documents: records, bytes });
  const pages = [];
  for await (const { documents } of contents.read(0, { pageBytes: () => 1e6 })) pages.push(documents.length);
  assert.deepEqual(pages, [3, 3, 3, 3, 3, 3, 2]);
});

const small = orders({ bytes: 300 });
const large = orders({ bytes: 3000 });
for (const [name, count, ranges, tolerance] of [
  ["one that is read whole", 4000, 8, 0.05],
  // The server's sample cannot be seeded, so the median of five splits is checked, with a wide tolerance.
  ["one that is sampled", 40_000, 4, 0.2],
]) {
  test(`ranges are even in bytes when large documents cluster in ${name}`, async () => {
    const collection = mongod.db("ranges").collection(`c${collections++}`);
    await fill(collection, count, (number) => (number < count / 4 ? large : small)(number));
    await mongod.db("admin").command({ fsync: 1 });
    const size = await sizeOf(server, where(collection));
    const worst = [];
    for (let round = 0; round < 5; round++) {
      const bounds = (await sampledBounds(server, where(collection, "indexed"), size, ranges)).map((bound) =>
        bound.toText(),
      );
      const contents = new MongoContents(server, { ...where(collection, "indexed"), bounds });
      const errors = [];
      for (let range = 0; range < ranges; range++) {
        const bytes = (await readRange(contents, range)).reduce((sum, document) => sum + document.length, 0);
        errors.push(Math.abs(bytes / (size.bytes / ranges) - 1));
      }
      worst.push(Math.max(...errors));
    }
    assert.ok(worst.toSorted((a, b) => a - b)[2] < tolerance, `the worst ranges were off by ${worst}`);
  });
}
