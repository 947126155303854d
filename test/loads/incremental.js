// Incremental loads from PostgreSQL and MySQL.

import assert from "node:assert/strict";
import { test } from "node:test";
import mysql from "mysql2/promise";
import pg from "pg";

const codesOf = ({ warnings }) => warnings.map(({ code }) => code);
const stamp = (second) => `2024-03-01 12:00:${second}`;

/** A table of ten rows, a second apart, and a job that loads it. */
async function setUp(world, { server = "SQL", type = "timestamptz", target = {}, incremental, ...rest } = {}) {
  const { id, target: to } = world.job("", target);
  const sql = (text) => world[server].query(text.replaceAll("%", id));
  const rows = Array.from({ length: 10 }, (_, n) => `(${n}, 'old', '${stamp(`0${n}.123456`)}')`);
  await sql(`CREATE TABLE % (_id int PRIMARY KEY, name varchar(20), at ${type} NULL)`);
  await sql(`INSERT INTO % VALUES ${rows}`);
  const source = { connection: server, table: id, incremental: { column: "at", overlapSeconds: 0, ...incremental } };
  const job = { id, source, target: to, mode: "overwrite", ...rest };
  /** Runs the job, and checks how many rows it read and why it was full, if it was. */
  async function run(read, reason, { state = "succeeded", ...changes } = {}) {
    const final = await world.app.run({ ...job, ...changes });
    const seen = [final.state, final.documents.total, final.verification.checked, final.incremental.full];
    assert.deepEqual(seen, [state, read, read, reason !== undefined], JSON.stringify(final));
    assert.equal(final.verification.extra, reason ? 0 : null);
    if (reason) assert.match(final.incremental.reason, reason);
    return final;
  }
  return { job, sql, run, stored: target.key ? undefined : world.stored(job) };
}

export function incrementalBasics(world) {
  test("an incremental run reads ties, NULLs and future times, and only a full run deletes", async () => {
    const { job, sql, run, stored } = await setUp(world);
    const first = await run(10, /first/);
    assert.equal(first.watermark, "2024-03-01T12:00:09.123456Z");
    assert.ok(codesOf(first).includes("deletes_not_found"));

    await sql(`DELETE FROM % WHERE _id = 0; UPDATE % SET name = 'new', at = '${stamp("30.000001")}' WHERE _id = 1;
      INSERT INTO % VALUES (10, 'tie', '${stamp("09.123456")}'), (11, 'null', NULL), (12, 'future', '2999-01-01')`);
    assert.equal((await run(5)).watermark, "2024-03-01T12:00:30.000001Z");
    assert.deepEqual([await stored.countDocuments(), (await stored.findOne({ _id: 1 })).name], [13, "new"]);

    const source = (more) => ({ source: { ...job.source, incremental: { column: "at", ...more } } });
    await run(6, undefined, source({ overlapSeconds: 22 }));
    // The run is full once a second has begun since the last full one.
    const everySecond = source({ fullEvery: "* * * * * *" });
    let last;
    do last = await world.app.run({ ...job, ...everySecond });
    while (!last.incremental.full);
    assert.deepEqual([last.verification.deleted, await stored.countDocuments()], [1, 12]);
  });

  test("a plan names a path of source.types that no row has", async () => {
    const job = world.job(`SELECT 1 AS _id, '[{"price": 1.5}]'::jsonb AS lines, '{"a": [1]}' AS note`, {});
    const types = { "lines.price": "decimal", "lines.prise": "decimal", "note.a": "long", "note.b": "long" };
    const { body } = await world.app.post("plans", { ...job, source: { ...job.source, types } });
    const unused = body.warnings.flatMap(({ message }) => /^source.types "(.+)" is in none/.exec(message)?.[1] ?? []);
    assert.deepEqual(unused, ["lines.prise", "note.b"]);
  });

  test("a job that cannot be incremental is refused", async () => {
    const { job } = await setUp(world);
    const refused = (incremental, pattern) =>
      world.refused({ ...job, source: { ...job.source, incremental } }, 400, pattern);
    await refused({ column: "att" }, /not a column of the source.*"at"/);
    await refused({ column: "name" }, /cannot be a watermark/);
    await refused({ column: "at", fullEvery: "daily" }, /fullEvery "daily" is not cron/);
    await world.refused({ ...job, mode: "create" }, 400, /needs mode "overwrite" or "append"/);
  });
}

export function incrementalHazards(world) {
  test("a reject keeps the watermark, and a changed target, table or query starts a full run", async () => {
    const { job, sql, run, stored } = await setUp(world, { verify: "count" });
    const { watermark } = await run(10, /first/);
    await stored.createIndex({ name: 1 }, { unique: true, partialFilterExpression: { name: "same" } });
    await sql(`UPDATE % SET name = 'same', at = '${stamp(20)}' WHERE _id < 2`);
    assert.equal((await run(3, undefined, { state: "incomplete" })).watermark, watermark);
    await stored.dropIndexes();
    assert.equal((await run(3)).watermark, "2024-03-01T12:00:20Z");

    await stored.deleteMany({});
    await run(10, /lost rows/);
    await sql("ALTER TABLE % ADD extra int");
    await run(10, /columns have changed/);
    const query = `SELECT * FROM ${job.id} WHERE _id > 4`;
    const changed = { source: { ...job.source, table: undefined, query } };
    await run(5, /another query/, changed);
    assert.equal(await stored.countDocuments(), 5);
  });

  test("a failed run is not resumed into a target that has lost rows", async () => {
    const { job, sql, run, stored } = await setUp(world);
    const { watermark } = await run(10, /first/);
    await stored.createIndex({ name: 1 }, { unique: true, partialFilterExpression: { name: "same" } });
    await sql(`UPDATE % SET name = 'same', at = '${stamp(20)}' WHERE _id < 2`);
    const failed = await world.app.run({ ...job, maxRejects: 0 });
    assert.deepEqual([failed.state, failed.watermark], ["failed", watermark]);
    await stored.dropIndexes();
    await stored.deleteOne({ _id: 5 });
    await run(10, /lost rows/);
  });

  test("a full run deletes the Redis keys that incremental runs wrote, and renews expiring ones", async () => {
    const { job, sql, run } = await setUp(world, { target: { key: "row:{_id}" }, schedule: "0 0 1 1 *" });
    await run(10, /first/);
    await sql(`INSERT INTO % VALUES (10, 'new', '${stamp(20)}')`);
    await run(2);
    await run(1);
    await sql("DELETE FROM % WHERE _id >= 9");
    assert.ok(!codesOf(await run(0)).includes("nothing_matched"));
    assert.equal(await world.redis.dbsize(), 11);
    await world.redis.del("row:0");
    const full = await run(9, /lost rows/);
    assert.deepEqual([full.verification.deleted, await world.redis.dbsize()], [2, 9]);

    const expiring = { id: `${job.id}-ttl`, target: { ...job.target, key: "ttl:{_id}", ttlSeconds: 600 } };
    // The next run is always more than half the TTL away.
    const schedule = new Date().getUTCMonth() < 3 ? "0 0 1 7 *" : "0 0 1 2 *";
    await run(9, /first/, { ...expiring, schedule });
    await run(9, /expire/, { ...expiring, schedule });
  });

  const postgres = async () => {
    const client = new pg.Client({ connectionString: world.SQL.uri });
    await client.connect();
    return client;
  };
  for (const [server, type, now, connect] of [
    ["SQL", "timestamptz", "now()", postgres],
    ["MARIA", "timestamp(6)", "now(6)", () => mysql.createConnection(world.MARIA.uri)],
    ["MYSQL", "datetime(6)", "utc_timestamp(6)", () => mysql.createConnection(world.MYSQL.uri)],
  ]) {
    test(`a commit that is later than the overlap is not lost: ${server}`, async (t) => {
      const { job, sql, run, stored } = await setUp(world, { server, type });
      const { watermark } = await run(10, /first/);
      const late = await connect();
      t.after(() => late.end());
      await late.query("BEGIN");
      await late.query(`UPDATE ${job.id} SET name = 'late', at = ${now} WHERE _id = 1`);
      await sql(`UPDATE % SET name = 'prompt', at = ${now} WHERE _id = 2`);
      assert.equal((await run(2)).watermark, watermark);
      await late.query("COMMIT");
      assert.ok((await run(3)).watermark > watermark);
      assert.equal((await stored.findOne({ _id: 1 })).name, "late");
    });
  }

  test("a number waits for the transactions that were open", async (t) => {
    const { job, sql, run, stored } = await setUp(world, { incremental: { column: "_id" } });
    assert.equal((await run(10, /first/)).watermark, "9");
    const late = await postgres();
    t.after(() => late.end());
    await late.query(`BEGIN; INSERT INTO ${job.id} VALUES (10, 'late')`);
    await sql("INSERT INTO % VALUES (11, 'prompt')");
    const held = await run(2);
    assert.deepEqual([held.watermark, codesOf(held).includes("watermark_held")], ["9", true]);
    await late.query("COMMIT");
    assert.deepEqual([(await run(3)).watermark, await stored.countDocuments()], ["11", 12]);

    await sql("DELETE FROM % WHERE _id > 2");
    assert.ok(codesOf(await run(0)).includes("watermark_ahead"));
  });

  test("a time without a zone stays behind the server's local clock", async (t) => {
    const { sql, run } = await setUp(world, { type: "timestamp" });
    await sql("ALTER DATABASE shop SET timezone = 'America/Los_Angeles'");
    t.after(() => sql("ALTER DATABASE shop RESET timezone"));
    await sql("UPDATE % SET at = localtimestamp + interval '2 hours' WHERE _id = 0");
    assert.equal((await run(10, /first/)).watermark, "2024-03-01T12:00:09.123456Z");
  });
}
