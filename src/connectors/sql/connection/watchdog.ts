/**
 * Detects a dead connection. A slow query and a dead socket are equally silent, so after some silence the server is
 * asked, over a new connection, what the session is doing.
 */
import { RetryableError } from "../../../model/errors.js";
import type { Activity, Column, DriverSession, QueryText, RowHandler, Session } from "../dialect.js";
import type { Syntax } from "../statements/tokens.js";
import { CONNECT_MS } from "./address.js";
import { ConnectionLost, NoAnswer } from "./errors.js";
import { answerWithin, succeedsWithin } from "./timeouts.js";

/** Ending a statement on the server may take longer, and then goes on in the background. */
const CLOSE_MS = 2_000;
const CHECK_MS = 1_000;
/** How long to wait before a probe: the first, the one that confirms a symptom, and any other. */
const PROBE_MS = { first: 10_000, confirming: 2_000, next: 5_000 };

type Finding = Activity | "unanswered";

/** The findings that mean a dead connection. */
const SYMPTOMS: Partial<Record<Finding, string>> = {
  waitingForClient: "the server is waiting for this client",
  gone: "the server no longer has the session",
  unanswered: "new connections get no answer either",
};

/** A session whose running statement fails with a retryable error once its connection is dead. */
export class WatchedSession implements Session {
  readonly database: string;
  readonly syntax: Syntax;
  private readonly timer = setInterval(() => this.check(), CHECK_MS).unref();
  /** Fails the running statement. Absent while there is none. */
  private fail: ((error: unknown) => void) | undefined;
  private isPaused = false;
  private isProbing = false;
  private bytesRead = 0;
  /** The current period of silence. Any activity replaces it, which discards the result of a probe in progress. */
  private silence = this.newSilence();
  private closed: Promise<unknown> | undefined;

  constructor(
    private readonly session: DriverSession,
    private readonly connect: () => Promise<Session>,
    private readonly who: string,
  ) {
    this.database = session.database;
    this.syntax = session.syntax;
  }

  describe(query: QueryText): Promise<Column[]> {
    return new Promise((resolve, reject) => {
      if (!this.begin(reject)) return;
      const columns = this.session.describe(query).finally(() => {
        this.fail = undefined;
      });
      columns.then(resolve, reject);
    });
  }

  run(sql: string, handler: RowHandler): void {
    if (!this.begin(handler.end)) return;
    const end = (error?: unknown): void => {
      if (this.fail === handler.end) this.end(error);
    };
    this.session.run(sql, { row: handler.row, end });
  }

  pause(): void {
    this.isPaused = true;
    this.session.pause();
  }

  resume(): void {
    if (this.isPaused) this.silence = this.newSilence();
    this.isPaused = false;
    this.session.resume();
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    this.end(new ConnectionLost("The connection was closed"));
    this.closed ??= succeedsWithin(this.session.close(), CLOSE_MS);
    await this.closed;
  }

  private begin(fail: (error: unknown) => void): boolean {
    this.fail = fail;
    this.silence = this.newSilence();
    if (this.closed) this.end(new ConnectionLost("The connection was closed"));
    return !this.closed;
  }

  private end(error: unknown): void {
    const { fail } = this;
    this.fail = undefined;
    fail?.(error);
  }

  private newSilence(): { since: number; probeAt: number; isSuspect: boolean } {
    const since = performance.now();
    return { since, probeAt: since + PROBE_MS.first, isSuspect: false };
  }

  /** Silence counts only while the server owes an answer and the socket is being read. */
  private resetOnActivity(): void {
    const { bytesRead } = this.session;
    if (!this.fail || this.isPaused || bytesRead !== this.bytesRead) this.silence = this.newSilence();
    this.bytesRead = bytesRead;
  }

  private async check(): Promise<void> {
    this.resetOnActivity();
    const { silence } = this;
    if (this.isProbing || performance.now() < silence.probeAt) return;
    this.isProbing = true;
    const symptom = SYMPTOMS[await this.probe()];
    this.isProbing = false;
    this.resetOnActivity();
    if (silence !== this.silence) return;

    if (symptom && silence.isSuspect) {
      const seconds = Math.round((performance.now() - silence.since) / 1000);
      const message = `${this.who} sent nothing for ${seconds} s, and ${symptom}, so the connection was given up. If this recurs, check the server and any firewall, proxy or pooler on the way to it.`;
      this.end(new RetryableError("unreachable", message));
      await this.close();
      return;
    }
    // The answer may have been on its way, so it takes two findings in a row.
    silence.isSuspect = symptom !== undefined;
    silence.probeAt = performance.now() + (silence.isSuspect ? PROBE_MS.confirming : PROBE_MS.next);
  }

  /** A refused login, a full pool or a missing right says nothing about the watched connection. */
  private async probe(): Promise<Finding> {
    const connecting = this.connect();
    try {
      return await answerWithin(this.session.activity(await connecting), CONNECT_MS);
    } catch (error) {
      return error instanceof NoAnswer && error.stage === "login" ? "unanswered" : "unknown";
    } finally {
      connecting.then((other) => other.close()).catch(() => undefined);
    }
  }
}
