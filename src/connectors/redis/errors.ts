/** Classifies the errors of Redis and its driver as retryable or fatal, and adds the fix. */
import { redact } from "../../model/connections.js";
import { messageOf, Problem, RetryableError } from "../../model/errors.js";

/** Replies during a restart, a failover, a slot migration or another client's long script. */
const RETRYABLE =
  /^(LOADING|READONLY|CLUSTERDOWN|TRYAGAIN|MASTERDOWN|BUSY|NOREPLICAS|MOVED|ASK)\b|max number of clients/;

export function isReply(error: unknown): boolean {
  return error instanceof Error && error.name === "ReplyError";
}

export function isDenial(error: unknown): boolean {
  return /^NOPERM|ACL failure|can't (run|access)/.test(messageOf(error));
}

export function isWrongLogin(error: unknown): boolean {
  return /^(NOAUTH|WRONGPASS)|invalid password|^ERR AUTH/i.test(messageOf(error));
}

export function isCrossSlot(error: unknown): boolean {
  return isReply(error) && /^(ERR )?CROSSSLOT\b/.test(messageOf(error));
}

export function isOutOfMemory(error: unknown): boolean {
  return isReply(error) && /\bOOM command not allowed/.test(messageOf(error));
}

export function isSocketTimeout(error: unknown): boolean {
  return messageOf(error).startsWith("Socket timeout");
}

export function classifyError(who: string, error: unknown): Error {
  if (error instanceof Problem || error instanceof RetryableError) return error;
  // The reply to an unknown command quotes its arguments, which may hold data or a password.
  const detail = redact(messageOf(error).replace(/, with args beginning with:.*/s, "")).replace(/\.$/, "");
  if (isWrongLogin(detail)) {
    const message = `${who} refused the user name or password, or was given none. Check them in the connection string. A password alone is written redis://:password@host.`;
    return new Problem("authentication_failed", message);
  }
  if (isDenial(detail)) {
    const fix =
      "The user needs the categories @read, @write and @connection on the job's keys, @scripting for hashes, and in a cluster cluster|slots and cluster|info.";
    return new Problem("unauthorized", `${who} denied access: ${detail}. ${fix}`);
  }
  if (isReply(error)) {
    const message = `${who} answered: ${detail}.`;
    return RETRYABLE.test(detail) ? new RetryableError("server_fault", message) : new Problem("server_error", message);
  }
  if (/certificate|altnames/i.test(detail)) {
    const fix =
      "If a private authority issued it, add tlsCAFile=/path/to/ca.pem to the connection string, and use a host name that it holds.";
    return new Problem("untrusted_certificate", `${who} has a TLS certificate that is not trusted: ${detail}. ${fix}`);
  }
  const fix =
    "Check the host and port, whether it wants TLS (rediss:// or ssl=True), that it runs and that its firewall lets this machine in.";
  return new RetryableError("unreachable", `${who} cannot be reached: ${detail}. ${fix}`);
}
