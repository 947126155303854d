// Benchmarks an incremental run with 100 changed rows against the full one, from PostgreSQL into MongoDB. Both run in
// one host, as a schedule's runs do, and are timed from the request to the job's end.

import assert from "node:assert/strict";
import { startPostgres } from "../support/postgres.js";
import { startApp } from "../support/product.js";
import { startServer } from "../support/world.js";
import { median, reportTarget, summary } from "./measure.js";

const CHANGED = 100;

export async function benchIncremental({ rows, rounds }) {
  const [postgres, mongo] = await Promise.all([startPostgres(), startServer()]);
  const app = await startApp({ SQL: postgres.uri, TARGET: mongo.uri });
  const timed = async (job) => {
    const sentAt = Date.now();
    const status = await app.settled(await app.start(job), 3_600_000);
    assert.equal(status.state, "succeeded", JSON.stringify(status));
    return { status, seconds: (Date.parse(status.finishedAt) - sentAt) / 1000 };
  };
  try {
    await postgres.query(`CREATE TABLE orders AS
      SELECT n AS _id, n % 9973 || ' Harbour Road' AS address, md5(n::text) AS note, (n % 10000) / 100.0 AS total,
        date_trunc('second', now()) - n * interval '1 minute' AS updated_at
      FROM generate_series(1, ${rows}) n;
      ALTER TABLE orders ADD PRIMARY KEY (_id); CREATE INDEX ON orders (updated_at)`);
    await postgres.query("VACUUM ANALYZE orders");

    const [full, incremental] = [[], []];
    for (let round = 0; round < rounds; round++) {
      const database = `round${round}`;
      const source = { connection: "SQL", table: "orders", incremental: { column: "updated_at" } };
      const job = { id: database, source, target: { connection: "TARGET", database }, mode: "overwrite" };
      full.push(await timed(job));
      await postgres.query(`UPDATE orders SET note = '${database}', updated_at = date_trunc('milliseconds', now())
        WHERE _id IN (SELECT n * ${Math.floor(rows / CHANGED)} FROM generate_series(1, ${CHANGED}) n)`);
      incremental.push(await timed(job));
      const stored = mongo.db(database).collection("orders");
      assert.equal(incremental.at(-1).status.incremental.full, false);
      assert.deepEqual(
        [await stored.countDocuments({ note: database }), await stored.countDocuments()],
        [CHANGED, rows],
      );
      await mongo.db(database).dropDatabase();
    }

    console.log(`${CHANGED} changed rows of ${rows}, verified, ${rounds} rounds`);
    console.table({ "full run": summary(full), "incremental run": summary(incremental) });
    const [whole, part] = [full, incremental].map((runs) => median(runs.map(({ seconds }) => seconds)));
    reportTarget(`1/${(whole / part).toFixed(1)} of the full run's time (under 1/20)`, part < whole / 20);
  } finally {
    await app.stop();
    await Promise.all([postgres.stop(), mongo.stop()]);
  }
}
