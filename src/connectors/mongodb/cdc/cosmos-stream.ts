/**
 * Cosmos DB's change streams: one for each collection, with no deletes and no timestamps. A throttled stream looks like
 * an idle one, so it is never known to be drained. The comparison at cutover makes up for these gaps.
 *
 * A quiet stream may give no resume token. Such a collection is followed from the tokens that `GetChangeStreamTokens`
 * gives for the start time, one for each physical partition, or else from the start time itself.
 */
import { setTimeout as sleep } from "node:timers/promises";
import pMap from "p-map";
import { type Fields, fieldAt, Raw } from "../../../bson/raw.js";
import type { ChangeStream, Changes } from "../../../model/contracts/change-capture.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { Code, hasCode, ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { dropOf } from "./events.js";
import { nextSecond, operationTimeAt, serverTime } from "./server-clock.js";
import { StreamCursor } from "./stream-cursor.js";

interface Position {
  /** Resume tokens by namespace. A collection that is followed by partition has several. */
  tokens: [string, string][];
  /** Where a collection without a token begins, in epoch milliseconds on the server's clock. */
  startAt?: number | undefined;
  /** When the streams last returned less than a full batch, in epoch milliseconds. */
  emptyAt: number;
}

/** The stream of a collection or of one of its partitions. */
interface Feed {
  token: string | undefined;
  cursor?: StreamCursor;
}

/** Cosmos DB accepts no other pipeline. */
const STAGES = [
  { $match: { operationType: { $in: ["insert", "update", "replace"] } } },
  { $project: { _id: 1, fullDocument: 1, ns: 1, documentKey: 1 } },
];
const CONCURRENCY = { concurrency: 8 };
const SERVER_WAIT_MS = 20;

/** The present position of these collections' streams. */
export async function cosmosNow(server: Server, collections: readonly Namespace[]): Promise<string> {
  const emptyAt = Date.now();
  let startAt = await serverTime(server);
  const tokens: Position["tokens"] = [];
  const quiet: Namespace[] = [];
  const ask = async (namespace: Namespace): Promise<void> => {
    const cursor = openCursor(server, namespace, {});
    try {
      const { token } = await cursor.next(1);
      if (token) tokens.push([nameOf(namespace), token.toText()]);
      else quiet.push(namespace);
    } catch (error) {
      if (!hasCode(error, Code.namespaceNotFound)) throw error;
    } finally {
      await cursor.close();
    }
  };
  await pMap(collections, ask, CONCURRENCY);
  if (quiet.length > 0) startAt = await nextSecond(server);
  const askPartitions = async (namespace: Namespace): Promise<void> => {
    for (const token of await partitionTokens(server, namespace, startAt)) tokens.push([nameOf(namespace), token]);
  };
  await pMap(quiet, askPartitions, CONCURRENCY);
  return JSON.stringify({ tokens, startAt, emptyAt } satisfies Position);
}

/** Without a resume token, a collection's stream may miss what happened since the position. */
export function hasToken(position: string, namespace: Namespace): boolean {
  return (JSON.parse(position) as Position).tokens.some(([name]) => name === nameOf(namespace));
}

export class CosmosStream implements ChangeStream {
  private readonly feeds = new Map<string, Feed[]>();
  private readonly startAt: number;
  private emptyAt: number;

  constructor(
    private readonly server: Server,
    position: string,
    private readonly waitMs: number,
  ) {
    const { tokens, emptyAt, startAt = emptyAt } = JSON.parse(position) as Position;
    for (const [name, token] of tokens) this.feeds.set(name, [...(this.feeds.get(name) ?? []), { token }]);
    [this.startAt, this.emptyAt] = [startAt, emptyAt];
  }

  async next(limit: number, collections: readonly Namespace[]): Promise<Changes> {
    const askedAt = Date.now();
    const feeds = (await pMap(collections, (namespace) => this.feedsOf(namespace), CONCURRENCY)).flat();
    const each = Math.ceil(limit / feeds.length);
    const changes: Pick<Changes, "documents" | "schemaChanges"> = { documents: [], schemaChanges: [] };
    let full = false;
    const poll = async ({ namespace, feed }: { namespace: Namespace; feed: Feed }): Promise<void> => {
      try {
        const { events, token } = await this.read(namespace, feed, each);
        if (token) feed.token = token.toText();
        full ||= events.length >= each;
        for (const event of events) {
          changes.documents.push({ namespace, id: fieldAt(event, ["documentKey", "_id"]) as Raw, kind: "update" });
        }
      } catch (error) {
        if (!hasCode(error, Code.namespaceNotFound)) throw error;
        changes.schemaChanges.push(dropOf(namespace));
      }
    };
    await pMap(feeds, poll, CONCURRENCY);
    const drained = changes.documents.length === 0;
    // Each poll costs request units, so the client waits between them.
    if (drained) await sleep(2 * this.waitMs);
    if (!full) this.emptyAt = Date.now();
    const tokens = [...this.feeds].flatMap(([name, some]) =>
      some.flatMap(({ token }): Position["tokens"] => (token ? [[name, token]] : [])),
    );
    return {
      ...changes,
      redefined: [],
      position: JSON.stringify({ tokens, startAt: this.startAt, emptyAt: this.emptyAt } satisfies Position),
      completeAt: Math.min(this.emptyAt, askedAt),
      lagSeconds: Math.round((Date.now() - this.emptyAt) / 1000),
      full,
      drained,
    };
  }

  async close(): Promise<void> {
    await Promise.all([...this.feeds.values()].flat().map(({ cursor }) => cursor?.close()));
  }

  private async feedsOf(namespace: Namespace): Promise<{ namespace: Namespace; feed: Feed }[]> {
    let feeds = this.feeds.get(nameOf(namespace));
    if (!feeds) {
      const tokens = await partitionTokens(this.server, namespace, this.startAt);
      feeds = tokens.length > 0 ? tokens.map((token) => ({ token })) : [{ token: undefined }];
      this.feeds.set(nameOf(namespace), feeds);
    }
    return feeds.map((feed) => ({ namespace, feed }));
  }

  private async read(namespace: Namespace, feed: Feed, limit: number): ReturnType<StreamCursor["next"]> {
    if (feed.cursor) return feed.cursor.next(limit);
    const { token } = feed;
    const from = token ? { resumeAfter: Raw.fromText(token) } : { startAtOperationTime: operationTimeAt(this.startAt) };
    feed.cursor = openCursor(this.server, namespace, from);
    try {
      return await feed.cursor.next(limit);
    } catch (error) {
      if (token || !(error instanceof ServerProblem) || hasCode(error, Code.namespaceNotFound)) throw error;
      // The account has no way to start in the past. What is missed is found by the comparison at cutover.
      await feed.cursor.close();
      feed.cursor = openCursor(this.server, namespace, {});
      return feed.cursor.next(limit);
    }
  }
}

function openCursor(server: Server, { database, collection }: Namespace, from: Fields): StreamCursor {
  const pipeline = [{ $changeStream: { fullDocument: "updateLookup", ...from } }, ...STAGES];
  return new StreamCursor(server, database, { aggregate: collection, pipeline }, SERVER_WAIT_MS);
}

/** A token at this time for each physical partition. None if the account refuses, or the collection is gone. */
async function partitionTokens(server: Server, { database, collection }: Namespace, time: number): Promise<string[]> {
  const command = { customAction: "GetChangeStreamTokens", collection, startAtOperationTime: operationTimeAt(time) };
  try {
    const reply = await server.command<{ resumeAfterTokens?: Uint8Array[] }>(database, command, { raw: true });
    return (reply.resumeAfterTokens ?? []).map((token) => Raw.document(Buffer.from(token)).toText());
  } catch (error) {
    if (error instanceof ServerProblem) return [];
    throw error;
  }
}
