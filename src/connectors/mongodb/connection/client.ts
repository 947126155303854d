/** Driver clients, shared by every invocation on a worker so that it stays under the plan's connection limit. */

import { MongoClient, type MongoClientOptions } from "mongodb";
import { type Connection, invalidConnection, redact } from "../../../model/connections.js";
import { messageOf } from "../../../model/errors.js";
import { CLIENT_NAME } from "../../../model/workload.js";
import { entraSignIn, explainSignIn } from "./sign-in.js";
import { uriOf } from "./uri.js";
import { WIRE_OPTIONS } from "./wire.js";

const CONNECT_MS = 8_000;
/** This plus an activity's time slice is under host.json's timeout, which would kill every invocation on the worker. */
export const MAX_REQUEST_MS = 240_000;

/** No activity that was given a client still runs after this long. */
const RETIRED_MS = 600_000;

interface SharedClient {
  client: MongoClient;
  connected: Promise<unknown>;
}

const clients = new Map<string, SharedClient>();
const retired = new Set<MongoClient>();

export function clientFor(connection: Connection): SharedClient {
  const shared = clients.get(connection.uri) ?? open(connection);
  clients.set(connection.uri, shared);
  return shared;
}

export async function closeClients(): Promise<void> {
  const all = [...[...clients.values()].map(({ client }) => client), ...retired];
  clients.clear();
  retired.clear();
  await Promise.all(all.map((client) => client.close()));
}

function open(connection: Connection): SharedClient {
  const forget = (): boolean => clients.get(connection.uri)?.client === client && clients.delete(connection.uri);
  const close = (): Promise<void> => {
    retired.delete(client);
    return client.close().catch(() => undefined);
  };
  const uri = uriOf(connection);
  // Once its token callback has failed, the driver repeats that error for ever, so later calls get a new client.
  const entra = entraSignIn(connection, uri, () => {
    if (!forget()) return;
    retired.add(client);
    setTimeout(close, RETIRED_MS).unref();
  });
  const client = create(connection, entra ? uri.text("authMechanismProperties") : uri.text(), entra?.options);
  const connecting = entra ? entra.token().then(() => client.connect()) : client.connect();
  const connected = connecting.catch(async (error: unknown) => {
    forget();
    await close();
    throw explainSignIn(connection, uri, error);
  });
  return { client, connected };
}

function create(connection: Connection, uri: string, signIn: MongoClientOptions | undefined): MongoClient {
  try {
    return new MongoClient(uri, {
      serverSelectionTimeoutMS: CONNECT_MS,
      connectTimeoutMS: CONNECT_MS,
      socketTimeoutMS: MAX_REQUEST_MS,
      maxPoolSize: 32,
      // Azure's load balancers drop a socket that is idle for four minutes, without telling either side.
      maxIdleTimeMS: 120_000,
      // An assessment tells our own reads from the application's by these. Cosmos DB needs its string's appName.
      ...(!/[?&]appName=/i.test(uri) && { appName: CLIENT_NAME }),
      driverInfo: { name: CLIENT_NAME },
      ...WIRE_OPTIONS,
      ...signIn,
    });
  } catch (error) {
    const detail = redact(messageOf(error).replaceAll(uri, "…")).replace(/\.$/, "");
    throw invalidConnection(connection, `is not valid: ${detail}.`);
  }
}
