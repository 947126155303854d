/** SQL Server has no read-only transaction. Each statement runs in one that is never committed. */
import { Request } from "tedious";
import { messageOf } from "../../../model/errors.js";
import { type Address, CONNECT_MS, invalid, KEEP_ALIVE_MS } from "../connection/address.js";
import { ConnectionLost, codeOf, NoAnswer } from "../connection/errors.js";
import { emitRow, rowsOf, type ToText } from "../connection/pages.js";
import { answerWithin } from "../connection/timeouts.js";
import type { Activity, Column, DriverSession, QueryText, RowHandler, Session } from "../dialect.js";
import type { Syntax } from "../statements/tokens.js";
import { activityOf, type Identity, identify } from "./activity.js";
import { configOf, LOGIN_MS } from "./config.js";
import { GuardedConnection, patchValueParser } from "./driver-internals.js";
import { ServerError } from "./errors.js";
import { type Metadata, textFor } from "./exact-values.js";
import { columnOf } from "./types.js";

export async function connect(address: Address): Promise<DriverSession> {
  patchValueParser();
  const connection: GuardedConnection = new GuardedConnection(configOf(address, () => connection.tenant));
  const session = new SqlServerSession(connection);
  try {
    await session.logIn();
    connection.setKeepAlive(KEEP_ALIVE_MS);
    await answerWithin(session.begin(), CONNECT_MS);
    return session;
  } catch (error) {
    await session.close();
    if (/Server requires encryption/.test(messageOf(error)))
      throw invalid(address, "turns encryption off, and the server requires it. Write Encrypt=True.");
    throw error;
  }
}

class SqlServerSession implements DriverSession {
  readonly syntax: Syntax = { family: "sqlserver" };
  database = "";
  private identity: Identity | undefined;
  private request: Request | undefined;
  private columns: Metadata[] = [];
  /** The statement's first error. Later ones only say that the statement was terminated. */
  private serverError: ServerError | undefined;

  constructor(private readonly connection: GuardedConnection) {
    // Ignored here, because the running or next statement fails with the same error.
    connection.on("error", () => undefined);
    connection.on("databaseChange", (name) => {
      this.database = name;
    });
    connection.on("errorMessage", ({ number, message, class: severity }) => {
      this.serverError ??= new ServerError(number, message, severity);
    });
  }

  logIn(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.connection.connect((error) => {
        if (!error) resolve();
        else if (error instanceof AggregateError && error.errors[0]?.code === "EFEDAUTH") reject(error.errors.at(-1));
        else if (codeOf(error) === "ETIMEOUT") reject(new NoAnswer("login", LOGIN_MS));
        else reject(this.causeOf(error));
      });
    });
  }

  async begin(): Promise<void> {
    this.identity = await identify(this);
    await rowsOf(this, "BEGIN TRANSACTION");
  }

  get bytesRead(): number {
    return this.connection.bytesRead;
  }

  async activity(other: Session): Promise<Activity> {
    return this.identity ? activityOf(this.identity, other, this.connection.config.options.readOnlyIntent) : "unknown";
  }

  async describe({ empty }: QueryText): Promise<Column[]> {
    await rowsOf(this, empty);
    return this.columns.map(columnOf);
  }

  run(sql: string, handler: RowHandler): void {
    let converters: ToText[] = [];
    let isDone = false;
    this.serverError = undefined;
    const request = new Request(sql, (error) => {
      if (error) handler.end(this.causeOf(error));
      else
        handler.end(
          isDone ? undefined : new ConnectionLost("The answer ended before the server said that it was done"),
        );
    });
    request.on("columnMetadata", (columns) => {
      this.columns = columns as Metadata[];
      converters = this.columns.map(textFor);
    });
    request.on("row", (cells: { value: unknown }[]) => {
      const values = cells.map(({ value }) => value);
      emitRow(handler, values, converters);
    });
    request.on("done", (_count, more) => {
      isDone = !more;
    });
    this.request = request;
    this.connection.execSqlBatch(request);
  }

  pause(): void {
    this.request?.pause();
  }

  resume(): void {
    this.request?.resume();
  }

  /** The server ends a statement, and rolls back, as soon as its socket is closed. */
  async close(): Promise<void> {
    this.connection.close();
  }

  private causeOf(error: unknown): Error {
    return this.serverError ?? new ConnectionLost(messageOf(error instanceof AggregateError ? error.errors[0] : error));
  }
}
