// Leads the SQL Server connector through an incremental run, against the stand-in.

import { open, rowsOf } from "./feeds.js";
import { DONE, header, hex, row, texts } from "./tds-server.js";

/** A rowversion is a BINARY(8) on the wire. The time is the last of 2024-02-29 that a DATETIME2 can hold. */
export const ROWVERSION = { type: "ad 0800", value: "0800 00000000000007d1" };
export const DATETIME2 = { type: "2a 07", value: "08 ffbf692ac9 80460b" };

/** Takes a watermark and reads from it. Gives the watermark and the statements that were sent. */
export async function runIncrement(server, uri, { type, value }) {
  const columns = header([["v", type]]);
  server.statements = [];
  server.answer = (sql) => {
    if (sql.includes("SYSUTCDATETIME")) return texts([[Date.UTC(2025, 0, 1), -3600]]);
    if (sql.includes("TOP (0)") || sql.includes("sys.dm_tran")) return [columns, DONE];
    return [columns, row(hex(value)), DONE];
  };
  const feed = await open(uri, { query: "SELECT v FROM t", incremental: { column: "v" } }, { mode: "append" });
  const { value: watermark } = await feed.increments.mark(undefined, undefined, []);
  for (const range of await feed.cut({ state: {}, warnings: [], deadline: Infinity }, watermark))
    await rowsOf(feed, range);
  return { watermark, statements: server.statements };
}
