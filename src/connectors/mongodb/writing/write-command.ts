/** Sends one insert or update command, and classifies the write errors in its reply. */
import { encode, type Fields, fields, idOf, Raw } from "../../../bson/raw.js";
import { RetryableError, Throttled } from "../../../model/errors.js";
import type { Placement } from "../../../model/plan.js";
import { storedName } from "../collections/catalog.js";
import { shardKeysOf } from "../collections/sharding.js";
import { isDocumentError, TimedOut } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { Sequence } from "../connection/wire.js";
import { equalTo } from "../reading/key-space.js";
import { hasEmptyTimestamp } from "./alterations.js";
import { shardKeyOf } from "./rejections.js";

export type Verb = "insert" | "replace";

export interface WriteError {
  index: number;
  code: number;
  errmsg?: string;
}

interface WriteReply {
  n: number;
  writeErrors?: WriteError[];
}

export interface WriteOptions {
  ordered: boolean;
  writeConcern: Fields;
  bypassDocumentValidation: true | undefined;
}

export interface WriteResult {
  /** Errors caused by the document itself. */
  refused: WriteError[];
  /** Writes that were throttled or timed out. */
  throttled: WriteError[];
  timedOut?: TimedOut;
  retryAfterMs: number | undefined;
  /** An ordered command ends at its first error, and the documents from here on were not tried. */
  tried: number;
}

/** With server-side retry, Cosmos DB holds a throttled write for a minute, during which its lane could not stop. */
const METERED_WRITE_MS = 4000;

/** With `isSlow`, the write has no `maxTimeMS` and gets the server's full time limit. */
export async function sendWrite(
  server: Server,
  placement: Placement,
  verb: Verb,
  documents: readonly Buffer[],
  options: WriteOptions,
  { isSlow = false } = {},
): Promise<WriteResult> {
  const name = storedName(placement);
  // Only an update by pipeline leaves an empty timestamp as it is, so such a batch is inserted by upserts.
  // It is also the only way to replace a document that has a top-level field whose name starts with $.
  const verbatim = (document: Buffer): boolean =>
    server.can.pipelineUpdates && (hasEmptyTimestamp(document) || (verb === "replace" && hasDollarField(document)));
  const statement = (document: Buffer): Buffer => upsert(document, placement, verb, verbatim(document));
  const reply = await server.attempt<WriteReply>(placement.database, {
    ...(verb === "insert" && !documents.some(verbatim)
      ? { insert: name, documents: new Sequence(documents) }
      : { update: name, updates: new Sequence(documents.map(statement)) }),
    ...options,
    maxTimeMS: server.can.requestUnits && !isSlow ? METERED_WRITE_MS : undefined,
  });

  const errors = reply.writeErrors ?? [];
  const tried = options.ordered && errors[0] ? errors[0].index + 1 : documents.length;
  const result: WriteResult = { refused: [], throttled: [], retryAfterMs: undefined, tried };
  // Classify each code once, since a batch may have thousands of errors with the same few codes.
  const classified = new Map<number, Error>();
  for (const error of errors) {
    if (isDocumentError(error.code)) {
      result.refused.push(error);
      continue;
    }
    const cause = classified.get(error.code) ?? server.error(error.code, error.errmsg ?? "");
    if (cause instanceof TimedOut) result.timedOut = cause;
    else if (cause instanceof Throttled) result.retryAfterMs ??= cause.retryAfterMs;
    else throw cause;
    classified.set(error.code, cause);
    result.throttled.push(error);
  }

  // A write that timed out may have been applied, and so be both counted in `n` and listed as an error.
  const accounted = Number(reply.n) + errors.length;
  const named = new Set(errors.map(({ index }) => index).filter((index) => index >= 0 && index < tried));
  if (accounted < tried || accounted > tried + result.throttled.length || named.size < errors.length) {
    if (result.timedOut) throw result.timedOut;
    throw new RetryableError("server_fault", `${server.who} accounted for ${accounted} of ${tried} documents.`);
  }
  return result;
}

function hasDollarField(document: Buffer): boolean {
  return document.includes("$") && fields(document).some(([name]) => name.startsWith("$"));
}

function upsert(document: Buffer, placement: Placement, verb: Verb, verbatim: boolean): Buffer {
  const filter = new Map<string, unknown>([["_id", equalTo(idOf(document))]]);
  // In a sharded collection, an _id is unique only together with the shard key's value.
  for (const path of shardKeysOf(placement)) filter.set(path, equalTo(shardKeyOf(document, path)));
  // This filter matches nothing, so the upsert always inserts and fails on a duplicate key as an insert does.
  if (verb === "insert") filter.set("$nor", [{}]);
  const whole = Raw.document(document);
  return encode({ q: filter, u: verbatim ? [{ $replaceWith: { $literal: whole } }] : whole, upsert: true });
}
