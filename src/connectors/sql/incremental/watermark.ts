/**
 * Finds the next watermark: the highest value of the column below which no row can still appear. It is taken before the
 * rows are read, so a change during the run is read again by the next.
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { Mark } from "../../../model/contracts/feed.js";
import type { Warning } from "../../../model/status.js";
import { rowsOf } from "../connection/pages.js";
import type { Server } from "../connection/server.js";
import type { OpenTransaction, Session } from "../dialect.js";
import { type Relation, select } from "../statements/relation.js";
import type { WatermarkColumn } from "./column.js";

/** Without an index on the column, finding its highest value takes a scan. */
const FIND_MS = 420_000;
const ASK_MS = 30_000;
/** Most transactions end within these waits, and then need not hold the watermark back. */
const WAITS_MS = [150, 250, 600];

type Position = Omit<Mark, "shape">;

export class WatermarkFinder {
  constructor(
    private readonly server: Server,
    private readonly relation: Relation,
    private readonly column: WatermarkColumn,
  ) {}

  /** `since` is the watermark that the run reads from. No row before it is looked at. */
  async next(before: Position | undefined, since: string | undefined, warnings: Warning[]): Promise<Position> {
    const { server } = this;
    const found = await server.within(FIND_MS, "read", (session) => this.highest(session, since));
    const value = found.value ?? before?.value;
    if (since !== undefined && found.value === undefined && !this.column.isTime) {
      const message = `The source no longer has a row at or past the watermark, ${since}. That is harmless if the last row was deleted. If the counter has started again, or the watermark came from a stray value, rows are missed until a full run: set source.incremental.fullEvery.`;
      warnings.push({ code: "watermark_ahead", message });
    }
    let open = found.undated;
    for (const ms of WAITS_MS) {
      if (open.length === 0) break;
      await sleep(ms);
      const now = await server.within(ASK_MS, "read", (session) => this.openTransactions(session));
      open = open.filter((id) => now?.some((transaction) => transaction.id === id) ?? true);
    }
    if (open.length === 0 || value === undefined) return { value };

    // These transactions may yet commit rows below `value`, so it waits for a run that finds them ended.
    const waiting = before?.pending;
    const hasEnded = waiting !== undefined && !waiting.transactions.some((id) => open.includes(id));
    const message = `Transactions that may still commit earlier rows are open on the source, so the watermark stays short of ${value} until they end. Later runs read more rows meanwhile.`;
    warnings.push({ code: "watermark_held", message });
    if (waiting && !hasEnded) return { value: before?.value, pending: waiting };
    return { value: waiting?.value ?? before?.value, pending: { value, transactions: open } };
  }

  /** Whether the server shows this user the transactions that may commit late. */
  async seesTransactions(): Promise<boolean> {
    if (this.column.kind === "rowversion") return true;
    return (await this.server.within(ASK_MS, "read", (session) => this.openTransactions(session))) !== undefined;
  }

  /** `undated` are the open transactions whose rows could have any value. */
  private async highest(
    session: Session,
    since: string | undefined,
  ): Promise<{ value: string | undefined; undated: string[] }> {
    const { column } = this;
    const { dialect } = this.server;
    const highestWhere = async (condition: string): Promise<string | undefined> => {
      const where = since === undefined ? condition : `${column.atOrPast(since)} AND ${condition}`;
      const parts = { what: `${column.sql} AS watermark`, where, orderBy: `${column.sql} DESC`, limit: 1 };
      const value = (await rowsOf(session, select(dialect, this.relation, parts)))[0]?.[0];
      return value == null ? undefined : column.watermarkOf(value);
    };
    if (column.kind === "rowversion") {
      return { value: await highestWhere(`${column.sql} < MIN_ACTIVE_ROWVERSION()`), undated: [] };
    }
    if (!column.isTime) {
      // Asked in this order, any transaction that drew a lower number has either ended or is listed.
      const value = await highestWhere(`${column.sql} IS NOT NULL`);
      return { value, undated: ((await this.openTransactions(session)) ?? []).flatMap(({ id }) => id ?? []) };
    }

    // A value in the future says nothing about the rows that are still to be written.
    const [[now, offset] = []] = await rowsOf(session, dialect.clock);
    const open = (await this.openTransactions(session)) ?? [];
    const oldest = open.reduce((least, { startedAt }) => Math.min(least, startedAt ?? least), Number(now));
    // A column without a zone may hold UTC or the server's local time, so the earlier of the two counts.
    const behindMs = column.kind === "instant" ? 0 : Math.min(0, Number(offset)) * 1000;
    const value = await highestWhere(column.notAfter(oldest + behindMs));
    return { value, undated: open.flatMap(({ id, startedAt }) => (startedAt === undefined && id) || []) };
  }

  private async openTransactions(session: Session): Promise<OpenTransaction[] | undefined> {
    const { dialect } = this.server;
    try {
      return await dialect.openTransactions(session);
    } catch (error) {
      const kind = dialect.diagnose(error)?.kind;
      if (kind === "denied" || kind === "name" || kind === "statement") return undefined;
      throw error;
    }
  }
}
