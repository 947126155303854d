/** Tests a user's rights to write a collection, with commands that change nothing. */
import { BSON } from "../../../bson/library.js";
import type { Fields } from "../../../bson/raw.js";
import { Refusal } from "../../../model/errors.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { currentEntry } from "../collections/catalog.js";
import { isDenied, ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";

export async function checkWriteRights(server: Server, namespace: Namespace): Promise<void> {
  const { database, collection } = namespace;
  const nothing = { _id: new BSON.ObjectId() };
  const trials: Record<string, Fields> = {
    update: { update: collection, updates: [{ q: nothing, u: nothing }] },
    remove: { delete: collection, deletes: [{ q: nothing, limit: 1 }] },
  };
  // Only MongoDB is sure to refuse an array as an `_id`, and to do nothing for an index that exists.
  if (server.can.flavor === "mongodb" && (await currentEntry(server, namespace))) {
    trials.insert = { insert: collection, documents: [{ _id: [] }] };
    trials.createIndex = { createIndexes: collection, indexes: [{ key: { _id: 1 }, name: "_id_" }] };
  }
  for (const [action, command] of Object.entries(trials)) {
    try {
      await server.command(database, command);
    } catch (error) {
      if (!(error instanceof ServerProblem)) throw error;
      // A server checks the rights first, so any other answer shows that the user has them.
      if (!isDenied(error)) continue;
      const message = `${server.who} denied the action ${action} on ${nameOf(namespace)}. Give its user the role readWrite on "${database}".`;
      throw new Refusal("unauthorized", message);
    }
  }
}
