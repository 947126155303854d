/** Maps the errors of SQL servers and drivers to a job's error codes and messages. */
import { redact } from "../../../model/connections.js";
import { ALLOW_RESTRICTED } from "../../../model/contracts/restrictions.js";
import { messageOf, Problem, Refusal, RetryableError } from "../../../model/errors.js";
import type { Diagnosis } from "../dialect.js";
import type { Address } from "./address.js";
import { identityOf } from "./token.js";

/** A permanent error is a refusal in the "open" phase, and a job failure in the "read" phase. */
export type Phase = "open" | "read";

/** Wraps a driver's connection error that has no error code. */
export class ConnectionLost extends Error {}

/** A login, or a statement that has nothing to wait for, timed out. */
export class NoAnswer extends ConnectionLost {
  constructor(
    readonly stage: "login" | "statement",
    ms: number,
  ) {
    super(`no answer within ${ms / 1000} s`);
  }
}

export const COLUMN_NAMES_FIX = "Give each column a name of its own with AS, as in SELECT a.id, b.id AS b_id.";

/** For each kind of permanent error: its code, what the server did, and the fix. */
const PERMANENT = {
  login: [
    "authentication_failed",
    "refused the login",
    "Check the user name, password and database in the connection string.",
  ],
  database: [
    "source_not_found",
    "cannot open the database",
    "Check its name in the connection string, and that the user may use it.",
  ],
  denied: ["unauthorized", "denied access", "The user needs SELECT on all that the query reads."],
  restricted: ["hidden_rows", "would hide rows from this user", `Use a role with BYPASSRLS. ${ALLOW_RESTRICTED}`],
  write: ["invalid_query", "runs the query read-only, and refused it", "Take out what writes or locks rows."],
  columns: ["invalid_query", "refused the query's columns", COLUMN_NAMES_FIX],
} as const;

/** Converts a driver's error to a refusal, a failure or a retryable error. Other errors pass through. */
export function explain(address: Address, phase: Phase, error: unknown, diagnosis: Diagnosis | undefined): unknown {
  if (error instanceof Problem || error instanceof RetryableError) return error;
  const { who, password = "" } = address;
  const Permanent = phase === "open" ? Refusal : Problem;
  const redacted = (text: string): string => redact(password.length >= 6 ? text.replaceAll(password, "***") : text);
  const detail = redacted(diagnosis?.detail ?? causeOf(error)).replace(/[.\s]+$/, "");
  const message = (what: string, fix = ""): string =>
    `${who} ${what}: ${detail}. ${redacted(diagnosis?.fix ?? fix)}`.trim();

  if (diagnosis?.kind === "retryable") return new RetryableError("server_fault", message("answered"));
  if (diagnosis?.kind === "name" || diagnosis?.kind === "statement") {
    if (phase === "open") return new Refusal("invalid_query", message("refused the query"));
    const fix = "Fix the query or the data, and run the job again.";
    return new Problem("query_failed", message("could not finish the query", fix));
  }
  if (diagnosis?.kind === "login" && address.engine !== "sqlserver" && identityOf(address)) {
    const fix =
      "Check that the server takes Microsoft Entra ID, and that the user is the one created for this identity.";
    return new Permanent("authentication_failed", message("refused the token", fix));
  }
  if (diagnosis) {
    const [code, what, fix] = PERMANENT[diagnosis.kind];
    return new Permanent(code, message(what, fix));
  }
  if (/Cannot create a string longer|Invalid string length/.test(detail)) {
    const fix = "Leave out that column, or the rows in which it is so long.";
    return new Permanent("query_failed", message("gave a value of hundreds of megabytes, which cannot be read", fix));
  }
  if (/certificate|altnames/i.test(detail)) {
    const option = address.engine === "sqlserver" ? "ServerCertificate" : "sslrootcert";
    const fix = `If a private authority issued it, add ${option}=/path/to/ca.pem to the connection string, and use a host name that it holds.`;
    return new Permanent("untrusted_certificate", message("has a TLS certificate that is not trusted", fix));
  }
  if (/not support (SSL|secure)/i.test(detail)) {
    const option = address.engine === "sqlserver" ? "Encrypt=False" : "sslmode=disable";
    const fix = `Turn TLS on at the server, or on a network that you trust put ${option} in the connection string.`;
    return new Permanent("invalid_connection", message("offers no TLS", fix));
  }
  if (error instanceof ConnectionLost || /^(E[A-Z]+|EAI_\w+|ERR_(SOCKET|STREAM|SSL)_\w+)$/.test(codeOf(error))) {
    const fix =
      "Check the host, port and TLS options, that the server runs and that its firewall lets this machine in.";
    return new RetryableError("unreachable", message("cannot be reached", fix));
  }
  return error;
}

export function codeOf(error: unknown): string {
  return error instanceof Error && "code" in error ? String(error.code) : "";
}

/** Node reports a host with several addresses as one error without a message. */
function causeOf(error: unknown): string {
  return messageOf(error instanceof AggregateError && !error.message ? error.errors[0] : error);
}
