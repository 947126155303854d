// Types within JSON, and source.types for SQL.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Decimal128, ObjectId } from "mongodb";

const AT = "2024-02-29T12:00:00.5Z";
const HEX = "65e070400000000000000001";
const lossesOf = ({ warnings }) => warnings.filter(({ code }) => code === "nested_type_lost").map(({ loss }) => loss);
const typed = (job, types) => ({ ...job, source: { ...job.source, types } });

export function nestedTypes(world) {
  const lines = `jsonb_build_array(jsonb_build_object('price', 19.90, 'big', 0.12345678901234567891, 'at', '${AT}'::timestamptz))`;

  test("a strict load is refused for a time that stays text, however late its row comes", async () => {
    const at = "timestamptz '2024-01-01Z' + (n / 2500) * interval '1 microsecond'";
    const job = world.job(`SELECT n AS _id, ${at} AS at FROM generate_series(1, 2500) n`, {}, { strict: true });
    const { error } = await world.runExpecting("failed", job);
    assert.match(error.message, /finer than a millisecond.*"accept": \["column:at"\]/);
    assert.equal(await world.stored(job).countDocuments(), 0);
  });

  test("a plan names each type that JSON loses, and source.types keeps it", async () => {
    const job = world.job(
      `SELECT '${HEX}' AS _id, 1067 AS zip, ${lines} AS lines, '{"a":[1.50]}' AS note, NULL::int AS none
       UNION ALL SELECT 'short', 1, '[]', '{}', 1`,
      {},
    );
    const plan = await world.app.post("plans", job);
    assert.deepEqual(lossesOf(plan.body), ["type:shop.query.lines.at", "type:shop.query.lines.price"]);
    await world.refused(typed(job, { "line.at": "date" }), 400, /"line.at" does not start with a column.*"lines"/);

    const types = { _id: "objectId", zip: "string", none: "long", "note.a": "decimal" };
    const final = await world.runExpecting(
      "incomplete",
      typed(job, { ...types, "lines.price": "decimal", "lines.at": "date" }),
    );
    assert.deepEqual(lossesOf(final), []);
    const [price, big, a] = ["19.90", "0.12345678901234567891", "1.50"].map((text) => new Decimal128(text));
    assert.deepEqual(await world.stored(job).find().toArray(), [
      { _id: new ObjectId(HEX), zip: "1067", lines: [{ at: new Date(AT), big, price }], note: { a: [a] }, none: null },
    ]);
    assert.match((await world.app.all(job.id, "rejects"))[0].reason, /"short" of "_id" does not fit the type objectId/);
  });

  test("source.types reaches into MariaDB's JSON_ARRAYAGG", async () => {
    const query = `SELECT 1 AS _id, JSON_ARRAYAGG(JSON_OBJECT('price', p, 'at', t)) AS items
      FROM (SELECT 19.90 AS p, CAST('2024-02-29 12:00:00.5' AS DATETIME(6)) AS t) AS l`;
    const job = { ...world.job(query, {}), source: { connection: "MARIA", query } };
    assert.notDeepEqual(lossesOf((await world.app.post("plans", job)).body), []);
    await world.runExpecting("succeeded", typed(job, { "items.price": "decimal", "items.at": "date" }));
    assert.deepEqual(await world.stored(job).findOne(), {
      _id: 1,
      items: [{ price: new Decimal128("19.90"), at: new Date(AT) }],
    });
  });
}
