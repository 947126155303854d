// What one version of MongoDB stores and another refuses or reads otherwise. Each entry is a collection of its name.
// `on` says which versions can store it. `lost` lists what the plan must name for a pair of versions, and `check` asks
// the target directly.

import assert from "node:assert/strict";
import { Binary, ObjectId, UUID } from "mongodb";
import { assertSameDocuments } from "../../support/data.js";
import { storeLegacyIndex } from "../../support/legacy-indexes.js";

export const optionsOf = async (db, name) => (await db.listCollections({ name }).next())?.options;
export const indexesOf = async (collection) =>
  Object.fromEntries((await collection.indexes()).map((index) => [index.name, index]));
const when = (condition, ...items) => (condition ? items : []);
const refuses = (writing, code) => assert.rejects(writing, { code });
const SERIES = { timeField: "t", metaField: "m" };
const AT = 1.2e12;
const LONGEST_TTL = 2 ** 31 - 1;

/** Compares the answers to queries, which in a time series depend on the summaries of its buckets. */
export async function assertSameAnswers(from, to, filters) {
  for (const filter of [{}, ...filters]) {
    const [expected, actual] = await Promise.all([from, to].map((one) => one.find(filter).toArray()));
    const byTime = (a, b) => a.t - b.t;
    assert.notEqual(expected.length, 0);
    assert.deepEqual(actual.sort(byTime), expected.sort(byTime), JSON.stringify(filter));
  }
}

const INDEXES = {
  legacyOptions: {
    on: (version) => version <= 5,
    async fill(collection) {
      await collection.insertOne({ _id: 1, a: 1, b: 1, c: 1, at: new Date(0) });
      await storeLegacyIndex(collection, { name: "safe", key: { a: 1 }, unique: true, safe: true, w: 1 });
    },
    async check(to) {
      await refuses(to.insertOne({ a: 1 }), 11000);
    },
  },
  legacyValues: {
    on: (version) => version === 4.2,
    async fill(collection) {
      await collection.insertOne({ _id: 1, a: 1, at: new Date(8e12), old: new Date(0) });
      for (const index of [
        { name: "typed", key: { a: 1 }, unique: true, background: "true", sparse: "false", weights: { a: 2 } },
        { name: "keys", key: { b: 0, c: "", d: true, e: Number.NaN, f: null, g: -2.5 } },
        { name: "twin", key: { h: true } },
        { name: "plain", key: { h: 1 }, expireAfterSeconds: 9.5 },
        { name: "nan", key: { at: 1 }, expireAfterSeconds: Number.NaN },
        { name: "huge", key: { i: 1 }, expireAfterSeconds: 3e9 },
        { name: "negative", key: { j: 1 }, expireAfterSeconds: -1 },
        { name: "text", key: { old: 1 }, expireAfterSeconds: "5" },
        { name: "compound", key: { old: 1, a: 1 }, expireAfterSeconds: 5 },
      ]) {
        await storeLegacyIndex(collection, index);
      }
      await collection.createIndex({ p: "geoHaystack", q: 1 }, { name: "haystack", bucketSize: 1 });
    },
    lost: () => ["twin", "nan", "huge", "negative", "haystack"].map((name) => `index:${name}`),
    async check(to) {
      const indexes = await indexesOf(to);
      assert.deepEqual([indexes.typed.unique, indexes.typed.sparse], [true, true]);
      assert.deepEqual(indexes.keys.key, { b: 1, c: 1, d: 1, e: 1, f: 1, g: -2.5 });
      const ttls = ["plain", "nan", "huge", "negative", "text", "compound"].map((n) => indexes[n].expireAfterSeconds);
      assert.deepEqual(ttls, [9, ...Array(5).fill(undefined)]);
    },
  },
  everywhere: {
    on: () => true,
    async fill(collection) {
      await collection.insertOne({ _id: 1, long: "x".repeat(2000), words: "running dogs", at: [1, 2] });
      await collection.createIndexes([
        { name: "n".repeat(200), key: { long: 1 }, v: 1 },
        { name: "words", key: { words: "text" }, textIndexVersion: 2 },
        { name: "sphere", key: { at: "2dsphere" } },
        { name: "wild", key: { "$**": 1 }, wildcardProjection: { "a.b": 1 } },
      ]);
    },
    async check(to) {
      assert.equal((await to.find({ long: { $gt: "x" } }, { hint: "n".repeat(200) }).toArray()).length, 1);
      assert.equal((await indexesOf(to)).words.textIndexVersion, 2);
      assert.equal(await to.countDocuments({ $text: { $search: "dog" } }), 1);
      assert.ok(await to.findOne({ at: { $near: { $geometry: { type: "Point", coordinates: [1, 2] } } } }));
      assert.ok((await indexesOf(to)).wild);
    },
  },
  since5: {
    on: (version) => version >= 5,
    fill: (collection) =>
      collection.createIndexes([
        { name: "hidden", key: { a: 1 }, hidden: true },
        { name: "hashed", key: { b: "hashed", c: 1 } },
        { name: "plain", key: { d: 1 } },
        { name: "unique", key: { d: 1 }, unique: true },
      ]),
    lost: ({ to }) => when(to < 5, "index:hidden", "index:hashed", "index:plain"),
    async check(to, _, pair) {
      const { hidden, hashed, plain, unique } = await indexesOf(to);
      assert.deepEqual([!!hidden.hidden, !!hashed, !!plain, unique.unique], [...Array(3).fill(pair.to >= 5), true]);
    },
  },
  since6: {
    on: (version) => version >= 6,
    async fill(collection) {
      await collection.insertMany([{ a: 1 }, { a: 1 }]);
      const nested = { $and: [{ $and: [{ x: 1 }, { y: { $gt: 1, $lt: 5 } }] }, { z: 1 }] };
      await collection.createIndexes([
        { name: "in", key: { b: 1 }, unique: true, partialFilterExpression: { b: { $in: [1, 2] } } },
        { name: "ttl", key: { at: 1 }, expireAfterSeconds: LONGEST_TTL },
        { name: "or", key: { c: 1 }, partialFilterExpression: { $or: [{ c: 1 }, { d: 1 }] } },
        { name: "and", key: { e: 1 }, unique: true, partialFilterExpression: nested },
      ]);
      const indexes = [{ name: "prepared", key: { a: 1 }, prepareUnique: true }];
      await collection.s.db.command({ createIndexes: collection.collectionName, indexes });
    },
    lost: ({ to }) => when(to < 6, "index:in", "index:or", "index:prepared", "index:ttl"),
    async check(to, _, pair) {
      await to.insertMany([2, 5, 5].map((y) => ({ a: new ObjectId(), e: 1, x: 1, y, z: 1 })));
      await refuses(to.insertOne({ a: 2, e: 1, x: 1, y: 4, z: 1 }), 11000);
      if (pair.to >= 6) await refuses(to.insertOne({ a: 1 }), 11000);
      assert.equal((await indexesOf(to)).ttl.expireAfterSeconds, pair.to >= 6 ? LONGEST_TTL : undefined);
      if (pair.to < 6) await refuses(to.createIndex({ other: 1 }, { expireAfterSeconds: LONGEST_TTL }), 67);
      assert.equal("in" in (await indexesOf(to)), pair.to >= 6);
    },
  },
  since7: {
    on: (version) => version >= 7,
    fill: (collection) =>
      collection.createIndexes([
        { name: "compound", key: { "a.$**": 1, b: 1 } },
        { name: "descending", key: { "c.$**": -1 } },
      ]),
    lost: ({ to }) => when(to < 7, "index:compound"),
    async check(to, _, pair) {
      const { compound, descending } = await indexesOf(to);
      assert.deepEqual([!!compound, descending.key], [pair.to >= 7, { "c.$**": pair.to >= 7 ? -1 : 1 }]);
    },
  },
};

const OPTIONS = {
  recordPreImages: {
    on: (version) => version === 5 || version === 6,
    options: { recordPreImages: true },
    lost: ({ to }) => when(to < 5 || to > 6, "option:recordPreImages"),
    expected: ({ to }) =>
      to < 5 ? {} : to > 6 ? { changeStreamPreAndPostImages: { enabled: true } } : { recordPreImages: true },
  },
  images: {
    on: (version) => version >= 6,
    options: { changeStreamPreAndPostImages: { enabled: true } },
    lost: ({ to }) => when(to < 6, "option:changeStreamPreAndPostImages"),
    expected: ({ to }) => (to < 6 ? {} : { changeStreamPreAndPostImages: { enabled: true } }),
  },
  clustered: {
    on: (version) => version >= 6,
    options: { clusteredIndex: { key: { _id: 1 }, unique: true }, expireAfterSeconds: 60 },
    lost: ({ to }) => when(to < 6, "option:clusteredIndex", "option:expireAfterSeconds"),
    expected: ({ to }) =>
      to < 6 ? {} : { clusteredIndex: { v: 2, key: { _id: 1 }, name: "_id_", unique: true }, expireAfterSeconds: 60 },
  },
  capped: {
    on: () => true,
    options: { capped: true, size: 5000, max: 5 },
    expected: ({ from, to }) => ({ capped: true, size: Math.min(from, to) < 7 ? 5120 : 5000, max: 5 }),
  },
  lsm: {
    on: (version) => version <= 5,
    options: { storageEngine: { wiredTiger: { configString: "type=lsm,block_compressor=zlib" } } },
    lost: ({ to }) => when(to >= 6, "option:storageEngine"),
    expected: ({ to }) => ({
      storageEngine: { wiredTiger: { configString: `${to >= 6 ? "" : "type=lsm,"}block_compressor=zlib` } },
    }),
  },
  otherEngine: {
    on: (version) => version === 4.2,
    options: { storageEngine: { mobile: {} }, indexOptionDefaults: { storageEngine: { mobile: {} } } },
    lost: () => ["option:storageEngine", "option:indexOptionDefaults"],
    expected: () => ({}),
  },
  logged: {
    on: (version) => version >= 8.1,
    options: { validator: { a: 1 }, validationAction: "errorAndLog" },
    lost: ({ to }) => when(to < 8.1, "option:validationAction"),
    check: (to) => refuses(to.insertOne({ a: 2 }), 121),
  },
  newOperator: {
    on: (version) => version >= 6,
    options: { validator: { $expr: { $eq: [{ $first: { $sortArray: { input: ["$a"], sortBy: 1 } } }, 1] } } },
    lost: ({ to }) => when(to < 6, "option:validator"),
    check: (to, _, pair) => (pair.to < 6 ? to.insertOne({ a: 2 }) : refuses(to.insertOne({ a: 2 }), 121)),
  },
  encrypted: {
    on: (version) => version === 8.3,
    options: {
      encryptedFields: {
        fields: [{ path: "s", bsonType: "string", keyId: new UUID(), queries: { queryType: "equality" } }],
      },
    },
    async fill(collection) {
      const document = { s: new Binary(Buffer.of(14, 1, 2), 6), __safeContent__: [] };
      await collection.insertOne(document, { bypassDocumentValidation: true });
    },
    lost: () => ["option:encryptedFields"],
    expected: () => ({}),
  },
  collated: {
    on: () => true,
    options: { collation: { locale: "fr", strength: 1 } },
    async fill(collection) {
      await collection.createIndex({ word: 1 }, { unique: true });
      await collection.insertOne({ word: "côte" });
    },
    lost: ({ sameIcu }) => when(!sameIcu, "option:collation.version"),
    check: (to) => refuses(to.insertOne({ word: "COTE" }), 11000),
  },
  newStage: {
    on: (version) => version >= 6,
    options: { viewOn: "capped", pipeline: [{ $fill: { output: { b: { value: 2 } } } }] },
    fill() {},
    lost: ({ to }) => when(to < 6, "option:viewOn"),
    ownDocuments: true,
    async check(to, _, pair) {
      assert.deepEqual(await to.find().toArray(), when(pair.to >= 6, { _id: 1, a: 1, b: 2 }));
    },
  },
  names: {
    on: () => true,
    fill(collection, version) {
      const deep = Array.from({ length: 170 }).reduce((inner) => ({ a: inner }), {});
      return collection.insertMany([{ "a.b": 1, c: { $d: 1 } }, { deep }, ...when(version >= 5, { e: { $ref: 1 } })]);
    },
  },
};

const series = (oddity) => ({ ownDocuments: true, ...oddity });

const TIME_SERIES = {
  mixed: series({
    on: (version) => version >= 5,
    options: { timeseries: SERIES },
    // Only 5.0 still makes such a bucket by itself. The others keep those that they were upgraded with.
    async fill({ s: { db }, collectionName }, version) {
      if (version >= 7) await db.command({ collMod: collectionName, timeseriesBucketsMayHaveMixedSchemaData: true });
      const [first, second] = [new Date(AT), new Date(AT + 1)];
      await db.collection(`system.buckets.${collectionName}`).insertOne({
        _id: ObjectId.createFromTime(AT / 1000),
        control: { version: 1, min: { _id: 1, t: first, x: 7 }, max: { _id: 2, t: second, x: "off" } },
        meta: "a",
        data: { _id: { 0: 1, 1: 2 }, t: { 0: first, 1: second }, x: { 0: 7, 1: "off" } },
      });
    },
    lost: ({ from, to }) =>
      to < 5 ? ["option:timeseries"] : when(from >= 7 && to < 7, "option:timeseriesBucketsMayHaveMixedSchemaData"),
    check: (to, from) => assertSameAnswers(from, to, [{ x: 7 }, { x: "off" }, { x: { $gt: 5 } }]),
  }),
  spans: series({
    // 7.0 compresses a bucket when it closes it.
    copied: ({ to }) => to !== 5,
    on: (version) => version >= 7,
    options: { timeseries: { ...SERIES, bucketMaxSpanSeconds: 7001, bucketRoundingSeconds: 7001 } },
    async fill(collection) {
      await collection.insertMany([0, 1, 2, 3, 4, 5, 6, 7].map((n) => ({ t: new Date(AT + n * 1e6), m: 1, x: n })));
      await collection.createIndex(
        { t: 1 },
        { name: "ttl", expireAfterSeconds: LONGEST_TTL, partialFilterExpression: { m: 2 } },
      );
    },
    lost: ({ to }) =>
      to < 5
        ? ["option:timeseries", "index:ttl"]
        : when(to < 7, "option:timeseries.bucketRoundingSeconds", "index:ttl"),
    check: (to, from) =>
      assertSameAnswers(
        from,
        to,
        [1, 2, 3, 4, 5, 6, 7].map((n) => ({ t: { $gte: new Date(AT + n * 1e6) } })),
      ),
  }),
  farDates: series({
    on: (version) => version >= 6,
    options: { timeseries: SERIES },
    async fill(collection) {
      await collection.insertMany([-AT - 1234, AT, 3e12, 7e12].map((time, m) => ({ t: new Date(time), m, x: m })));
      await collection.createIndex({ x: 1 }, { name: "measured" });
    },
    // From 8.0 every bucket is compressed, so 5.0 gets an ordinary collection, which can have the index.
    lost: ({ from, to }) => [...when(to < 6, "option:timeseries"), ...when(to === 5 && from < 8, "index:measured")],
    check: (to, from, pair) =>
      assertSameAnswers(from, to, when(pair.to !== 5, { t: { $lt: new Date(0) } }, { t: { $gt: new Date(4e12) } })),
  }),
  regrouped: series({
    on: (version) => version === 5 || version === 6,
    options: { timeseries: SERIES },
    async fill(collection) {
      await collection.insertMany([0, 1, 2].map((x) => ({ t: new Date(AT + 455_000 + x), m: 1, x })));
      await collection.s.db.command({ collMod: collection.collectionName, timeseries: { granularity: "hours" } });
      await collection.createIndex({ m: 1, t: 1 }, { name: "own" });
    },
    lost: ({ to }) => [...when(to < 5, "option:timeseries"), ...when(to >= 7, "index:own")],
    check: (to, from) => assertSameAnswers(from, to, [{ m: 1, t: { $gt: new Date(AT + 455_001) } }]),
  }),
};

const ODDITIES = Object.entries({ ...INDEXES, ...OPTIONS, ...TIME_SERIES }).map(([name, one]) => ({ name, ...one }));

export const odditiesOn = (version) => ODDITIES.filter(({ on }) => on(version));

export async function fillWithOddities(db, version) {
  for (const { name, options, fill = (collection) => collection.insertOne({ _id: 1, a: 1 }) } of odditiesOn(version)) {
    await db.command({ create: name, ...options });
    await fill(db.collection(name), version);
  }
}

export async function checkOddity({ name, ownDocuments, expected, check }, from, to, pair) {
  if (!ownDocuments) await assertSameDocuments(from.collection(name), to.collection(name));
  if (expected) assert.deepEqual(await optionsOf(to, name), expected(pair));
  await check?.(to.collection(name), from.collection(name), pair);
}
