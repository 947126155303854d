/** What an incremental load asks SQL Server: its clock and its open transactions. */
import { rowsOf } from "../connection/pages.js";
import type { WatermarkKind, WatermarkSupport } from "../dialect.js";

const KINDS: Readonly<Record<string, WatermarkKind>> = {
  datetimeoffset: "instant",
  datetime: "localTime",
  datetime2: "localTime",
  date: "date",
  int: "number",
  bigint: "number",
  decimal: "number",
  binary: "rowversion",
};

/** The server does not say when its offset will change, so west of UTC an hour is allowed for that. */
const CLOCK = `SELECT DATEDIFF_BIG(millisecond, '19700101', SYSUTCDATETIME()) AS now_ms,
  CASE WHEN z.minutes < 0 THEN z.minutes - 60 ELSE z.minutes END * 60 AS offset_seconds
  FROM (SELECT DATEPART(TZOFFSET, SYSDATETIMEOFFSET()) AS minutes) AS z`;

/** A transaction gets its begin time with its first write. */
const OPEN = `SELECT transaction_id FROM sys.dm_tran_database_transactions
  WHERE database_id = DB_ID() AND database_transaction_begin_time IS NOT NULL`;

export const watermarkSupport: WatermarkSupport = {
  watermarkKind: ({ type }) => KINDS[type],
  clock: CLOCK,
  openTransactions: async (session) => (await rowsOf(session, OPEN)).map(([id]) => ({ id: id ?? undefined })),
  openTransactionsFix: "Use a rowversion column, or grant VIEW SERVER STATE (VIEW DATABASE STATE on Azure SQL).",
};
