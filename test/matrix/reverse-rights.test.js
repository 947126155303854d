// The rights that a reverse job needs, on a server with access control.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { MongoClient } from "mongodb";
import { numbered, onlineSteps } from "../online/world.js";
import { startMongod } from "../support/mongod.js";
import { scratchFolder, startApp } from "../support/product.js";

const pwd = "Qx7vZk9w";

test("a reverse job is refused while the old source's user may only read, and runs with readWrite", async (t) => {
  const keyFile = join(scratchFolder(), "key");
  writeFileSync(keyFile, "aKeyForOneTest", { mode: 0o600 });
  const mongod = await startMongod({ cacheGB: 0.25, replicaSet: true, args: ["--auth", "--keyFile", keyFile] });
  const uri = (login) => `mongodb://${login}127.0.0.1:${mongod.port}/?directConnection=true`;
  const [first, root] = ["", `root:${pwd}@`].map((login) => new MongoClient(uri(login)));
  const app = await startApp({ OLD: uri(`old:${pwd}@`), NEW: uri(`new:${pwd}@`) });
  t.after(async () => {
    await Promise.all([app.stop(), first.close(), root.close()]);
    await mongod.stop();
  });
  await first.db("admin").command({ createUser: "root", pwd, roles: ["root"] });
  const admin = root.db("admin");
  await admin.command({ createUser: "old", pwd, roles: [{ role: "read", db: "shop" }] });
  await admin.command({ createUser: "new", pwd, roles: [{ role: "readWrite", db: "copy" }] });
  const [old, copy] = ["shop", "copy"].map((name) => root.db(name).collection("c"));
  await old.insertMany(numbered(3));

  const world = onlineSteps({ app });
  const job = { source: { connection: "OLD", database: "shop" }, target: { connection: "NEW", database: "copy" } };
  const id = await world.syncing(job);
  const { body } = await app.post(`migrations/${id}/cutover?reverse=true`);
  assert.equal(body.code, "unauthorized", JSON.stringify(body));
  assert.equal((await app.get(`migrations/${id}`)).request, null);

  await admin.command({ grantRolesToUser: "old", roles: [{ role: "readWrite", db: "shop" }] });
  assert.equal((await app.post(`migrations/${id}/cutover?reverse=true`)).status, 202);
  const { reverse } = await world.settled(id);
  await copy.deleteOne({ _id: 0 });
  await app.post(`migrations/${id}/rollback`);
  assert.equal((await world.settled(reverse)).state, "succeeded");
  assert.deepEqual(await old.find().toArray(), numbered(3).slice(1));
});
