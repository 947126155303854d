/** Opens and ends connections to MySQL and MariaDB. */
import { once } from "node:events";
import { isIP } from "node:net";
import mysql, { type Connection, type RowDataPacket } from "mysql2";
import { CLEARTEXT_OPTIONS } from "../../../model/connection-options/sql-and-redis.js";
import { messageOf } from "../../../model/errors.js";
import { type Address, CONNECT_MS, invalid, isOn, KEEP_ALIVE_MS } from "../connection/address.js";
import { codeOf } from "../connection/errors.js";
import { answerWithin, succeedsWithin } from "../connection/timeouts.js";
import { openWithTls, type Tls } from "../connection/tls.js";
import { identityOf, passwordOf } from "../connection/token.js";
import { checkAddressBeforeLogin, socketOf } from "./driver-internals.js";
import { signNonce } from "./ed25519.js";
import { asConnectionError } from "./errors.js";

const QUIT_MS = 1_000;
const NEEDS_TLS_OR_PUBLIC_KEY =
  "has no TLS, without which this user's password is not safe on its way. Use sslmode=require, or on a network that you trust add allowPublicKeyRetrieval=true.";
const NEEDS_CLEARTEXT =
  "leads to a user whose password the server wants as it is, as for PAM, LDAP or a token. For Microsoft Entra ID, write authentication=ActiveDirectoryDefault in place of the password. Otherwise add enableCleartextPlugin=true and sslmode=verify-full.";

export async function open(address: Address): Promise<Connection> {
  return openWithTls(address, /does not support secure/, (tls) => openWith(address, tls));
}

async function openWith(address: Address, tls: Tls | undefined): Promise<Connection> {
  const { host, port, user, database } = address;
  const password = await passwordOf(address);
  const sendsCleartext = identityOf(address) !== undefined || isOn(address, ...CLEARTEXT_OPTIONS);
  const isByAddress = isIP(host) !== 0;
  const connection = mysql.createConnection({
    ...(host.startsWith("/") ? { socketPath: host } : { host, port }),
    user,
    password,
    database,
    ...(tls && { ssl: { ...tls.options, verifyIdentity: tls.checksHost && !isByAddress } }),
    allowPublicKeyRetrieval: isOn(address, "allowpublickeyretrieval"),
    enableCleartextPlugin: sendsCleartext && tls?.options.rejectUnauthorized === true,
    authPlugins: { client_ed25519: () => (nonce: Buffer) => signNonce(password ?? "", nonce) },
    charset: "utf8mb4",
    flags: ["-LOCAL_FILES"],
    connectTimeout: 0,
    enableKeepAlive: true,
    keepAliveInitialDelay: KEEP_ALIVE_MS,
    rowsAsArray: true,
    dateStrings: true,
    supportBigNumbers: true,
  });
  connection.on("error", () => undefined);
  try {
    if (isByAddress && tls?.checksHost && tls.options.rejectUnauthorized) checkAddressBeforeLogin(connection, host);
    await answerWithin(once(connection, "connect"), CONNECT_MS, "login");
    return connection;
  } catch (error) {
    drop(connection);
    const fault = loginFault(error);
    throw fault ? invalid(address, fault) : asConnectionError(error);
  }
}

/** The driver's own refusals to log in, which are not lost connections. */
function loginFault(error: unknown): string | undefined {
  if (codeOf(error) === "PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED") return NEEDS_TLS_OR_PUBLIC_KEY;
  const text = messageOf(error);
  const plugin = /unknown plugin (\w+)/.exec(text)?.[1];
  if (/mysql_clear_password/.test(text)) return NEEDS_CLEARTEXT;
  return (
    plugin &&
    `names a user who signs in with the plug-in ${plugin}, which is not supported. Use one with mysql_native_password, caching_sha2_password or ed25519.`
  );
}

export function query(connection: Connection, sql: string): Promise<unknown[][]> {
  return new Promise((resolve, reject) => {
    connection.query<RowDataPacket[][]>(sql, (error, rows) =>
      error ? reject(asConnectionError(error)) : resolve(rows),
    );
  });
}

/** Ends an idle connection, and says whether the server hung up in reply. */
export async function quit(connection: Connection): Promise<boolean> {
  const stream = socketOf(connection);
  const hungUp = stream.destroyed ? Promise.reject(new Error("Already lost")) : once(stream.resume(), "end");
  connection.end(() => undefined);
  const isEnded = await succeedsWithin(hungUp, QUIT_MS);
  drop(connection);
  return isEnded;
}

/** Closes the socket at once. The driver's own `destroy` waits for the server to close its side. */
export function drop(connection: Connection): void {
  connection.destroy();
  socketOf(connection).destroy();
}
