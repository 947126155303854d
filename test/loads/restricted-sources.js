// Loads from SQL servers that hide rows or columns from the connecting user.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertWarned, codesOf } from "../support/cosmos.js";
import { until } from "../support/product.js";

export function restrictedSources(world) {
  let reader;
  /** Three rows, and a policy that shows one of them once `hide` has turned it on. */
  async function guarded(table) {
    reader ??= world.SQL.query("CREATE USER reader PASSWORD 'reader-s3cret'");
    await reader;
    await world.SQL.query(`CREATE TABLE ${table} AS SELECT n AS _id, 'x' AS secret FROM generate_series(1, 3) n;
      GRANT SELECT ON ${table} TO reader; CREATE POLICY one ON ${table} USING (_id = 1)`);
    return { hide: () => world.SQL.query(`ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`) };
  }
  const load = (source, target, mode = "overwrite") => ({
    ...world.job("", target, { mode }),
    source: { connection: "READER", ...source },
  });
  const through = (connection, job) => ({ ...job, source: { ...job.source, connection } });

  test("restricted: a strict load is refused for hidden rows and for times that stay strings", async () => {
    await (await guarded("visits")).hide();
    const query = "SELECT _id, timestamp '2020-01-01 00:00:00.000001' AS at FROM visits";
    const job = { ...load({ query }, {}, "create"), strict: true };
    const { error } = await world.runExpecting("failed", job);
    assert.match(error.message, /"accept": \["source:hidden_rows", "column:at"\]$/);
    assert.deepEqual([error.refused, await world.stored(job).countDocuments()], [true, 0]);
    await world.runExpecting("succeeded", { ...job, accept: ["source:hidden_rows", "column:at"] });
  });

  test("restricted: row-level security deletes nothing unless the connection allows it, and is always reported", async () => {
    const { hide } = await guarded("people");
    const [documents, keys] = [
      load({ table: "people" }, {}),
      load({ query: "SELECT * FROM people" }, { key: "p:{_id}" }),
    ];
    const held = async () => [await world.stored(documents).countDocuments(), await world.redis.dbsize()];
    await Promise.all([documents, keys].map(world.runPreviousLoad));
    await hide();

    for (const job of [documents, keys])
      await world.refused(job, 422, /policy on "people".*BYPASSRLS.*allowRestricted/);
    const mirror = await world.app.post("repairs?deleteExtras=true", { ...documents, mode: "create" });
    assert.deepEqual([mirror.body.code, await held()], ["hidden_rows", [3, 3]]);

    const harmless = [load({ table: "people" }, {}), { ...keys, mode: "append" }];
    for (const final of await Promise.all(harmless.map((job) => world.runExpecting("succeeded", job)))) {
      assertWarned(final, "hidden_rows", /"people"/);
    }
    assertWarned(await world.runExpecting("succeeded", through("TENANT", documents)), "hidden_rows", /"people"/);
    assert.deepEqual(await held(), [1, 3]);
  });

  test("restricted: a policy is detected behind a view, inside a function, and when enabled after the job starts", async () => {
    const { hide } = await guarded("staff");
    await world.SQL.query(`CREATE VIEW seen WITH (security_invoker) AS TABLE staff; GRANT SELECT ON seen TO reader;
      CREATE FUNCTION listed() RETURNS SETOF staff LANGUAGE plpgsql AS 'BEGIN RETURN QUERY TABLE staff; END';
      CREATE TABLE gate AS SELECT false AS open;
      CREATE FUNCTION late() RETURNS SETOF staff LANGUAGE plpgsql AS
        'BEGIN WHILE NOT (SELECT open FROM gate) LOOP PERFORM pg_sleep(0.02); END LOOP; RETURN QUERY TABLE staff; END';
      GRANT SELECT ON gate TO reader`);
    const job = load({ table: "staff" }, {});
    const reading = (query) => ({ ...job, source: { connection: "READER", query } });
    await world.runPreviousLoad(job);

    const id = await world.app.start(reading("SELECT * FROM late()"));
    const isWaiting = "SELECT 1 FROM pg_stat_activity WHERE usename = 'reader' AND wait_event = 'PgSleep'";
    await until(async () => (await world.SQL.query(isWaiting)).length > 0, "the read to begin");
    await hide();
    await world.SQL.query("UPDATE gate SET open = true");
    assert.equal((await world.app.settled(id)).error?.code, "hidden_rows");

    await world.refused(reading("SELECT * FROM seen"), 422, /policy on "staff"/);
    const { error } = await world.runExpecting("failed", reading("SELECT * FROM listed()"));
    assert.deepEqual([error.code, await world.stored(job).countDocuments()], ["hidden_rows", 3]);

    await world.SQL.query("REVOKE SELECT ON staff FROM reader; GRANT SELECT (_id) ON staff TO reader");
    await world.refused(job, 422, /permission denied for table staff/);
  });

  test("restricted: a table is loaded with its invisible columns, and a query whose * leaves them out gets a warning", async () => {
    await world.MARIA.query(`CREATE TABLE parts (id INT PRIMARY KEY, cost INT INVISIBLE, name TEXT);
      INSERT INTO parts (id, cost, name) VALUES (1, 5, 'bolt');
      CREATE USER reader IDENTIFIED BY 'reader-s3cret'; GRANT SELECT (id, cost) ON parts TO reader`);
    const job = load({ connection: "MARIA", table: "parts" }, { key: "part:{id}" });
    assert.deepEqual(codesOf(await world.runExpecting("succeeded", job)), []);
    assert.equal(await world.redis.get("part:1"), '{"id":1,"cost":5,"name":"bolt"}');

    const plan = (source) => world.app.post("plans", { ...job, source: { connection: "MARIA", ...source } });
    assertWarned((await plan({ query: "SELECT p.* FROM shop.parts p" })).body, "hidden_columns", /"parts".*"cost"/);
    for (const query of ["SELECT *, cost FROM parts", "SELECT id, COUNT(*) * 2 AS n FROM parts GROUP BY id"]) {
      assert.deepEqual(codesOf((await plan({ query })).body), []);
    }
    await world.refused(through("MARIA_READER", job), 422, /denied access/);
  });
}
