/** A SQL query or table as a source: counts it, splits it into ranges and reads one range at a time. */

import { hash } from "node:crypto";
import { connectionNamed } from "../../model/connections.js";
import type { Connector } from "../../model/contracts/connector.js";
import type { Converting } from "../../model/contracts/conversions.js";
import type { Feed, RowConverter } from "../../model/contracts/feed.js";
import type { Restrictable, Restriction } from "../../model/contracts/restrictions.js";
import type { StepContext } from "../../model/contracts/step.js";
import { Problem, Refusal } from "../../model/errors.js";
import { incrementalWarnings } from "../../model/incremental.js";
import { isIntoRedis } from "../../model/route.js";
import type { Job } from "../../model/schema.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { addressOf, isOn } from "./connection/address.js";
import { pagesOf, rowsOf } from "./connection/pages.js";
import { Server } from "./connection/server.js";
import { succeedsWithin, unlessAborted } from "./connection/timeouts.js";
import type { Column, Row, SourceQuery } from "./dialect.js";
import { narrowed, SqlIncrements } from "./incremental/increments.js";
import { inspect, type SourceInfo } from "./inspect.js";
import { nestedTypeWarnings } from "./nested-types.js";
import { boundsOf } from "./ranges.js";
import { readingOf } from "./reading.js";
import { queryTextOf, type Relation, select } from "./statements/relation.js";
import { noticingFallbacks, typeFallbackWarnings } from "./type-fallbacks.js";
import { withDeclaredTypes } from "./values/declared.js";

const COUNT_MS = 3_000;
const RESTRICTIONS_MS = 30_000;
/** An aborted read waits this long for its query to be cancelled, in case the process is about to exit. */
const ABORT_GRACE_MS = 250;

interface Range {
  /** A hash of the columns and the key at the time of the split, to detect a schema change. */
  shape: string;
  /** In an incremental run, the condition for the changed rows. */
  changed?: string | undefined;
  above?: string | undefined;
  upTo?: string | undefined;
}

export const connector: Connector = {
  // The engine passes a feed's rows only to its own `reading`, so it need not know the type of a row.
  openFeed: async (job) => (await openSql(job)) as Feed,
};

export async function openSql(job: Job): Promise<Feed<Row>> {
  const strategy = job.partitioning?.strategy;
  if (strategy === "sample" || strategy === "splitVector" || strategy === "sharded") {
    const fix = 'Leave it out and give partitioning.key, or choose "single".';
    throw new Refusal("invalid_job", `partitioning.strategy "${strategy}" is for MongoDB sources. ${fix}`);
  }
  const server = await Server.at(addressOf(connectionNamed(job.source.connection)));
  return new SqlFeed(job, server, await inspect(job, server));
}

class SqlFeed implements Feed<Row>, Restrictable, Converting {
  readonly namespace: Namespace;
  readonly reading: RowConverter<Row>;
  readonly increments: SqlIncrements | undefined;
  /** With the types that the job declares. */
  private readonly typed: readonly Column[];
  /** The connection string says that its user is meant to see only part of the data. */
  private readonly allowsRestricted: boolean;
  private readonly fallbacks = new Map<string, Warning>();

  constructor(
    private readonly job: Job,
    private readonly server: Server,
    private readonly source: SourceInfo,
  ) {
    this.namespace = { database: source.database, collection: source.table?.name ?? "query" };
    const { types, incremental } = job.source;
    this.typed = withDeclaredTypes(source.columns, types);
    this.reading = readingOf(noticingFallbacks(server.dialect, this.typed, this.fallbacks));
    this.increments = incremental && new SqlIncrements(incremental, server, source, digestOf(typesIn(source.columns)));
    this.allowsRestricted = isOn(server.address, "allowrestricted");
  }

  async count(): Promise<number | undefined> {
    const { dialect } = this.server;
    const sql = select(dialect, this.source.relation, { what: `${dialect.count}(*) AS n` });
    const rows = await this.server.bestEffort(COUNT_MS, (session) => rowsOf(session, sql));
    return rows && Number(rows[0]?.[0]);
  }

  async warnings(relation = this.source.relation): Promise<Warning[]> {
    const { job, server, typed } = this;
    const naming = { types: job.source.types, namespace: nameOf(this.namespace) };
    const ofTypes = isIntoRedis(job)
      ? []
      : [typeFallbackWarnings(server, relation, typed), nestedTypeWarnings(server, relation, typed, naming)];
    return (await Promise.all([...ofTypes, incrementalWarnings(job), this.increments?.warnings() ?? []])).flat();
  }

  conversionWarnings(): Warning[] {
    return [...this.fallbacks.values()];
  }

  async restrictions(): Promise<Restriction[]> {
    const { server } = this;
    const found = await server.within(RESTRICTIONS_MS, "read", (session) =>
      server.dialect.restrictions(session, this.sourceQuery()),
    );
    return found.map((restriction) => ({ ...restriction, allowed: this.allowsRestricted }));
  }

  async cut(context: StepContext, since?: string): Promise<string[] | undefined> {
    const changed = since === undefined ? undefined : this.increments?.changedSince(since);
    const relation = narrowed(this.server, this.source.relation, changed);
    const bounds = await this.bounds(context, relation);
    if (!bounds) return undefined;
    context.warnings.push(...(await this.warnings(relation)));
    const shape = this.shapeOf(this.source.columns);
    return [...bounds, undefined].map((upTo, index) =>
      JSON.stringify({ shape, changed, above: bounds[index - 1], upTo } satisfies Range),
    );
  }

  async *read(range: string | undefined, signal: AbortSignal): AsyncGenerator<Row[]> {
    const { server } = this;
    const { relation, key, columns } = this.source;
    const own = this.shapeOf(columns);
    const { shape, changed, above, upTo }: Range = range === undefined ? { shape: own } : JSON.parse(range);
    signal.throwIfAborted();
    const connecting = server.connect("read");
    // Closes on abort too, because the caller may be holding a page and never ask for another.
    const close = (): Promise<void> => connecting.then((session) => session.close()).catch(() => undefined);
    signal.addEventListener("abort", close);
    try {
      const session = await unlessAborted(connecting, signal);
      const now = await unlessAborted(session.describe(queryTextOf(server.dialect, relation)), signal);
      if (shape !== own || this.shapeOf(now) !== own) {
        const fix = "Cancel the job and run it anew.";
        throw new Problem("source_changed", `${server.address.who} has other columns than when the job began. ${fix}`);
      }
      if (server.dialect.enforcesRestrictions && !this.allowsRestricted) {
        await unlessAborted(server.dialect.restrictions(session, this.sourceQuery()), signal);
      }
      const where = key?.between(above, upTo);
      const rows = narrowed(server, relation, changed);
      yield* pagesOf(session, where ? select(server.dialect, rows, { where }) : rows.sql, signal);
    } catch (error) {
      signal.throwIfAborted();
      throw server.explain("read", error);
    } finally {
      signal.removeEventListener("abort", close);
      await unlessAborted(close(), signal).catch(() => succeedsWithin(close(), ABORT_GRACE_MS));
    }
  }

  private async bounds(context: StepContext, relation: Relation): Promise<string[] | undefined> {
    const { job, server } = this;
    const { key } = this.source;
    // The statistics of a table say nothing about its changed rows.
    const table = relation === this.source.relation ? this.source.table : undefined;
    if (!key || job.partitioning?.strategy === "single" || job.partitioning?.count === 1) return [];
    if (!relation.isLimited) return boundsOf({ job, server, relation, table, key }, context);
    const message =
      "The query limits its rows, and might keep other ones each time it runs, so it is read as one range. To read it in parallel, limit it with WHERE instead.";
    context.warnings.push({ code: "single_range", message });
    return [];
  }

  private sourceQuery(): SourceQuery {
    const { relation, table, columns } = this.source;
    return { ...queryTextOf(this.server.dialect, relation), table, columns: columns.map(({ name }) => name) };
  }

  private shapeOf(columns: readonly Column[]): string {
    return digestOf([this.source.key?.name, typesIn(columns)]);
  }
}

function typesIn(columns: readonly Column[]): string[][] {
  return columns.map(({ name, type }) => [name, type]);
}

function digestOf(value: unknown): string {
  return hash("sha256", JSON.stringify(value), "base64url").slice(0, 12);
}
