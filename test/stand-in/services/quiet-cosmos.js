// In front of the Cosmos DB stand-in: change streams that give no resume token until they have an event, which is
// unconfirmed, and a GetChangeStreamTokens whose tokens each lead to one physical partition's changes.

import { crc32 } from "node:zlib";
import { Timestamp } from "mongodb";
import { notSupported, ServiceError } from "../errors.js";
import { without } from "../wire/bson.js";
import { startProxy } from "./proxy.js";
import { Streams } from "./streams.js";

const PARTITIONS = [0, 1, 2];

/** With `partitionTokens` a stream can start in the past only from those. Without, only by `startAtOperationTime`. */
export function startQuietCosmos(standInUri, { partitionTokens }) {
  const partitionOf = (event) => crc32(event.get("documentKey").bytes) % PARTITIONS.length;
  const streams = new Streams({
    idleTokens: false,
    token: (serial) => Buffer.from(`{"V":2,"Continuation":${serial}}`).toString("base64"),
    event: (event, { partition }) =>
      partition === undefined || partition === partitionOf(event) ? [without(event)] : [],
    expired: () => new ServiceError(2, "Change stream token is not valid"),
  });

  function getChangeStreamTokens({ body }) {
    if (!partitionTokens) throw notSupported("GetChangeStreamTokens");
    const now = new Timestamp({ t: Math.floor(Date.now() / 1000), i: 0 });
    const from = { startAtOperationTime: body.get("startAtOperationTime")?.decode() ?? now };
    return { resumeAfterTokens: PARTITIONS.map((partition) => streams.issue({ from, partition })), ok: 1 };
  }

  return startProxy(standInUri, {
    hello: () => ({ setName: "globaldb", maxWireVersion: 8 }),
    answer(request) {
      if (request.body.read("customAction") === "GetChangeStreamTokens") return getChangeStreamTokens(request);
      const stage = Streams.optionsOf(request);
      if (partitionTokens && stage?.get("startAtOperationTime")) throw notSupported("startAtOperationTime");
      if (stage) return streams.open(request);
      return streams.owns(request) ? streams.getMore(request) : request.forward();
    },
  });
}
