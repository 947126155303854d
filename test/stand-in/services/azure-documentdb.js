// The change streams of Azure DocumentDB, after Microsoft's "Change streams" page and users' tests on the service.
// Every other command goes to the mongod as it is.

import { ServiceError } from "../errors.js";
import { without } from "../wire/bson.js";
import { startProxy } from "./proxy.js";
import { Streams } from "./streams.js";

const DEFAULTS = {
  /** What can be watched. Reports differ, and the open-source engine has neither. */
  watches: ["cluster", "collection"],
  idleTokens: true,
  /** Unconfirmed. */
  pauses: true,
};

const DOCUMENT_EVENTS = new Set(["insert", "update", "replace", "delete"]);

export async function startAzureDocumentDb(backendUri, switches) {
  const options = { ...DEFAULTS, ...switches };
  const streams = new Streams({
    ...options,
    token: (serial) => Buffer.from(`3:0:${serial}:0:${serial}:1:0:`).toString("base64"),
    event(event, { isCollection }) {
      const kind = event.read("operationType");
      if (DOCUMENT_EVENTS.has(kind))
        return [without(event, "clusterTime").set("operationType", kind === "replace" ? "update" : kind)];
      // A drop is not reported. It kills the cursor on that collection.
      if (isCollection) throw new ServiceError(43, "cursor not found");
      return [];
    },
    expired: () => new ServiceError(72, "Expired resume token or cursor, reinitialize the change stream cursor"),
  });

  function openStream(request) {
    const stage = Streams.optionsOf(request);
    if (options.watches.length === 0)
      throw new ServiceError(115, "Stage $changeStream is not supported yet in native pipeline");
    if (stage.get("showExpandedEvents")) throw new ServiceError(115, "showExpandedEvents is not supported");
    const isCollection = request.body.read("aggregate") !== 1;
    const watched = stage.read("allChangesForCluster") ? "cluster" : isCollection ? "collection" : "database";
    if (!options.watches.includes(watched)) throw new ServiceError(26, "Collection not found");
    return streams.open(request);
  }

  const proxy = await startProxy(backendUri, {
    hello: () => ({ msg: "isdbgrid", internal: { kind: "azuredocumentdb", documentdb_versions: ["1.0-0"] } }),
    answer(request) {
      const { db, body, forward } = request;
      if (db === "local") throw new ServiceError(26, "Collection not found");
      if (body.read("readConcern")?.afterClusterTime) throw new ServiceError(115, "afterClusterTime is not supported");
      if (Streams.optionsOf(request)) return openStream(request);
      if (!streams.owns(request)) return forward();
      // It is a limit on the command there, not a time to wait, and a slow batch exceeds it.
      if (body.get("maxTimeMS")) throw new ServiceError(50, "Query exceeded command timeout");
      return streams.getMore(request);
    },
  });
  return { ...proxy, expire: () => streams.expire() };
}
