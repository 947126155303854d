/** What an incremental load asks PostgreSQL: its clock and its open transactions. */
import { rowsOf } from "../connection/pages.js";
import type { OpenTransaction, Session, WatermarkKind, WatermarkSupport } from "../dialect.js";

/** By the numbers of timestamptz, timestamp, date, int8, int2, int4 and numeric. */
const KINDS: Readonly<Record<string, WatermarkKind>> = {
  1184: "instant",
  1114: "localTime",
  1082: "date",
  20: "number",
  21: "number",
  23: "number",
  1700: "number",
};

/**
 * This session's zone hides the server's default one. That is taken from log_timezone, which initdb sets alike, and
 * from the settings of the database and its roles.
 */
const CLOCK = `SELECT floor(extract(epoch FROM pg_catalog.clock_timestamp()) * 1000),
    min(extract(epoch FROM (t AT TIME ZONE zone) - (t AT TIME ZONE 'UTC')))
  FROM (VALUES (pg_catalog.now() - interval '1 day'), (pg_catalog.now() + interval '3 hours')) AS times (t),
    (SELECT pg_catalog.current_setting('log_timezone')
      UNION SELECT substr(setting, 10) FROM pg_catalog.pg_db_role_setting, unnest(setconfig) AS setting
      WHERE setting ILIKE 'timezone=%' AND setdatabase IN
        (0, (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()))) AS zones (zone)`;

/** Every user sees which sessions have written. When those of other roles began shows only with pg_read_all_stats. */
const OPEN = `SELECT backend_xid::text, floor(extract(epoch FROM xact_start) * 1000) FROM pg_catalog.pg_stat_activity
    WHERE datname = pg_catalog.current_database() AND pid <> pg_catalog.pg_backend_pid()
      AND (backend_xid IS NOT NULL OR xact_start IS NOT NULL)
      AND coalesce(backend_type, '') NOT IN ('autovacuum worker', 'walsender')
  UNION ALL SELECT transaction::text, NULL FROM pg_catalog.pg_prepared_xacts
    WHERE database = pg_catalog.current_database()
  UNION ALL SELECT 'replica', NULL WHERE pg_catalog.pg_is_in_recovery()`;

async function openTransactions(session: Session): Promise<OpenTransaction[] | undefined> {
  const rows = await rowsOf(session, OPEN);
  if (rows.some(([id]) => id === "replica")) return undefined;
  return rows.map(([id, start]) => ({ id: id ?? undefined, startedAt: start == null ? undefined : Number(start) }));
}

export const watermarkSupport: WatermarkSupport = {
  watermarkKind: ({ type }) => KINDS[type],
  clock: CLOCK,
  openTransactions,
  openTransactionsFix: "Read from the primary, not from a replica.",
};
