// What an incremental load sends to SQL Server, read by Microsoft's parser.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { DATETIME2, ROWVERSION, runIncrement } from "../../sql/sqlserver-incremental.js";
import { startDatabase } from "./database.js";
import { parse } from "./parser.js";

const database = await startDatabase();
after(() => database.stop());

test("the statements of an incremental load parse", async () => {
  const sent = new Set();
  for (const column of [ROWVERSION, DATETIME2]) {
    for (const sql of (await runIncrement(database, database.uri, column)).statements) sent.add(sql);
  }
  assert.match([...sent].join("\n"), /MIN_ACTIVE_ROWVERSION.*SYSUTCDATETIME.*dm_tran_database_transactions/s);
  for (const { sql, errors, errorsIn2016 } of parse([...sent])) {
    assert.deepEqual({ sql, errors, errorsIn2016 }, { sql, errors: [], errorsIn2016: [] });
  }
});
