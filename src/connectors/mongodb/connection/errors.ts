/** Classifies server and driver errors as retryable, throttled or permanent, and writes their messages. */
import {
  MongoError,
  MongoNetworkError,
  MongoOperationTimeoutError,
  MongoServerError,
  MongoSystemError,
  MongoUnexpectedServerResponseError,
} from "mongodb";
import { redact } from "../../../model/connections.js";
import { RejectCode } from "../../../model/contracts/rejection.js";
import { messageOf, Problem, RetryableError, Throttled } from "../../../model/errors.js";

export const Code = {
  ...RejectCode,
  internal: 1,
  unauthorized: 13,
  tooLarge: 16,
  authenticationFailed: 18,
  namespaceNotFound: 26,
  indexNotFound: 27,
  cursorNotFound: 43,
  namespaceExists: 48,
  timeLimit: 50,
  commandNotFound: 59,
  noShardKey: 61,
  cannotCreateIndex: 67,
  unknownWriteConcern: 79,
  indexOptionsConflict: 85,
  indexKeyConflict: 86,
  unsatisfiableWriteConcern: 100,
  notSupported: 115,
  failedValidation: 121,
  indexBuildAborted: 276,
  throttled: 16500,
} as const;

/** Elections, shutdowns, interruptions, dead cursors and time-outs. */
const RETRYABLE: ReadonlySet<number> = new Set([
  6, 7, 24, 43, 46, 50, 63, 64, 89, 91, 112, 133, 134, 150, 175, 189, 202, 237, 262, 276, 9001, 10107, 11600, 11601,
  11602, 12586, 12587, 13388, 13435, 13436,
]);

/** Reported for one document but true of all, such as a missing right, a missing collection or a full disk. */
const NOT_DOCUMENT_ERRORS: ReadonlySet<number> = new Set([1, 13, 26, 79, 100, 166, 8000, 12501, 14031]);

/** A permanent error from the server. */
export class ServerProblem extends Problem {
  constructor(
    code: string,
    message: string,
    readonly serverCode: number,
    readonly serverMessage: string,
  ) {
    super(code, message);
  }
}

export class RetryableServerError extends RetryableError {
  constructor(
    message: string,
    readonly serverCode: number,
  ) {
    super("server_fault", message);
  }
}

/** A request exceeded the server's time limit or its own `maxTimeMS`. A write may still have been applied. */
export class TimedOut extends RetryableServerError {
  constructor(
    message: string,
    /** Cosmos DB did not say whether the request had waited for request units. */
    readonly mayBeThrottling = false,
  ) {
    super(message, Code.timeLimit);
  }

  /** The same error, preceded by a sentence that names the request. */
  about(request: string): TimedOut {
    return new TimedOut(`${request} ${this.message}`, this.mayBeThrottling);
  }
}

/** With Cosmos DB's server-side retry, a request timed out while it waited for request units. */
class TimedOutThrottled extends Throttled {}

/** Whether a smaller request may succeed where this one failed. */
export function isTimeOut(error: unknown): boolean {
  return error instanceof TimedOut || error instanceof TimedOutThrottled;
}

export function hasCode(error: unknown, ...codes: number[]): boolean {
  return (error instanceof ServerProblem || error instanceof RetryableServerError) && codes.includes(error.serverCode);
}

export function isDenied(error: unknown): boolean {
  return error instanceof ServerProblem && error.code === "unauthorized";
}

/** Whether a write error is specific to its document, which should then be rejected. */
export function isDocumentError(code: number): boolean {
  return code !== Code.throttled && !RETRYABLE.has(code) && !NOT_DOCUMENT_ERRORS.has(code);
}

export interface ErrorContext {
  /** Names the server in messages, as in "The source (connection SOURCE, db1:27017)". */
  who: string;
  requestUnits: boolean;
  /** Code 1 is retried. */
  transientInternalErrors?: boolean;
}

export function fromReply(context: ErrorContext, code: number, text: string): Error {
  const { who, requestUnits, transientInternalErrors = requestUnits } = context;
  if (code === Code.throttled || /high rate of metadata/.test(text)) {
    const wait = /RetryAfterMs=(\d+)/.exec(text)?.[1];
    return new Throttled(`${who} is out of request units (code ${code}).`, wait ? Number(wait) : undefined);
  }
  if (code === Code.timeLimit) return fromTimeOut({ who, requestUnits }, text);
  // The server quotes a denied command in full, including the user's documents.
  const detail = redact(text.replace(/(to execute command \{ \w+: [^,}]*).*/s, "$1 }"));
  if (RETRYABLE.has(code) || (transientInternalErrors && code === Code.internal))
    return new RetryableServerError(`${who} answered: ${detail} (code ${code}).`, code);
  if (code === Code.authenticationFailed || /^bad auth/.test(detail)) {
    const fix = "Check both in the connection string, and its authSource.";
    return new ServerProblem("authentication_failed", `${who} refused the user name or password. ${fix}`, code, detail);
  }
  if (/Partition key reached maximum size/.test(detail)) {
    const fix = "Create the collection anew, with a shard key whose values each hold less.";
    return new ServerProblem("partition_full", `${who} holds 20 GB under one shard-key value. ${fix}`, code, detail);
  }
  // Cosmos DB has no roles. It uses this code for a change that it does not allow.
  if (code === Code.unauthorized && (!requestUnits || /not authori[sz]ed|authentication/i.test(detail))) {
    const fix = /requires authentication/.test(detail)
      ? "Add a user name and password to the connection string."
      : "The user needs the read role on the source, and readWrite and dbAdmin on the target.";
    return new ServerProblem("unauthorized", `${who} denied access: ${detail}. ${fix}`, code, detail);
  }
  return new ServerProblem("server_error", `${who} answered: ${detail} (code ${code}).`, code, detail);
}

/** With server-side retry, Cosmos DB reports throttling as code 50, not 16500. The text usually tells the two apart. */
function fromTimeOut({ who, requestUnits }: ErrorContext, text: string): Error {
  const rateLimited = requestUnits ? /rate limiting: (true|false)/i.exec(text)?.[1]?.toLowerCase() : "false";
  if (rateLimited === "true") return new TimedOutThrottled(`${who} is out of request units (code 50).`, undefined);
  const fix = requestUnits
    ? "raise the collection's throughput"
    : "raise the server's time limit (defaultMaxTimeMS on MongoDB) or give it more capacity";
  const message = `${who} did not finish a request within its time limit (code 50). If that lasts, ${fix}, lower the job's concurrency, or simplify its filter or pipeline.`;
  return new TimedOut(message, rateLimited === undefined);
}

/** Converts a driver error to one of the job's errors. Other errors pass through. */
export function fromDriver(errorContext: ErrorContext, error: unknown): unknown {
  const { who } = errorContext;
  if (error instanceof MongoServerError) return fromReply(errorContext, Number(error.code ?? 0), error.message);
  const detail = redact(messageOf(error));
  if (/maximum wire version/.test(detail)) {
    const fix = "Upgrade it first; a Cosmos DB account is upgraded in the portal, under Features.";
    return new Problem("server_too_old", `${who} is older than MongoDB 4.0. ${fix}`);
  }
  if (/certificate|altnames/i.test(detail)) {
    const fix =
      "If a private authority issued it, add tlsCAFile=/path/to/ca.pem to the connection string, and use a host name that it holds.";
    return new Problem("untrusted_certificate", `${who} has a TLS certificate that is not trusted: ${detail}. ${fix}`);
  }
  if (error instanceof Error && "path" in error) {
    return new Problem(
      "invalid_connection",
      `${who} names a file that cannot be read: ${detail}. Check its TLS options.`,
    );
  }
  if (isNetworkError(error)) {
    const fix =
      "Check the host, port and TLS options, that the server runs and that its firewall lets this machine in.";
    return new RetryableError("unreachable", `${who} cannot be reached: ${detail}. ${fix}`);
  }
  return error instanceof MongoError ? new Problem("driver_error", `${who} could not be used: ${detail}.`) : error;
}

/** The driver wraps most of Node's socket and DNS errors, but not all: a write to a closed socket is one exception. */
function isNetworkError(error: unknown): boolean {
  const wrapped = [MongoNetworkError, MongoSystemError, MongoOperationTimeoutError, MongoUnexpectedServerResponseError];
  const code = error instanceof Error && "code" in error ? String(error.code) : "";
  return wrapped.some((kind) => error instanceof kind) || /^(E[A-Z]+|EAI_\w+|ERR_(SOCKET|STREAM|SSL)_\w+)$/.test(code);
}
