// What insert, update and delete have in common.

import { BSON } from "mongodb";
import { ServiceError } from "../errors.js";
import { documentOf } from "../wire/bson.js";

const STATEMENT_FIELDS = { insert: "documents", update: "updates", delete: "deletes" };

export const isWrite = (request) => Object.hasOwn(STATEMENT_FIELDS, request.name);

export function batchOf(request, { maxWriteBatchSize }) {
  const statements = request.documents(STATEMENT_FIELDS[request.name]);
  if (statements.length < 1 || statements.length > maxWriteBatchSize) {
    const message = `Write batch sizes must be between 1 and ${maxWriteBatchSize}. Got ${statements.length} operations.`;
    throw new ServiceError(16, message, { codeName: "InvalidLength" });
  }
  return { statements, ordered: request.body.read("ordered") ?? true };
}

/**
 * The reply to a batch, given its counts and its `{ index, error }` failures.
 * A throttled batch may fail as a whole, which hides from the client what was written.
 */
export function batchReply(account, counts, failures) {
  const throttled = failures.find(({ error }) => error.code === 16500);
  const whole = account.options.wholeCommandThrottling;
  if (throttled && (whole === "sometimes" ? account.every(10, "wholeCommandThrottling") : whole)) throw throttled.error;

  const writeErrors = failures
    .toSorted((a, b) => a.index - b.index)
    .map(({ index, error }) => documentOf(BSON.serialize({ index, code: error.code, errmsg: error.message })));
  return { ...counts, writeErrors: writeErrors.length > 0 ? writeErrors : undefined, ok: 1 };
}
