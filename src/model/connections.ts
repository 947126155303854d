/** Looks up connections by name. A job holds only names, so the URIs and their passwords stay in the app's settings. */
import querystring from "node:querystring";
import { bracket, type Engine, engineIn, parseConnectionString, secretsIn, splitHost } from "./connection-strings.js";
import { Refusal } from "./errors.js";
import { suggestion } from "./nearest.js";
import { unquote } from "./pasted.js";
import { redisLocationOf } from "./redis-address.js";
import { CONNECTION_NAME } from "./schema.js";
import { webhookSecretsIn } from "./webhook.js";

const PREFIX = "CONNECTION_";

/** The driver reads these for MONGODB-AWS. */
const SECRET_SETTINGS = ["AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"];
const MAX_KEPT_SECRETS = 100;
const keptSecrets = new Set<string>();

export { type Engine, unquote };

export interface Connection {
  name: string;
  uri: string;
}

export function connectionNamed(name: string): Connection {
  const setting = PREFIX + name.toUpperCase();
  const found = settings().filter(([key]) => key.toUpperCase() === setting);
  // If settings differ only in case, the upper-case one wins, whatever their order in the environment.
  const value = (found.find(([key]) => key === setting) ?? found[0])?.[1];
  if (value === undefined) {
    throw new Refusal(
      "unknown_connection",
      `There is no connection "${name}". Put its URI in the setting ${setting}.${suggestion(name, connectionNames())}`,
    );
  }
  return { name: name.toUpperCase(), uri: unquote(value) };
}

/** Registers a URI under the name `wanted`, or a longer one if that is taken in any case. Returns the name. */
export function addConnection(wanted: string, uri: string): string {
  const taken = new Set(Object.keys(process.env).map((key) => key.toUpperCase()));
  let name = wanted.toUpperCase();
  while (taken.has(PREFIX + name)) name += "_URI";
  process.env[PREFIX + name] = uri;
  return name;
}

/** The connection names that a job can use, sorted. */
export function connectionNames(): string[] {
  const names = settings().map(([key]) => key.slice(PREFIX.length).toUpperCase());
  return [...new Set(names)].filter((name) => CONNECTION_NAME.test(name)).sort();
}

/** The kind of server that a connection string is written for. */
export function engineOf({ uri }: Connection): Engine | undefined {
  return engineIn(uri);
}

/** The database in the path of a MongoDB URI. */
export function databaseInUri({ uri }: Connection): string | undefined {
  const path = /^[^:]+:\/\/[^/]*\/([^?@]+)(?:\?|$)/.exec(uri)?.[1];
  return path === undefined ? undefined : querystring.unescape(path);
}

export const UNRESOLVED_REFERENCE =
  "is a Key Vault reference that Azure could not resolve. Check the secret's address, and that the app's identity has the Key Vault Secrets User role.";

export const DEFAULT_PORTS = { postgresql: 5432, mysql: 3306, sqlserver: 1433 } as const;

/** `fault` is the end of a sentence about the connection string. */
export function invalidConnection({ name }: { name: string }, fault: string): Refusal {
  return new Refusal("invalid_connection", `The connection string of ${name} ${fault}`);
}

/**
 * Identifies the server of a connection, whatever its password or options. For MongoDB that is the hosts. For the
 * others it is the hosts with their ports, the name of a primary behind Sentinel, and the database.
 */
export function endpointOf({ uri }: Connection): string {
  const engine = engineIn(uri);
  if (engine === undefined) return "";
  if (engine === "files") return uri.replace(/\/*(\?.*)?$/s, "");
  if (engine === "mongodb") {
    const hosts = /^[^:]+:\/\/(?:[^/?]*@)?([^/?]*)/.exec(uri)?.[1] ?? "";
    return hosts.toLowerCase().split(",").sort().join(",");
  }
  const parts = parseConnectionString(uri);
  const join = (addresses: string[], ...path: (string | false | undefined)[]): string =>
    [
      addresses
        .map((entry) => entry.toLowerCase())
        .sort()
        .join(","),
      ...path,
    ]
      .filter(Boolean)
      .join("/");
  if (engine === "redis") {
    const { nodes, viaSentinel, primaryName, database } = redisLocationOf(uri, parts);
    return join(
      nodes.map(({ host, port }) => `${bracket(host)}:${port}`),
      viaSentinel && primaryName,
      database,
    );
  }
  const { hosts, database, user } = parts;
  const port = DEFAULT_PORTS[engine];
  const addresses = hosts.map((entry) => (splitHost(entry).port || entry.includes("\\") ? entry : `${entry}:${port}`));
  return join(addresses, database ?? (engine === "postgresql" && user));
}

/** Makes `redact` remove an access token too. The oldest are forgotten, long after they have expired. */
export function keepSecret(token: string): void {
  keptSecrets.delete(token);
  keptSecrets.add(token);
  const [oldest] = keptSecrets;
  if (oldest && keptSecrets.size > MAX_KEPT_SECRETS) keptSecrets.delete(oldest);
}

/** Removes every connection's password and token from text that is about to be logged, stored or sent. */
export function redact(text: string): string {
  // Redacting a very short password would garble ordinary words, and the gaps would reveal it.
  const secrets = settings()
    .flatMap(([, uri]) => [...secretsIn(unquote(uri)), ...webhookSecretsIn(unquote(uri))])
    .concat(...keptSecrets, ...SECRET_SETTINGS.map((name) => process.env[name] ?? ""))
    .filter(({ length }) => length >= 6)
    .sort((one, other) => other.length - one.length);
  const clean = text.replace(/(?<=:\/\/)[^\s/]*:\S*@/g, "***@");
  return secrets.reduce((rest, secret) => rest.replaceAll(secret, "***"), clean);
}

/** The non-blank settings whose names start with `CONNECTION_`, in any case. */
function settings(): [string, string][] {
  return Object.entries(process.env).flatMap(([key, value]): [string, string][] =>
    key.toUpperCase().startsWith(PREFIX) && value?.trim() ? [[key, value]] : [],
  );
}
