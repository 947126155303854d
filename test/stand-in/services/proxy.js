// What the stand-ins for other services share: a proxy that passes on to a server whatever a service does not change.

import { ServiceError } from "../errors.js";
import { Backend } from "../wire/backend.js";
import { without } from "../wire/bson.js";
import { listen } from "../wire/server.js";

const HELLO = new Set(["hello", "isMaster", "ismaster"]);
const ENVELOPE = ["$db", "$clusterTime", "$readPreference", "lsid"];

/**
 * `service.hello()` gives the handshake's own fields, and `service.answer(request)` any other reply. A request's
 * `forward(command)` sends a command, by default its own, to the server behind. `refused` lists the errors so far.
 */
export async function startProxy(backendUri, service) {
  const backend = new Backend(backendUri);
  const refused = [];

  async function answer({ db, body, sequences }, connection) {
    const [name] = body.entries()[0];
    if (HELLO.has(name)) return { ...commonHello(name, connection), ...service.hello(), ok: 1 };
    if (name === "endSessions") return { ok: 1 };
    const command = without(body, ...ENVELOPE);
    const forward = async (sent = command) =>
      without(await backend.run(db, sent, sequences), "$clusterTime", "operationTime");
    try {
      return await service.answer({ name, db, body, command, forward });
    } catch (error) {
      if (!(error instanceof ServiceError)) throw error;
      refused.push(error.message);
      return error.toReply();
    }
  }

  const server = await listen({ answer, idleMs: () => 0 });
  return {
    // As through a tunnel: the names in the handshake are not used.
    uri: `mongodb://${server.host}:${server.port}/?directConnection=true`,
    refused,
    async stop() {
      backend.close();
      await server.close();
    },
  };
}

function commonHello(name, connection) {
  return {
    [name === "hello" ? "isWritablePrimary" : "ismaster"]: true,
    maxBsonObjectSize: 16 * 1024 * 1024,
    maxMessageSizeBytes: 48_000_000,
    maxWriteBatchSize: 100_000,
    localTime: new Date(),
    logicalSessionTimeoutMinutes: 30,
    connectionId: connection.id,
    minWireVersion: 0,
    maxWireVersion: 13,
  };
}

/** Every field of a value, at any depth. */
export function* fieldsIn(value) {
  for (const entry of value.entries()) {
    yield entry;
    yield* fieldsIn(entry[1]);
  }
}

/** A cursor's reply, with each document of its batch replaced by those that `change` returns. */
export function mapBatch(reply, change) {
  const cursor = without(reply.get("cursor"));
  const batch = cursor.has("firstBatch") ? "firstBatch" : "nextBatch";
  return reply.set("cursor", cursor.set(batch, cursor.get(batch).items().flatMap(change)));
}
