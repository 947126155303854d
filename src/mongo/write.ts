/** Writes a batch so that each document ends up on the target or is rejected by name, however often it is sent. */
import { compareById, type Match } from "../bson/pairing.js";
import { encode, type Fields, idOf, Raw } from "../bson/raw.js";
import type { Rejection } from "../job/engine.js";
import type { Placement } from "../job/plan.js";
import { PassingFault } from "../job/problem.js";
import { storedName } from "./catalog.js";
import { MongoContents } from "./contents.js";
import { blamesDocument, Code, fromReply, hasCode } from "./errors.js";
import type { Server } from "./server.js";
import { Sequence } from "./wire.js";

export interface WriteReply {
  n: number;
  writeErrors?: { index: number; code: number; errmsg?: string }[];
  writeConcernError?: { code: number; errmsg: string };
}

export interface WriteRules {
  writeConcern: Fields;
  /** A document that is there with other bytes is replaced, not rejected. */
  replaces: boolean;
}

type Verb = "insert" | "replace";

export class Writer {
  constructor(
    private readonly server: Server,
    private readonly placement: Placement,
    private readonly rules: WriteRules,
  ) {}

  async write(documents: readonly Buffer[]): Promise<Rejection[]> {
    // A capped collection must keep its order, so each failure is settled before the next document is sent.
    if (this.placement.layout !== "natural") return this.settle(await this.send("insert", documents));
    const rejections: Rejection[] = [];
    for (let rest = documents; rest.length > 0; ) {
      const [failure] = await this.send("insert", rest, { ordered: true });
      if (!failure) break;
      rejections.push(...(await this.settle([failure])));
      rest = rest.slice(rest.indexOf(failure.document) + 1);
      // A batch that is sent again fails at every document, so leave out together all that are there.
      const matches = await this.compare(rest);
      rest = rest.filter((_, index) => matches[index] !== "same");
    }
    return rejections;
  }

  private compare(documents: readonly Buffer[]): Promise<Match[]> {
    const contents = new MongoContents(this.server, this.placement);
    return compareById(documents, (ids) => contents.lookup(ids));
  }

  private async settle(failures: Rejection[]): Promise<Rejection[]> {
    const remaining = await this.passValidatorBy("insert", failures);
    const duplicates = remaining.filter(({ code }) => code === Code.duplicateKey);
    const rejections = remaining.filter(({ code }) => code !== Code.duplicateKey);
    if (duplicates.length === 0) return rejections;

    // A duplicate key may be this document from an earlier attempt, another with its _id, or a clash on another index.
    const matches = await this.compare(duplicates.map(({ document }) => document));
    const outdated = duplicates.filter((_, index) => matches[index] === "different");
    rejections.push(...duplicates.filter((_, index) => matches[index] === "missing"));
    if (!this.rules.replaces) {
      const reason = "The target already holds a different document with this _id. Mode append would replace it.";
      return [...rejections, ...outdated.map((failure) => ({ ...failure, reason }))];
    }
    const refused = await this.send(
      "replace",
      outdated.map(({ document }) => document),
    );
    return [...rejections, ...(await this.passValidatorBy("replace", refused))];
  }

  /** The source holds documents that break its own validator when they are older than it. The target may too. */
  private async passValidatorBy(verb: Verb, failures: Rejection[]): Promise<Rejection[]> {
    const invalid = failures.filter(({ code }) => code === Code.failedValidation);
    if (invalid.length === 0 || !this.placement.inheritsValidator) return failures;
    const others = failures.filter(({ code }) => code !== Code.failedValidation);
    try {
      const documents = invalid.map(({ document }) => document);
      return [...others, ...(await this.send(verb, documents, { bypassDocumentValidation: true }))];
    } catch (error) {
      if (!hasCode(error, Code.unauthorized)) throw error;
      const reason = "The document breaks the source's own validator. To copy it, give the target's user dbAdmin.";
      return [...others, ...invalid.map((failure) => ({ ...failure, reason }))];
    }
  }

  private async send(
    verb: Verb,
    documents: readonly Buffer[],
    options: { ordered?: boolean; bypassDocumentValidation?: boolean } = {},
  ): Promise<Rejection[]> {
    if (documents.length === 0) return [];
    const name = storedName(this.placement);
    const reply = await runWrite(this.server, this.placement.database, {
      ...(verb === "insert"
        ? { insert: name, documents: new Sequence(documents) }
        : { update: name, updates: new Sequence(documents.map(replacement)) }),
      ordered: false,
      ...options,
      writeConcern: this.rules.writeConcern,
    });

    const errors = reply.writeErrors ?? [];
    const general = errors.find(({ code }) => !blamesDocument(code));
    if (general) throw fromReply(this.server.who, general.code, general.errmsg ?? "");
    const tried = options.ordered && errors[0] ? errors[0].index + 1 : documents.length;
    if (Number(reply.n) + errors.length !== tried) {
      const message = `${this.server.who} accounted for ${Number(reply.n) + errors.length} of ${tried} documents.`;
      throw new PassingFault("server_fault", message);
    }
    return errors.map(({ index, code, errmsg }) => ({
      document: documents[index] as Buffer,
      code,
      // Past a megabyte of messages, the server sends codes alone.
      reason: errmsg || `The target refused the document with code ${code}.`,
    }));
  }
}

/** Runs a write command. The driver does not look at whether the write concern was met. */
export async function runWrite(server: Server, database: string, command: Fields): Promise<WriteReply> {
  const reply = await server.command<WriteReply>(database, command);
  if (reply.writeConcernError)
    throw fromReply(server.who, reply.writeConcernError.code, reply.writeConcernError.errmsg);
  return reply;
}

function replacement(document: Buffer): Buffer {
  return encode({ q: { _id: { $eq: idOf(document) } }, u: Raw.document(document), upsert: true });
}
