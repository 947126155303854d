// An application's queries, each with the verdict that it should get, and a server that has recorded them.

import assert from "node:assert/strict";
import { MongoClient } from "mongodb";
import { judgeWorkload } from "../../dist/assessment/queries/verdicts.js";
import { startMongod } from "../support/mongod.js";

export const SECRET = "s3cr3t";
const [id, many] = [{ customerId: SECRET }, Array.from({ length: 20_000 }, (_, n) => n)];
const find = (filter, sort) => (c) => c.find(filter, { sort, batchSize: 2 }).toArray();
const aggregate = (pipeline) => (c) => c.aggregate(pipeline).toArray();
const lookup = { from: "plain", as: SECRET };

/** Each runs on its own collection, sharded by customerId: [query, verdict on request units, on DocumentDB]. */
export const CASES = {
  point: [find(id), "works", "works"],
  scan: [find({ total: { $gte: 0 } }), "fans_out", "fans_out"],
  unindexed: [find(id, { createdAt: -1 }), "fails", "works"],
  indexed: [find(id, { total: -1 }), "works", "works"],
  reversed: [find(id, { customerId: -1, createdAt: 1 }), "works", "works"],
  mixed: [find(id, { customerId: 1, createdAt: 1 }), "fails", "works"],
  byId: [(c) => c.updateOne({ _id: 1 }, { $set: { [`votes.${SECRET}`]: 1 } }), "fails", "fans_out"],
  byKey: [(c) => c.updateOne(id, { $inc: { total: 1 } }), "works", "works"],
  purge: [(c) => c.deleteMany({ total: -1 }), "fails", "fans_out"],
  claim: [(c) => c.findOneAndDelete(id, { sort: { customerId: 1, createdAt: -1 } }), "fails", "works"],
  bits: [find({ ...id, total: { $bitsAllSet: 1 } }), "fails", "works"],
  script: [find({ ...id, $where: `this.note == "${SECRET}" && { a: 1 }` }), "fails", "fails"],
  lookalike: [
    find({ ...id, note: "$where", b: { $eq: { [SECRET]: { $text: 1 } } }, c: /s3cr3t, "/ }),
    "works",
    "works",
  ],
  quotes: [find({ ...id, note: `{ "${SECRET}": "a", b: "}" }\nc`, [`to.${SECRET}@x.org`]: 1 }), "works", "works"],
  literal: [
    aggregate([{ $match: id }, { $project: { [SECRET]: { $literal: { $meta: 1 } }, b: `$${SECRET}` } }]),
    "works",
    "works",
  ],
  join: [aggregate([{ $match: id }, { $lookup: { ...lookup, localField: "a", foreignField: "b" } }]), "works", "works"],
  joinLet: [aggregate([{ $match: id }, { $lookup: { ...lookup, let: { a: "$a" }, pipeline: [] } }]), "fails", "works"],
  ranked: [aggregate([{ $match: id }, { $group: { _id: "$a" } }, { $sort: { _id: 1 } }]), "unknown", "works"],
  cut: [find({ ...id, total: { $in: many } }, { createdAt: 1 }), "unknown", "unknown"],
};

export const INDEXES = [{ key: { total: 1 } }, { key: { customerId: 1, createdAt: -1 } }];
export const COLLECTIONS = Object.keys(CASES).map((name) => ({
  namespace: `shop.${name}`,
  shardKey: "customerId",
  indexes: INDEXES,
}));
export const documents = () => [1, 2, 3, 4, 5].map((_id) => ({ _id, ...id, total: _id, createdAt: _id }));

/** Starts a server that logs and profiles everything, and runs each case twice and one transaction. */
export async function startShop(version, args = []) {
  const server = await startMongod({ version, replicaSet: true, cacheGB: 0.25, args });
  const client = new MongoClient(server.uri, { directConnection: true, appName: "shop" });
  const tool = new MongoClient(server.uri, { directConnection: true, appName: "cosmoferry" });
  const [db, setup] = [client.db("shop"), tool.db("shop")];
  await Promise.all(
    [...Object.keys(CASES), "plain", "stock"].map((name) => setup.collection(name).insertMany(documents())),
  );
  await setup.createCollection("system.profile", { capped: true, size: 16e6 });
  await setup.command({ profile: 2, slowms: -1 });
  for (const [name, [run]] of [...Object.entries(CASES), ...Object.entries(CASES)]) await run(db.collection(name));
  await client.withSession(async (session) => {
    session.startTransaction();
    await db.collection("plain").updateOne({ _id: 1 }, { $set: { a: SECRET } }, { session });
    await db.collection("stock").insertOne({ a: SECRET }, { session });
    await session.commitTransaction();
  });
  // A server logs an operation before it takes the connection's next one.
  await db.command({ ping: 1 });
  await Promise.all([client.close(), tool.close()]);
  return server;
}

/** Every case has its verdict, was counted twice and no more, and shows no value. */
export function assertCases(workload, except = []) {
  assert.doesNotMatch(JSON.stringify(workload), new RegExp(SECRET));
  for (const [column, target] of ["ru", "serverless", "documentdb"].entries()) {
    const verdicts = judgeWorkload(workload, target, COLLECTIONS);
    const names = Object.keys(CASES).filter((name) => !except.includes(name));
    const of = (name) => verdicts.filter(({ namespace }) => namespace === `shop.${name}`);
    assert.deepEqual(
      names.map((name) => `${name}: ${of(name).map(({ verdict, count }) => `${count} ${verdict}`)}`),
      names.map((name) => `${name}: 2 ${CASES[name][Math.max(column, 1)]}`),
    );
  }
}

export function assertLog(workload) {
  assertCases(workload);
  assert.equal(workload.queries.find(({ namespace }) => namespace === "shop.scan").returned, 10);
  const outcome = (target) =>
    judgeWorkload(workload, target, [])
      .filter(({ shape }) => shape.transaction)
      .map(({ operation, count, verdict, shape }) => `${count} ${operation} ${verdict} ${shape.transaction}`)
      .sort();
  assert.deepEqual(outcome("ru"), ["1 insert fails shop.plain,shop.stock", "1 update fails shop.plain,shop.stock"]);
  assert.match(outcome("documentdb").join(), /^1 insert works .*1 update works/);
}
