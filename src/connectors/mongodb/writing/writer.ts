/**
 * Writes each document idempotently, or rejects it with a reason. A document is inserted first. If the result is
 * uncertain it is looked up, which costs a fifth of a write, and it is replaced only if it differs.
 */

import type { Match } from "../../../bson/compare-by-id.js";
import { printableId } from "../../../bson/extended-json.js";
import type { Fields } from "../../../bson/raw.js";
import type { Budget } from "../../../model/contracts/metering.js";
import type { Rejection } from "../../../model/contracts/rejection.js";
import {
  type BatchResult,
  LOOKUP_OVERHEAD,
  type Operation,
  type Outcome,
  type Writer,
} from "../../../model/contracts/writer.js";
import { Throttled } from "../../../model/errors.js";
import type { Placement } from "../../../model/plan.js";
import { insertCharge, readCharge } from "../../../model/request-units.js";
import { nameOf } from "../../../model/selection.js";
import { Code, hasCode, ServerProblem, TimedOut } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { Charges } from "../cosmos/charges.js";
import { MongoContents } from "../reading/contents.js";
import { allowingMixedBuckets } from "../versions/mixed-buckets.js";
import { checkLimits, type DocumentLimits, rejectionOf } from "./rejections.js";
import { sendWrite, type Verb, type WriteError, type WriteResult } from "./write-command.js";

export interface WriteRules {
  writeConcern: Fields;
  /** An existing document with the same `_id` and other bytes is replaced instead of causing a rejection. */
  replaces: boolean;
  /** Present if the target charges request units. */
  budget: Budget | undefined;
}

interface WriteMode {
  verb: Verb;
  bypassesValidator?: true;
  /** Set while a batch is being bisected to find the document that fails it. */
  maxDocuments?: number;
  lastTry?: true;
}

type Next = { next: Operation<Rejection> };

/** Room in a message for the command around a document, and for a replacement's filter. */
const COMMAND_BYTES = 16 * 1024;
/** Codes with which one document can fail a whole command: a bad value, too deep, too large, malformed, no shard key. */
const BATCH_FAILING_CODES = [Code.badValue, 15, Code.tooLarge, 22, Code.noShardKey, 10334];

export class MongoWriter implements Writer {
  readonly limits: Writer["limits"];
  readonly ordered: boolean;
  private readonly documentLimits: DocumentLimits;
  private readonly charges: Charges;
  private readonly insert = this.writeOperation({ verb: "insert" });
  private readonly replace = this.writeOperation({ verb: "replace" });
  /** For a document whose write may or may not have been applied. */
  private readonly lookupUncertain = this.lookupOperation((_, match) => this.afterLookup(match), {
    followsThrottling: true,
  });
  private readonly lookupFirst = this.lookupOperation((_, match) => this.afterLookup(match));
  /** Each document's duplicate key error, for the rejection if the conflict is on an index other than `_id`. */
  private readonly duplicateErrors = new WeakMap<Buffer, WriteError>();
  private readonly lookupDuplicate = this.lookupOperation((document, match) => this.afterDuplicate(document, match));
  /**
   * A duplicate key error costs as much as a write, so while whole batches already exist it is cheaper to look up
   * first.
   */
  private expectsDuplicates = false;
  private hasWritten = false;
  /** Documents that have timed out when they were sent alone. */
  private readonly slow = new WeakSet<Buffer>();

  constructor(
    private readonly server: Server,
    private readonly placement: Placement,
    private readonly rules: WriteRules,
  ) {
    const { maxWriteBatchSize = 1000, maxMessageSizeBytes = 4_194_304 } = server.hello;
    // A replacement carries its _id twice, and the command needs room too.
    this.limits = { documents: maxWriteBatchSize, bytes: Math.floor(maxMessageSizeBytes / 3) };
    this.ordered = placement.layout === "natural";
    this.charges = new Charges(server, placement.database);
    this.documentLimits = {
      documentBytes: rules.budget?.maxDocumentBytes,
      messageBytes: maxMessageSizeBytes - COMMAND_BYTES,
      shardKey: placement.shardKey,
      needsShardKey: server.can.requestUnits,
      bucketVersion: placement.layout === "buckets" ? server.can.bucketVersion : undefined,
    };
  }

  begin(document: Buffer, match?: Exclude<Match, "same">): Outcome<Rejection> {
    const result = checkLimits(document, this.documentLimits);
    if (result) return { result };
    if (match) return this.afterLookup(match);
    return this.expectsDuplicates ? this.lookupFirst : this.insert;
  }

  private writeOperation(mode: WriteMode): Next {
    const times = mode.verb === "replace" ? 2 : 1;
    const operation: Operation<Rejection> = {
      writes: true,
      maxDocuments: mode.maxDocuments,
      overhead: 0,
      price: (document) => times * insertCharge(document.length),
      run: (documents) => this.write(mode, operation, documents),
    };
    return { next: operation };
  }

  private async write(
    mode: WriteMode,
    operation: Operation<Rejection>,
    documents: readonly Buffer[],
  ): Promise<BatchResult<Rejection>> {
    let result: WriteResult;
    try {
      const options = {
        ordered: this.ordered,
        writeConcern: this.rules.writeConcern,
        bypassDocumentValidation: mode.bypassesValidator,
      };
      const isSlow = documents.length === 1 && this.slow.has(documents[0] as Buffer);
      result = await allowingMixedBuckets(this.server, this.placement, this.rules.writeConcern, () =>
        sendWrite(this.server, this.placement, mode.verb, documents, options, { isSlow }),
      );
    } catch (error) {
      return this.afterFailure(mode, operation, documents, error);
    }
    const { refused, throttled, tried, retryAfterMs, timedOut } = result;
    const written = tried - refused.length - throttled.length;
    const canSampleCharge = written > 0 && refused.length === 0;
    const charged = canSampleCharge
      ? await this.charges.ofLast(mode.verb === "insert" ? "insert" : "update")
      : undefined;
    this.hasWritten ||= written > 0;

    const duplicates = mode.verb === "insert" ? refused.filter(({ code }) => code === Code.duplicateKey).length : 0;
    if (duplicates > 0 && written === 0) this.expectsDuplicates = true;
    const outcomes = new Map<number, Outcome<Rejection>>();
    const retry = { next: operation };
    const withoutValidation = this.writeOperation({ ...mode, bypassesValidator: true });
    for (const error of refused) {
      outcomes.set(error.index, this.afterRefusal(mode, documents[error.index] as Buffer, error, withoutValidation));
    }
    for (const { index, code } of throttled)
      outcomes.set(index, code === Code.timeLimit ? this.afterTimeOut(operation) : retry);
    for (let index = tried; index < documents.length; index++)
      outcomes.set(index, duplicates > 0 ? this.lookupFirst : retry);

    const unpaid = new Set(throttled.map(({ index }) => index));
    const paid = outcomes.size === 0 ? documents : documents.filter((_, index) => index < tried && !unpaid.has(index));
    const onlySlow = timedOut?.mayBeThrottling === false && throttled.every(({ code }) => code === Code.timeLimit);
    return {
      outcomes,
      throttled: throttled.length === 0 || onlySlow ? 0 : 1 - paid.length / documents.length,
      timedOut: timedOut && this.timeOutToReport(timedOut, documents),
      retryAfterMs,
      spent: priceOf(operation, paid),
      charged,
    };
  }

  /**
   * The write may have been applied. Where a duplicate is free, it is resent, which also waits for the write concern.
   */
  private afterTimeOut(operation: Operation<Rejection>): Next {
    return this.server.can.requestUnits ? this.lookupUncertain : { next: operation };
  }

  /**
   * Returns the error to report. On Cosmos DB, a single document first gets one retry with the server's full time
   * limit.
   */
  private timeOutToReport(error: TimedOut, documents: readonly Buffer[]): TimedOut | undefined {
    const [document] = documents;
    if (!document || documents.length > 1) return error;
    if (this.server.can.requestUnits && !this.slow.has(document)) {
      this.slow.add(document);
      return undefined;
    }
    const id = JSON.stringify(printableId(document));
    return error.about(`A write of a single document to ${nameOf(this.placement)} (_id ${id}) keeps timing out.`);
  }

  private afterRefusal(
    mode: WriteMode,
    document: Buffer,
    error: WriteError,
    withoutValidation: Next,
  ): Outcome<Rejection> {
    // A duplicate key may be this document from an earlier attempt, another with its _id, or a conflict on another
    // index.
    if (error.code === Code.duplicateKey && mode.verb === "insert") {
      this.duplicateErrors.set(document, error);
      return this.lookupDuplicate;
    }
    // Documents that predate the source's validator may break it, so they bypass the copy of that validator.
    const mayBypass = error.code === Code.failedValidation && this.placement.inheritsValidator;
    if (mayBypass && !mode.bypassesValidator) return withoutValidation;
    return { result: rejectionOf(document, error.code, error.errmsg) };
  }

  /** Handles a command that failed as a whole, after which any of its documents may have been written. */
  private afterFailure(
    mode: WriteMode,
    operation: Operation<Rejection>,
    documents: readonly Buffer[],
    error: unknown,
  ): BatchResult<Rejection> {
    const all = (outcome: (document: Buffer) => Outcome<Rejection>): BatchResult<Rejection> => ({
      outcomes: new Map(documents.map((document, index) => [index, outcome(document)])),
      throttled: 0,
      spent: 0,
    });
    if (error instanceof Throttled) {
      const { retryAfterMs } = error;
      // A single document was most likely not written. If it was, the retry gets a duplicate key error.
      if (documents.length === 1) return { ...all(() => ({ next: operation })), throttled: 1, retryAfterMs };
      return {
        ...all(() => this.lookupUncertain),
        throttled: 0.5,
        retryAfterMs,
        spent: priceOf(operation, documents) / 2,
      };
    }
    if (error instanceof TimedOut) {
      return {
        ...all(() => this.afterTimeOut(operation)),
        throttled: error.mayBeThrottling ? 0.5 : 0,
        timedOut: this.timeOutToReport(error, documents),
        spent: priceOf(operation, documents) / 2,
      };
    }
    if (mode.bypassesValidator && hasCode(error, Code.unauthorized)) {
      const reason = "The document breaks the source's own validator. To copy it, give the target's user dbAdmin.";
      return all((document) => ({ result: { document, code: Code.failedValidation, reason } }));
    }
    if (!(error instanceof ServerProblem && hasCode(error, ...BATCH_FAILING_CODES))) throw error;
    if (documents.length > 1) {
      const halved = this.writeOperation({ ...mode, maxDocuments: Math.ceil(documents.length / 2) });
      return all(() => halved);
    }
    // BadValue may be caused by the command, so reject the document only once another has been written.
    if (error.serverCode === Code.badValue && !this.hasWritten) {
      if (mode.lastTry) throw error;
      return all(() => this.writeOperation({ ...mode, lastTry: true }));
    }
    return all((document) => ({ result: rejectionOf(document, error.serverCode, error.serverMessage) }));
  }

  /** An operation that compares documents with the target's. `decide` handles those that are missing or different. */
  private lookupOperation(
    decide: (document: Buffer, match: Exclude<Match, "same">) => Outcome<Rejection>,
    { followsThrottling = false } = {},
  ): Next {
    const price = (document: Buffer): number => readCharge(document.length);
    const run = async (documents: readonly Buffer[]): Promise<BatchResult<Rejection>> => {
      const { server, placement } = this;
      const [contents, throttles] = [new MongoContents(server, placement), server.throttles];
      const matches = await contents.compare(documents);
      const outcomes = new Map<number, Outcome<Rejection>>();
      let spent = LOOKUP_OVERHEAD;
      matches.forEach((match, index) => {
        const document = documents[index] as Buffer;
        if (match !== "same") outcomes.set(index, decide(document, match));
        if (match !== "missing") spent += price(document);
      });
      if (matches.includes("missing")) this.expectsDuplicates = false;
      // Throttling that led to this lookup has already been reported to rate control.
      return { outcomes, throttled: server.throttles > throttles && !followsThrottling ? 0.5 : 0, spent };
    };
    return { next: { writes: false, overhead: LOOKUP_OVERHEAD, price, run } };
  }

  /**
   * In a sharded collection, a different document may have another shard key and not conflict. Only an insert can tell.
   */
  private afterLookup(match: Exclude<Match, "same">): Next {
    return match === "different" && this.rules.replaces ? this.replace : this.insert;
  }

  private afterDuplicate(document: Buffer, match: Exclude<Match, "same">): Outcome<Rejection> {
    const code = Code.duplicateKey;
    if (match === "missing") return { result: rejectionOf(document, code, this.duplicateErrors.get(document)?.errmsg) };
    if (this.rules.replaces) return this.replace;
    const reason = "The target already holds a different document with this _id. Mode append would replace it.";
    return { result: { document, code, reason } };
  }
}

function priceOf(operation: Operation<Rejection>, documents: readonly Buffer[]): number {
  return documents.reduce((sum, document) => sum + operation.price(document), 0);
}
