// Copies between real servers of every major version that conda-forge has. With ALL_PAIRS=1, between every two of them.

import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { MongoClient } from "mongodb";
import { numbered, onlineSteps } from "../online/world.js";
import { assertSameDocuments } from "../support/data.js";
import { storeLegacyIndex } from "../support/legacy-indexes.js";
import { startApp, until } from "../support/product.js";
import { startServer } from "../support/world.js";
import {
  assertSameAnswers,
  checkOddity,
  fillWithOddities,
  indexesOf,
  odditiesOn,
  optionsOf,
} from "./versions/oddities.js";

const VERSIONS = ["4.2", "5.0", "6.0", "7.0", "8.0", "8.3"];
const [OLDEST, NEWEST] = [VERSIONS[0], VERSIONS.at(-1)];
const PAIRS = VERSIONS.flatMap((from) => VERSIONS.filter((to) => to !== from).map((to) => [from, to])).filter(
  (pair) =>
    process.env.ALL_PAIRS ||
    pair.some((version) => version === "8.0" || version === NEWEST) ||
    ["6.0,4.2", "7.0,5.0"].includes(pair.join()),
);
const SERVERS = {
  ...Object.fromEntries(
    VERSIONS.map((version) => [version, { version, replicaSet: [OLDEST, NEWEST].includes(version) }]),
  ),
  // It keeps the limits of 4.0, which conda-forge does not have.
  compatible: { version: "4.2" },
  held: { version: "6.0" },
  // Its time series have no view and no system.buckets collection.
  viewless: { version: "8.3", args: ["--setParameter", "featureFlagCreateViewlessTimeseriesCollections=true"] },
  secured: { version: "8.3", args: ["--auth"] },
};

const servers = {};
const world = onlineSteps({});
const connectionOf = (server) => `V_${server.replace(".", "_").toUpperCase()}`;
const lossesOf = ({ warnings }) => [...new Set(warnings.flatMap(({ loss }) => loss ?? []))].sort();
const jobOf = (from, to, database, { source, target, ...rest } = {}) => ({
  source: { connection: connectionOf(from), database, ...source },
  target: { connection: connectionOf(to), ...target },
  ...rest,
});

before(async () => {
  const start = async ([name, options]) => {
    servers[name] = await startServer({ cacheGB: 0.25, ...options });
    if (name === "compatible") await servers[name].db("admin").command({ setFeatureCompatibilityVersion: "4.0" });
    if (name === "held") await servers[name].db("admin").command({ setFeatureCompatibilityVersion: "5.0" });
    if (VERSIONS.includes(name)) await fillWithOddities(servers[name].db("odd"), Number(name));
  };
  await Promise.all(Object.entries(SERVERS).map(start));
  await servers.secured.db("admin").command({ createUser: "u", pwd: "secret-u", roles: ["userAdminAnyDatabase"] });
  servers.secured.productUri = servers.secured.productUri.replace("//", "//u:secret-u@");
  const connections = Object.entries(servers).map(([name, { productUri }]) => [connectionOf(name), productUri]);
  connections.push([connectionOf("held_too"), `${servers.held.productUri}&maxIdleTimeMS=90000`]);
  world.app = await startApp(Object.fromEntries(connections));
});

after(async () => {
  await world.app?.stop();
  await Promise.all(Object.values(servers).map((server) => server.stop()));
});

async function planOf(job) {
  const { status, body } = await world.app.post("plans", job);
  assert.equal(status, 200, JSON.stringify(body));
  return body;
}

async function succeeds(job, path) {
  const final = await world.app.run(job, path);
  assert.equal(final.state, "succeeded", JSON.stringify([final.error, final.warnings]));
  return final;
}

async function assertRefused(job, code, pattern) {
  const { body } = await world.app.post("migrations", job);
  const { runnable, refusals } = await planOf(job);
  assert.deepEqual([runnable, refusals], [false, [{ code, message: body.detail }]]);
  assert.equal(body.code, code, JSON.stringify(body));
  assert.match(body.detail, pattern);
}

describe("what one version stores arrives with its meaning, or the plan names its loss", { concurrency: 3 }, () => {
  for (const [source, target] of PAIRS) {
    test(`from ${source} to ${target}`, async () => {
      const database = `from_${connectionOf(source)}`;
      const [from, to] = [servers[source].db("odd"), servers[target].db(database)];
      const icuOf = async (version) => (await optionsOf(servers[version].db("odd"), "collated")).collation.version;
      const pair = {
        from: Number(source),
        to: Number(target),
        sameIcu: (await icuOf(source)) === (await icuOf(target)),
      };
      const stored = odditiesOn(pair.from);
      const copied = stored.filter((oddity) => oddity.copied?.(pair) ?? true);
      const exclude = stored.filter((oddity) => !copied.includes(oddity)).map(({ name }) => name);
      const job = jobOf(source, target, "odd", { source: exclude.length > 0 && { exclude }, target: { database } });
      const losses = copied
        .flatMap(({ name, lost }) => (lost?.(pair) ?? []).map((loss) => loss.replace(":", `:odd.${name}.`)))
        .sort();

      assert.deepEqual(lossesOf(await planOf(job)), losses);
      assert.deepEqual(await to.listCollections().toArray(), []);
      // Any other warning would mean that the target surprised the job, or does not look like what was planned.
      const surprises = ({ warnings }) => warnings.filter(({ code, loss }) => !loss && code !== "index_changed");
      for (const path of ["migrations", "verifications"]) {
        const final = await succeeds(job, path);
        assert.deepEqual([lossesOf(final), surprises(final)], [losses, []], path);
      }
      for (const oddity of copied) {
        await checkOddity(oddity, from, to, pair).catch((error) => assert.fail(`${oddity.name}: ${error.stack}`));
      }
    });
  }
});

describe("limits and formats", { concurrency: 3 }, () => {
  test("what cannot be created on the target is refused before any write, with a way out", async () => {
    const db = servers["8.0"].db("refused");
    const long = "n".repeat(113);
    await db.collection(long).insertOne({});
    await assertRefused(jobOf("8.0", "4.2", "refused"), "target_too_old", /more than 120 bytes.*shorter name/);
    assert.deepEqual(await servers["4.2"].db("refused").listCollections().toArray(), []);
  });

  const span = { bucketMaxSpanSeconds: 3e6, bucketRoundingSeconds: 3e6 };
  for (const [database, target, timeseries, cause, ...indexes] of [
    ["dollar", "8.3", { timeField: "t", metaField: "$m" }, /"\$m" cannot be/, "index:dollar.s.$m_1_t_1"],
    ["yearly", "6.0", { timeField: "t", ...span }, /more than 30 days/],
    ["compressed", "5.0", { timeField: "t", metaField: "m" }, /cannot read the format/],
  ]) {
    test(`a ${database} time series arrives on ${target} as its measurements, and the plan says why`, async () => {
      const [from, to] = ["8.0", target].map((version) => servers[version].db(database));
      await from.command({ create: "s", timeseries });
      const meta = timeseries.metaField ?? "m";
      await from.collection("s").insertMany(numbered(50, (n) => ({ t: new Date(1.2e12 + n * 1e9), [meta]: n % 3, n })));
      const job = jobOf("8.0", target, database);
      const [plan, losses] = [await planOf(job), [...indexes, `option:${database}.s.timeseries`]];
      assert.deepEqual(lossesOf(plan), losses);
      assert.match(plan.warnings.find(({ loss }) => loss).message, cause);
      assert.equal((await planOf({ ...job, strict: true })).runnable, false);
      assert.deepEqual(await to.listCollections().toArray(), []);
      for (const path of ["migrations", "verifications"]) assert.deepEqual(lossesOf(await succeeds(job, path)), losses);
      await assertSameAnswers(from.collection("s"), to.collection("s"), [{ n: { $gt: 40 } }]);
    });
  }

  test("a clustered collection that the target refuses arrives as an ordinary one", async (t) => {
    const from = servers["8.0"].db("clustered");
    await from.command({ create: "c", clusteredIndex: { key: { _id: 1 }, unique: true }, expireAfterSeconds: 60 });
    await from.collection("c").insertMany(numbered(30));
    const losses = ["option:clustered.c.clusteredIndex", "option:clustered.c.expireAfterSeconds"];
    const copy = async (database, target = "held") => {
      assert.deepEqual(lossesOf(await succeeds(jobOf("8.0", target, "clustered", { target: { database } }))), losses);
      await assertSameDocuments(from.collection("c"), servers.held.db(database).collection("c"));
      assert.deepEqual(await optionsOf(servers.held.db(database), "c"), {});
    };
    assert.deepEqual(lossesOf(await planOf(jobOf("8.0", "held", "clustered"))), losses);
    await copy("foreseen");

    // A user who may not ask for the compatibility version learns of it only from the refusal.
    t.after(await servers.held.fail({ failCommands: ["getParameter"], errorCode: 13 }));
    assert.deepEqual(lossesOf(await planOf(jobOf("8.0", "held_too", "clustered"))), []);
    await copy("unforeseen", "held_too");

    // The ranges of a time series are its buckets, so it is too late to copy the measurements in their place.
    await from.command({ create: "s", timeseries: { timeField: "t" } });
    await servers.held.fail({ failCommands: ["create"], errorCode: 115 });
    const { error } = await world.app.run(jobOf("8.0", "held", "clustered", { source: { collection: "s" } }));
    assert.equal(error.code, "not_created");
    assert.match(error.message, /copy the measurements.*has the filter/);
  });

  test("a view over a view that is left out is named too", async () => {
    const db = servers["8.0"].db("views");
    await db.collection("c").insertOne({});
    await db.command({ create: "inner", viewOn: "c", pipeline: [{ $unionWith: "c" }] });
    await db.command({ create: "outer", viewOn: "inner", pipeline: [] });
    const { warnings } = await planOf(jobOf("8.0", "4.2", "views"));
    assert.deepEqual(warnings.map(({ code, namespace }) => `${code} ${namespace}`).sort(), [
      "view_input_missing views.outer",
      "view_unsupported views.inner",
    ]);
  });

  test("the limits of 4.0 on index names, types and keys are in the plan", async () => {
    const [from, to] = ["8.0", "compatible"].map((name) => servers[name].db("limits"));
    const name = "n".repeat(120);
    await from.collection("fits").insertOne({ a: "x".repeat(1011) });
    await from.collection("fits").createIndexes([
      { key: { a: 1 }, name },
      { key: { "$**": 1 }, name: "wild" },
    ]);
    await from.collection("long").insertOne({ a: [{ b: "é".repeat(253) }], c: "x".repeat(499) });
    await from.collection("long").createIndex({ "a.b": 1, c: 1 }, { name: "both" });
    const plan = await planOf(jobOf("8.0", "compatible", "limits"));
    assert.deepEqual(lossesOf(plan), [`index:limits.fits.${name}`, "index:limits.fits.wild", "index:limits.long.both"]);
    await succeeds(jobOf("8.0", "compatible", "limits", { source: { collection: "fits" } }));
    assert.deepEqual(
      (await to.collection("fits").indexes()).map(({ key }) => key),
      [{ _id: 1 }, { a: 1 }],
    );
    await to.collection("long").insertOne(await from.collection("long").findOne());
    await assert.rejects(to.collection("long").createIndex({ "a.b": 1, c: 1 }), { code: 17280 });
  });

  test("a top-level field with a dollar is copied and replaced from 5.0, and named in the plan for 4.2", async () => {
    const [from, to] = ["8.3", "5.0"].map((name) => servers[name].db("dollars").collection("c"));
    await from.insertMany([{ _id: 1, $price: 2 }, { _id: 2 }]);
    await to.insertOne({ _id: 1, $price: 1 });
    await succeeds(jobOf("8.3", "5.0", "dollars", { mode: "append" }));
    await assertSameDocuments(from, to);
    const job = jobOf("8.3", "4.2", "dollars");
    assert.deepEqual(lossesOf(await planOf(job)), ["documents:dollars.c"]);
    const { state, documents } = await world.app.run(job);
    assert.deepEqual([state, documents.rejected], ["incomplete", 1]);
  });

  test("buckets need the documented roles on 8.3, and a mixed one says so when it lacks dbAdmin", async (t) => {
    const client = new MongoClient(servers.secured.productUri);
    t.after(() => client.close());
    const grant = (...roles) =>
      client.db("admin").command({ updateUser: "u", roles: ["userAdminAnyDatabase", ...roles] });
    const job = jobOf("6.0", "secured", "odd", { source: { collection: "mixed" }, mode: "append" });
    await grant("readWriteAnyDatabase");
    const { warnings } = await planOf(job);
    assert.match(warnings.find(({ loss }) => loss === "documents:odd.mixed").message, /role dbAdmin on "odd"/);
    const { id, state, error } = await world.app.run(job);
    assert.equal(state, "incomplete", JSON.stringify(error));
    assert.match((await world.app.all(id, "rejects"))[0].reason, /several types.*needs dbAdmin/);
    await grant("readWriteAnyDatabase", "dbAdminAnyDatabase");
    assert.deepEqual(lossesOf(await planOf(job)), []);
    await succeeds(job);
    await grant("readAnyDatabase");
    await succeeds(jobOf("secured", "7.0", "odd", { target: { database: "secured" } }));
    const [from, to] = [servers["6.0"].db("odd"), servers["7.0"].db("secured")].map((db) => db.collection("mixed"));
    await assertSameAnswers(from, to, [{ x: 7 }]);
  });

  test("a time series without a system.buckets collection is written, overwritten and read", async () => {
    const [first, middle, last] = ["7.0", "viewless", "8.0"].map((name) => servers[name].db("raw"));
    await first.command({ create: "s", timeseries: { timeField: "t", metaField: "m" } });
    await first.collection("s").insertMany(numbered(3000, (n) => ({ t: new Date(1.2e12 + n), m: n % 150 })));
    await succeeds(jobOf("7.0", "viewless", "raw"));
    await succeeds(jobOf("7.0", "viewless", "raw", { mode: "overwrite" }));
    assert.equal(await optionsOf(middle, "system.buckets.s"), undefined);
    await succeeds(jobOf("viewless", "8.0", "raw", { partitioning: { count: 3 } }));
    for (const db of [middle, last]) await assertSameAnswers(first.collection("s"), db.collection("s"), [{ m: 7 }]);
  });
});

describe("an online job translates the definitions that appear while it syncs", { concurrency: true }, () => {
  async function syncing(source, target, database) {
    const [from, to] = [source, target].map((version) => servers[version].db(database));
    await from.command({ create: "c", collation: { locale: "fr" } });
    await from.collection("c").insertMany(numbered(20, (n) => ({ n })));
    const id = await world.syncing(jobOf(source, target, database));
    await from.collection("c").updateOne({ _id: 1 }, { $set: { changed: true } });
    await from.collection("c").deleteOne({ _id: 2 });
    const cutOver = async () => {
      await from.collection("late").insertOne({ _id: 1 });
      await until(() => to.collection("late").findOne(), "the new collection");
      const final = await world.cutOver(id);
      for (const name of ["c", "late"]) await assertSameDocuments(from.collection(name), to.collection(name));
      return lossesOf(final).filter((loss) => !loss.endsWith("collation.version"));
    };
    return { from, to, cutOver };
  }

  test(`from ${OLDEST} to ${NEWEST}`, async () => {
    const { from, to, cutOver } = await syncing(OLDEST, NEWEST, "up");
    await from.createCollection("late");
    await storeLegacyIndex(from.collection("late"), { name: "old", key: { n: 0 }, unique: true, safe: true });
    await from.collection("late").createIndex({ p: "geoHaystack", q: 1 }, { name: "haystack", bucketSize: 1 });
    assert.deepEqual(await cutOver(), ["index:up.late.haystack"]);
    const { old } = await indexesOf(to.collection("late"));
    assert.deepEqual([old.key, old.unique], [{ n: 1 }, true]);
  });

  test(`from ${NEWEST} to ${OLDEST}`, async () => {
    const { from, to, cutOver } = await syncing(NEWEST, OLDEST, "down");
    await from.collection("c").createIndex({ n: 1 }, { name: "hidden", hidden: true });
    await from.collection("c").createIndex({ a: "hashed", b: 1 }, { name: "hashed" });
    await from.command({ create: "late", changeStreamPreAndPostImages: { enabled: true } });
    assert.deepEqual(await cutOver(), [
      "index:down.c.hashed",
      "index:down.c.hidden",
      "option:down.late.changeStreamPreAndPostImages",
    ]);
    assert.deepEqual(Object.keys(await indexesOf(to.collection("c"))), ["_id_", "hidden"]);
  });
});
