/** Looks documents up by `_id`, and compares them byte for byte. */
import { crc32 } from "node:zlib";
import { compareById, type Match } from "../../../bson/compare-by-id.js";
import { byteLength, type Fields, idOf, type Raw, Type } from "../../../bson/raw.js";
import { samePrefix } from "../../../bson/same-prefix.js";
import { RetryableServerError, TimedOut } from "../connection/errors.js";
import { release } from "../connection/reply-memory.js";
import { Retries } from "../connection/retries.js";
import { SizeLimit } from "../connection/size-limit.js";
import { isStorableId } from "./key-space.js";
import { BY_ID, type Scope } from "./scope.js";

const MAX_LOOKUP_BYTES = 1024 * 1024;
const MIN_DOCUMENTS_TO_SCAN = 8;
/** A scan's reply is freed at once, so a few large documents are scanned too. */
const MIN_BYTES_TO_SCAN = 1024 * 1024;
const MAX_WASTED_SCANS = 2;

export class IdLookup {
  /** How many scans in a row matched fewer than half of their documents. */
  private wastedScans = 0;

  constructor(private readonly scope: Scope) {}

  /** After a retryable error it asks only for the remaining ids, and after a time-out for fewer at once. */
  async *lookup(ids: readonly Raw[]): AsyncGenerator<Buffer[]> {
    const { scope } = this;
    const { server, collection } = scope;
    const isPipeline = collection.layout === "pipeline";
    const idsMayRepeat = isPipeline || !server.can.uniqueIds;
    const identify = (document: Buffer): string => `${idOf(document)?.key}${idsMayRepeat ? crc32(document) : ""}`;
    const [retries, limit] = [new Retries(server), new SizeLimit(server, collection, "lookup")];
    const groups = [...lookupGroups(ids.filter(isStorableId))];
    // Documents already yielded by cursors that then failed, so that a retry does not repeat them.
    const returned = new Set<string>();

    for (let group = groups.shift(); group; group = groups.shift()) {
      if (group.length > limit.documents) groups.unshift(group.splice(limit.documents));
      const [found, arrived] = [new Set<string | undefined>(), new Set<string>()];
      // Most lookups have a single page, so a page's ids are recorded only once there is another page or an error.
      let unrecorded: Buffer[] = [];
      const record = (): void => {
        for (const document of unrecorded) {
          found.add(idOf(document)?.key);
          arrived.add(identify(document));
        }
      };
      try {
        for await (const page of scope.results(this.commandFor(group))) {
          record();
          unrecorded = page;
          const documents = returned.size === 0 ? page : page.filter((one) => !returned.has(identify(one)));
          if (documents.length === 0) continue;
          yield documents;
          retries.progressed();
        }
        limit.raiseAfter(group.length);
        retries.progressed();
      } catch (error) {
        record();
        for (const identity of arrived) returned.add(identity);
        // A pipeline runs in full for any number of ids, so asking for fewer does not help.
        const madeSmaller = !isPipeline && limit.lowerAfter(error, group.length);
        groups.unshift(...groupsLeft(group, found, idsMayRepeat));
        await retries.after(error, madeSmaller).catch((thrown: unknown) => {
          throw scope.toReadError(thrown, true);
        });
      }
    }
  }

  private commandFor(ids: readonly Raw[]): Fields {
    const _id = ids.length === 1 ? { $eq: ids[0] } : { $in: ids };
    return this.scope.collection.layout === "pipeline"
      ? this.scope.aggregate([{ $match: { _id } }], ids.length + 1)
      : this.scope.select([{ _id }], {}, ids.length + 1);
  }

  /** Consecutive documents are first compared with one index scan, which costs less than looking each up. */
  async compare(documents: readonly Buffer[], consecutive: boolean): Promise<Match[]> {
    const matching = consecutive ? await this.matchingPrefix(documents) : 0;
    const rest = await compareById(documents.slice(matching), (ids) => this.lookup(ids));
    return new Array<Match>(matching).fill("same").concat(rest);
  }

  /** How many of the leading documents the collection holds consecutively and with the same bytes. */
  private async matchingPrefix(documents: readonly Buffer[]): Promise<number> {
    const { length } = documents;
    const isSmall = length < MIN_DOCUMENTS_TO_SCAN && byteLength(documents) < MIN_BYTES_TO_SCAN;
    if (isSmall || this.wastedScans >= MAX_WASTED_SCANS || !this.scope.scansCheaply) return 0;
    const first = idOf(documents[0] as Buffer);
    if (!first || !isStorableId(first)) return 0;
    const { server, collection } = this.scope;
    const command = this.scope.select([{ _id: { $gte: first } }], { sort: BY_ID, hint: BY_ID, limit: length }, length);
    const stored = await server.firstBatch(collection.database, command).catch((error: unknown) => {
      if (!(error instanceof RetryableServerError)) throw error;
      // Fall back to lookups, which retry and can be made smaller.
      if (error instanceof TimedOut) this.wastedScans = MAX_WASTED_SCANS;
    });
    if (!stored) return 0;
    const { same, held } = samePrefix(documents, stored);
    release([stored]);
    this.wastedScans = same < held / 2 ? this.wastedScans + 1 : 0;
    return same;
  }
}

/**
 * The ids to ask for after a cursor has failed. Where `_id` is not unique, one that was found may have more documents,
 * so those are asked for again too, in halves. Retrying the whole group could fail at the same document for ever.
 */
function groupsLeft(group: readonly Raw[], found: ReadonlySet<string | undefined>, idsMayRepeat: boolean): Raw[][] {
  const unsure = idsMayRepeat ? group.filter((id) => found.has(id.key)) : [];
  const half = Math.ceil(unsure.length / 2);
  const groups = [group.filter((id) => !found.has(id.key)), unsure.slice(0, half), unsure.slice(half)];
  return groups.filter((ids) => ids.length > 0);
}

/** Groups ids so that each `$in` stays under `MAX_LOOKUP_BYTES`. */
function* lookupGroups(ids: readonly Raw[]): Generator<Raw[]> {
  let group: Raw[] = [];
  let bytes = 0;
  for (const id of ids) {
    // Within $in, a document whose first key starts with $ would be read as an operator.
    if (id.type === Type.object && id.bytes.toString("latin1", 5, 6) === "$") {
      yield [id];
      continue;
    }
    if (group.length > 0 && bytes + id.bytes.length > MAX_LOOKUP_BYTES) {
      yield group;
      [group, bytes] = [[], 0];
    }
    group.push(id);
    bytes += id.bytes.length;
  }
  if (group.length > 0) yield group;
}
