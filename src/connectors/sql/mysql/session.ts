/**
 * Runs statements on MySQL or MariaDB. Rows come from prepared statements, since the text protocol rounds a FLOAT to
 * six digits.
 */
import type { Connection, FieldPacket, PrepareStatementInfo } from "mysql2";
import { Refusal } from "../../../model/errors.js";
import { type Address, CONNECT_MS, invalid } from "../connection/address.js";
import { emitRow, rowsOf, type ToText } from "../connection/pages.js";
import { answerWithin } from "../connection/timeouts.js";
import type { Activity, Column, DriverSession, QueryText, RowHandler, Session } from "../dialect.js";
import type { Syntax } from "../statements/tokens.js";
import { activityOf, identify, kill, type Thread } from "./activity.js";
import { drop, open, query, quit } from "./connection.js";
import { metadataOf, socketOf } from "./driver-internals.js";
import { asConnectionError, diagnose } from "./errors.js";
import { COMPUTED_BIT, isComputedBit, mappingOf, stringsAsBytes } from "./types.js";

/** The server only warns when it cuts a GROUP_CONCAT, clamps a number, drops a long value or ends a recursion early. */
const TRUNCATION_WARNINGS = [1260, 1264, 1301, 1916, 1931];

export async function connect(address: Address): Promise<DriverSession> {
  if (!address.user) throw invalid(address, "names no user. Write it as mysql://user:password@host/database.");
  if (!address.database) throw invalid(address, "names no database. Write it as mysql://user:password@host/database.");
  const connection = await open(address);
  try {
    const { syntax, isMariadb, thread } = await answerWithin(begin(connection), CONNECT_MS);
    return new MysqlSession(connection, address, address.database, syntax, isMariadb, thread);
  } catch (error) {
    drop(connection);
    throw asConnectionError(error);
  }
}

class MysqlSession implements DriverSession {
  private running: RowHandler | undefined;
  private isPreparing = false;

  constructor(
    private readonly connection: Connection,
    private readonly address: Address,
    readonly database: string,
    readonly syntax: Syntax,
    private readonly isMariadb: boolean,
    private readonly thread: Thread,
  ) {
    // The driver reports a lost connection on the connection, not on a streaming statement.
    connection.on("error", (error) => this.finish(asConnectionError(error)));
  }

  get bytesRead(): number {
    return socketOf(this.connection).bytesRead;
  }

  activity(other: Session): Promise<Activity> {
    return activityOf(this.thread, (sql) => rowsOf(other, sql));
  }

  async describe({ sql }: QueryText): Promise<Column[]> {
    this.isPreparing = true;
    const statement = await new Promise<PrepareStatementInfo>((resolve, reject) => {
      this.connection.prepare(sql, (error, prepared) => {
        this.isPreparing = false;
        if (error) reject(asConnectionError(error));
        else resolve(prepared);
      });
    });
    const { columns, parameters } = metadataOf(statement);
    if (parameters.length > 0) {
      throw new Refusal("invalid_query", "source.query has parameters, such as ?. Write their values into the query.");
    }
    return columns.map((field) => ({
      name: field.name,
      ...mappingOf(field),
      ...(isComputedBit(field, this.isMariadb) && COMPUTED_BIT),
    }));
  }

  run(sql: string, handler: RowHandler): void {
    this.running = handler;
    let converters: ToText[] = [];
    const statement = this.connection.execute({ sql, typeCast: stringsAsBytes });
    statement.on("fields", (fields: FieldPacket[] = []) => {
      converters = fields.map((field) => mappingOf(field).toText);
    });
    statement.on("result", (values) => emitRow(handler, values as unknown as unknown[], converters));
    statement.on("error", (error) => this.finish(asConnectionError(error)));
    statement.on("end", () => {
      if (this.running !== handler) return;
      this.checkWarnings().then(
        () => this.finish(),
        (error: unknown) => this.finish(error),
      );
    });
  }

  pause(): void {
    this.connection.pause();
  }

  resume(): void {
    this.connection.resume();
  }

  async close(): Promise<void> {
    const isBusy = this.running !== undefined || this.isPreparing;
    if (isBusy) drop(this.connection);
    else if (await quit(this.connection)) return;
    await kill(this.thread, this.address);
  }

  private async checkWarnings(): Promise<void> {
    const warnings = await query(this.connection, "SHOW WARNINGS");
    const [, errno, text] = warnings.find(([, code]) => TRUNCATION_WARNINGS.includes(Number(code))) ?? [];
    if (errno !== undefined) throw Object.assign(new Error(String(text)), { errno, sqlMessage: text });
  }

  private finish(error?: unknown): void {
    const handler = this.running;
    this.running = undefined;
    handler?.end(error);
  }
}

/** These modes change values, or make a comparison with a stored date fail. Others affect parsing, and are kept. */
const UNWANTED_MODES = ["PAD_CHAR_TO_FULL_LENGTH", "NO_ZERO_DATE", "NO_ZERO_IN_DATE", "TRADITIONAL"];
const SETTINGS = [
  "time_zone = '+00:00'",
  "sql_select_limit = 18446744073709551615",
  "group_concat_max_len = 1073741824",
  // The server hangs up on a reader that pauses for longer.
  "net_write_timeout = 900",
];

interface Transaction {
  /** How the server parses queries under the session's sql_mode. */
  syntax: Syntax;
  isMariadb: boolean;
  thread: Thread;
}

/** Begins a read-only transaction in which none of the server's defaults alters or shortens a result. */
async function begin(connection: Connection): Promise<Transaction> {
  const [[mode, version, warnings] = []] = await query(
    connection,
    "SELECT @@sql_mode, @@version, @@max_error_count LIMIT 1",
  );
  const modes = [
    ...String(mode)
      .split(",")
      .filter((name) => /^\w+$/.test(name) && !UNWANTED_MODES.includes(name)),
    "ALLOW_INVALID_DATES",
  ];
  const isMariadb = /mariadb/i.test(String(version));
  // MySQL 5.7 has no recursive queries.
  const depth = isMariadb ? "max_recursive_iterations" : !/^5\./.test(String(version)) && "cte_max_recursion_depth";
  const recursion = depth ? [`${depth} = 10000000`] : [];
  await query(
    connection,
    `SET NAMES utf8mb4, ${[...SETTINGS, ...recursion, `sql_mode = '${modes.join()}'`].join(", ")}`,
  );
  // MySQL 8 lets only an administrator set this. Any number but 0 still shows that a result was cut short.
  await query(connection, "SET max_error_count = 65535").catch((error: unknown) => {
    if (diagnose(error)?.kind !== "denied" || Number(warnings) === 0) throw error;
  });
  await query(connection, "START TRANSACTION READ ONLY");
  const syntax: Syntax = {
    family: "mysql",
    backslashes: !modes.includes("NO_BACKSLASH_ESCAPES"),
    ansiQuotes: modes.includes("ANSI_QUOTES"),
  };
  return { syntax, isMariadb, thread: await identify(connection) };
}
