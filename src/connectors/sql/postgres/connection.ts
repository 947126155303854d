/** Opens and ends connections to PostgreSQL. */
import { once } from "node:events";
import { connect } from "node:net";
import pg from "pg";
import { type Address, CONNECT_MS, invalid, KEEP_ALIVE_MS, optionOf } from "../connection/address.js";
import { answerWithin, succeedsWithin } from "../connection/timeouts.js";
import { openWithTls, type Tls } from "../connection/tls.js";
import { passwordOf } from "../connection/token.js";
import { AS_LOGIN_ROLE, type Backend, IDENTIFY, terminateStatement } from "./activity.js";
import { wantsChannelBinding, watchChannelBinding } from "./channel-binding.js";
import { cancelKeyOf, socketOf } from "./driver-internals.js";
import { asConnectionError } from "./errors.js";
import { literal } from "./quoting.js";

/** Local to the transaction, so that they also hold behind a pooler such as PgBouncer. */
const SETTINGS = {
  client_encoding: "UTF8",
  DateStyle: "ISO",
  IntervalStyle: "iso_8601",
  TimeZone: "UTC",
  extra_float_digits: "3",
  bytea_output: "hex",
  standard_conforming_strings: "on",
};
const CANCEL_REQUEST = 80_877_102;
const CANCEL_MS = 2_000;
const QUIT_MS = 1_000;

export interface Opened {
  client: pg.Client;
  backend: Backend;
}

/** Connects and begins a read-only transaction. */
export async function open(address: Address): Promise<Opened> {
  if (!address.user) throw invalid(address, "names no user. Write it as postgres://user:password@host/database.");
  return openWithTls(address, /does not support SSL|pg_hba.conf.*SSL (encryption|on)/, (tls) => openWith(address, tls));
}

async function openWith(address: Address, tls: Tls | undefined): Promise<Opened> {
  const { host, port, user, database = user ?? "" } = address;
  const password = await passwordOf(address);
  const client: pg.Client = new pg.Client({
    host,
    port,
    user,
    database,
    // Without a password here, the driver would send this machine's PGPASSWORD or .pgpass.
    password: () => {
      checkBinding("before");
      if (password) return password;
      throw invalid(address, "has no password, and the server asks for one. Add it.");
    },
    ssl: tls ? { ...tls.options, ...(!tls.checksHost && { checkServerIdentity: () => undefined }) } : false,
    options: optionOf(address, "options"),
    application_name: optionOf(address, "applicationname") ?? "cosmoferry",
    enableChannelBinding: tls !== undefined && wantsChannelBinding(address),
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
  });
  const checkBinding = watchChannelBinding(address, client);
  // Ignored here, because the running or next statement fails with the same error.
  client.on("error", () => undefined);
  const path = optionOf(address, "currentschema", "searchpath", "schema");
  const settings = Object.entries({ ...SETTINGS, ...(path && { search_path: path }) });
  const calls = settings.map(([name, value]) => `pg_catalog.set_config('${name}', ${literal(value)}, true)`);
  try {
    await answerWithin(client.connect(), CONNECT_MS, "login");
    checkBinding("after");
    // Once a transaction has run a query, nothing in it can make it writable.
    const begin = client.query(`BEGIN READ ONLY; SELECT ${calls.join(", ")}; ${IDENTIFY}`);
    // The driver gives one result for each statement, which its types do not say.
    const results = [await answerWithin(begin, CONNECT_MS)].flat();
    return { client, backend: results.at(-1)?.rows[0] };
  } catch (error) {
    socketOf(client).destroy();
    throw asConnectionError(error);
  }
}

/**
 * Rolls back and disconnects. If that gets no answer the backend is terminated, because it would keep its locks and its
 * snapshot, and one that is blocked in sending ignores a cancel request.
 */
export async function close({ client, backend }: Opened, address: Address, isBusy: boolean): Promise<void> {
  socketOf(client).resume();
  if (isBusy) await cancel(client);
  if (await quit(client)) return;
  const other = await open(address).catch(() => undefined);
  if (!other) return;
  await succeedsWithin(other.client.query(`${AS_LOGIN_ROLE}; ${terminateStatement(backend)}`), CONNECT_MS);
  await quit(other.client);
}

/** Whether the server answered. A pooler keeps its own connection to the server only if the transaction has ended. */
async function quit(client: pg.Client): Promise<boolean> {
  const isRolledBack = await succeedsWithin(client.query("ROLLBACK"), QUIT_MS);
  if (isRolledBack) await succeedsWithin(client.end(), QUIT_MS);
  socketOf(client).destroy();
  return isRolledBack;
}

/** Sends a CancelRequest. A server that is sorting or waiting would not notice a closed socket. */
async function cancel(client: pg.Client): Promise<void> {
  const { host, port } = client;
  const { processID, secretKey } = cancelKeyOf(client);
  const request = Buffer.alloc(16);
  for (const [index, word] of [request.length, CANCEL_REQUEST, processID, secretKey].entries()) {
    request.writeInt32BE(word, index * 4);
  }
  const socket = connect(host.startsWith("/") ? { path: `${host}/.s.PGSQL.${port}` } : { host, port });
  socket.on("error", () => undefined).resume();
  socket.write(request);
  await once(socket, "close", { signal: AbortSignal.timeout(CANCEL_MS) }).catch(() => socket.destroy());
}
