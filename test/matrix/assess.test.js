// Assessments by users who lack a role, and added indexes in the jobs that need further servers.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { MongoClient } from "mongodb";
import { startMongod } from "../support/mongod.js";
import { startPostgres } from "../support/postgres.js";
import { startApp } from "../support/product.js";
import { startServer } from "../support/world.js";

let secured, owner, postgres, replicaSet, app;

before(async () => {
  [secured, postgres, replicaSet] = await Promise.all([
    startMongod({ args: ["--auth"] }),
    startPostgres(),
    startServer({ replicaSet: true }),
  ]);
  const uriOf = (user) => secured.uri.replace("://", `://${user}:long-password@`);
  const anonymous = new MongoClient(secured.uri);
  await anonymous.db("admin").command({ createUser: "owner", pwd: "long-password", roles: ["root"] });
  await anonymous.close();
  owner = new MongoClient(uriOf("owner"));
  const privileges = [
    { resource: { db: "shop", collection: "" }, actions: ["listCollections"] },
    { resource: { db: "shop", collection: "orders" }, actions: ["find", "listIndexes", "collStats"] },
  ];
  await owner.db("admin").command({ createRole: "orders", privileges, roles: [] });
  await owner.db("admin").command({ createUser: "clerk", pwd: "long-password", roles: ["orders"] });
  app = await startApp({ CLERK: uriOf("clerk"), SQL: postgres.uri, MONGO: replicaSet.productUri });
});
after(async () => {
  await Promise.all([app?.stop(), owner?.close()]);
  await Promise.all([secured?.stop(), postgres?.stop(), replicaSet?.stop()]);
});

const keysOf = async (database, name) =>
  (await replicaSet.db(database).collection(name).indexes()).map(({ key }) => key);

test("a missing right names its role, and the rest is assessed", async () => {
  for (const name of ["orders", "salaries"]) await owner.db("shop").collection(name).insertOne({ a: 1 });
  const { status, body } = await app.post("assessments", { source: { connection: "CLERK" }, profiler: true });
  assert.equal(status, 200, JSON.stringify(body));
  assert.deepEqual(
    body.collections.map(({ namespace, documents }) => [namespace, documents]),
    [["shop.orders", 1]],
  );
  const said = body.warnings.map(({ message }) => message).join("\n");
  assert.match(said, /shop.salaries was not assessed.*role read on shop/);
  assert.match(said, /profile.*clusterMonitor/);

  const denied = await app.post("assessments", { source: { connection: "CLERK", database: "other" } });
  assert.deepEqual([denied.status, denied.body.code], [422, "unauthorized"]);
  assert.match(denied.body.detail, /role read/);
});

test("a load builds its added indexes, and a later one those that were added since", async () => {
  const load = (indexes) => ({
    source: { connection: "SQL", query: "SELECT n, n % 3 AS kind FROM generate_series(1, 20) n" },
    target: {
      connection: "MONGO",
      database: "loads",
      collection: "rows",
      id: "{n}",
      collections: { rows: { indexes } },
    },
    mode: "overwrite",
  });
  const [first, second] = [{ kind: 1, n: -1 }, { n: 1 }];
  for (const keys of [[first], [first, second]]) {
    const final = await app.run(load(keys.map((key) => ({ key }))));
    assert.equal(final.state, "succeeded", JSON.stringify(final));
    assert.deepEqual(await keysOf("loads", "rows"), [{ _id: 1 }, ...keys]);
  }
});

test("an online job keeps its added index through a change of the source's", async () => {
  const collection = replicaSet.db("live").collection("c");
  await collection.insertOne({ a: 1, b: 1 });
  const id = await app.start({
    source: { connection: "MONGO", database: "live" },
    target: { connection: "MONGO", database: "copy", collections: { c: { indexes: [{ key: { a: -1 } }] } } },
    online: true,
  });
  await app.when(id, ({ sync }) => sync?.verified);
  await collection.createIndex({ b: 1 });
  await app.post(`migrations/${id}/cutover`);
  const final = await app.settled(id);
  assert.equal(final.state, "succeeded", JSON.stringify(final));
  assert.deepEqual(await keysOf("copy", "c"), [{ _id: 1 }, { a: -1 }, { b: 1 }]);
});
