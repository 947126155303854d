/** Asks a server whether it understands a pipeline or a collation, by a query on a collection that does not exist. */
import type { Fields } from "../../../bson/raw.js";
import { Code, hasCode, isDenied, ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";

const NO_COLLECTION = "cosmoferry-no-such-collection";
const NO_QUERY_PLAN = 291;
/** The query was understood, and needs a collection or an index to run. */
const UNDERSTOOD = [Code.namespaceNotFound, Code.indexNotFound, NO_QUERY_PLAN];

/** The server's objection, if it has one. A user who may not ask gets none. */
export async function objectionTo(server: Server, database: string, query: Fields): Promise<ServerProblem | undefined> {
  const command = { aggregate: NO_COLLECTION, pipeline: [], ...query, cursor: { batchSize: 0 } };
  let id: unknown;
  try {
    id = (await server.command<{ cursor: { id: unknown } }>(database, command)).cursor.id;
  } catch (error) {
    if (!(error instanceof ServerProblem)) throw error;
    return isDenied(error) || hasCode(error, ...UNDERSTOOD) ? undefined : error;
  }
  // Best effort: the server also closes idle cursors.
  if (id) await server.command(database, { killCursors: NO_COLLECTION, cursors: [id] }).catch(() => undefined);
  return undefined;
}
