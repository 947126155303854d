/** What an incremental load asks MySQL and MariaDB: the clock and the open transactions. */
import { rowsOf } from "../connection/pages.js";
import type { WatermarkKind, WatermarkSupport } from "../dialect.js";

const KINDS: Readonly<Record<string, WatermarkKind>> = {
  datetime: "localTime",
  date: "date",
  int: "number",
  bigint: "number",
  decimal: "number",
};

const offsetAt = (time: string): string =>
  `COALESCE(TIMESTAMPDIFF(SECOND, ${time}, CONVERT_TZ(${time}, '+00:00', @@global.time_zone)), 0)`;

/** `trx_started` is in a zone that differs between servers and versions, so only the ids are used. */
const OPEN = `SELECT CAST(trx_id AS CHAR) AS id FROM information_schema.innodb_trx
  WHERE trx_mysql_thread_id <> CONNECTION_ID() AND (trx_rows_modified > 0 OR trx_lock_structs > 0)`;

export const watermarkSupport: WatermarkSupport = {
  watermarkKind: ({ type, isInstant }) => (isInstant ? "instant" : KINDS[type]),
  clock: `SELECT FLOOR(UNIX_TIMESTAMP(NOW(3)) * 1000) AS now_ms,
    LEAST(${offsetAt("NOW() - INTERVAL 1 DAY")}, ${offsetAt("NOW() + INTERVAL 3 HOUR")}) AS offset_seconds`,
  openTransactions: async (session) => (await rowsOf(session, OPEN)).map(([id]) => ({ id: id ?? undefined })),
  openTransactionsFix: "Grant its user PROCESS.",
};
