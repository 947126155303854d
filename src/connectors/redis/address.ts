/** Parses a Redis connection string, as a URL or in the Azure portal's format, into the driver's options. */
import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { isOff, isTrue } from "../../model/connection-options/review.js";
import { needsTls13, reviewOptions, TLS_OPTIONS } from "../../model/connection-options/sql-and-redis.js";
import { firstOption, parseConnectionString } from "../../model/connection-strings.js";
import { type Connection, engineOf, invalidConnection, UNRESOLVED_REFERENCE } from "../../model/connections.js";
import { type Identity, identityIn } from "../../model/entra.js";
import { isPlaceholder } from "../../model/pasted.js";
import { isManagedRedis, type RedisLocation, redisLocationOf } from "../../model/redis-address.js";

export interface Node {
  host: string;
  port: number;
}

export interface Login {
  username: string | undefined;
  password: string | undefined;
}

export interface Address extends Pick<RedisLocation, "viaSentinel" | "primaryName"> {
  /** Sentinels, or seed nodes. The rest of a cluster is discovered from any one of them. */
  nodes: [Node, ...Node[]];
  database: number;
  login: Login;
  /** Sentinels have users of their own. */
  sentinelLogin: Login | undefined;
  /** Who signs in with a Microsoft Entra token, in place of a password. */
  identity: Identity | undefined;
  /** The TLS options for a connection that starts at this node. */
  tlsFor(node: Node): ConnectionOptions | undefined;
}

type Options = ReadonlyMap<string, string>;

export function addressOf(connection: Connection): Address {
  const { uri } = connection;
  const refusal = (fault: string): Error => invalidConnection(connection, fault);
  if (uri.startsWith("@Microsoft.KeyVault(")) throw refusal(UNRESOLVED_REFERENCE);
  const parts = parseConnectionString(uri);
  const { user, password, options } = parts;
  const { database, viaSentinel, primaryName, ...location } = redisLocationOf(uri, parts);
  const [first, ...others] = location.nodes.map(({ host, port }) => ({ host, port: Number(port) }));
  const isRedis = engineOf(connection) === "redis";
  if (isRedis && parts.fault) throw refusal(parts.fault);
  if (!isRedis || !first) {
    throw refusal("must be redis://host:port, rediss://… for TLS, or the portal's host:10000,password=…,ssl=True.");
  }
  const { fault } = reviewOptions("redis", uri);
  if (fault) throw refusal(fault);
  if (!/^\d{1,5}$/.test(database)) throw refusal("must name its database by a number, as in redis://host:6379/2.");
  if (isPlaceholder(password))
    throw refusal("still holds a placeholder. Put the access key there, without the brackets.");
  if (/[<{]/.test(first.host)) throw refusal("still holds a placeholder for its host. Put the real one there.");
  if ([first, ...others].some(({ port }) => !(port > 0 && port < 65_536))) {
    throw refusal("has a port that is not from 1 to 65535.");
  }
  const isManaged = isManagedRedis(first.host);
  if (isManaged && Number(database) !== 0) throw refusal("leads to Azure Managed Redis, which has only database 0.");

  // The portal gives only the address of a cache whose access keys are off, as they are by default.
  const method =
    options.get("authentication") ?? (/\.redis\.azure\.net$/i.test(first.host) && !password ? "" : undefined);
  const identity = method === undefined ? undefined : identityIn(connection, method, options);
  const tls = tlsOf(connection, options, isManaged || identity !== undefined);
  if (identity && password) throw refusal("has both a password and authentication. Remove one of them.");
  if (identity && !tls)
    throw refusal("signs in with a token, which is sent only over TLS. Write rediss:// or ssl=True.");
  if (identity && viaSentinel)
    throw refusal("asks for a Microsoft Entra token, which Sentinel does not take. Give a password.");

  const sentinelPassword = options.get("sentinelpassword");
  const sentinelUser = firstOption(options, ["sentinelusername", "sentineluser"]);
  return {
    nodes: [first, ...others],
    database: Number(database),
    viaSentinel,
    primaryName,
    login: { username: user, password },
    sentinelLogin: sentinelPassword ? { username: sentinelUser, password: sentinelPassword } : undefined,
    identity,
    tlsFor({ host }) {
      // Azure's cluster nodes announce themselves by address, and their certificate has only the cache's name.
      const servername = options.get("sslhost") ?? host;
      return tls && { ...tls, ...(!isIP(servername) && { servername }), ...(identity && { rejectUnauthorized: true }) };
    },
  };
}

/** With `isUsual`, a string that has no scheme and does not say gets TLS. So does any that names a PEM file. */
function tlsOf(connection: Connection, options: Options, isUsual: boolean): ConnectionOptions | undefined {
  const asked = firstOption(options, ["ssl", "tls"]);
  if (asked !== undefined && !isTrue(asked) && !isOff(asked)) {
    throw invalidConnection(connection, "has an unknown value for ssl. Write ssl=True or ssl=False.");
  }
  const paths = (["ca", "cert", "key", "crl"] as const).flatMap((kind) => {
    const option = TLS_OPTIONS[kind].find((name) => options.get(name));
    return option ? [{ kind, path: options.get(option) ?? "" }] : [];
  });
  const isImplied = paths.length > 0 || (isUsual && !connection.uri.includes("://"));
  if (!/^rediss([+-]sentinel)?:/i.test(connection.uri) && !(asked ? isTrue(asked) : isImplied)) return undefined;

  const tls: ConnectionOptions = { passphrase: firstOption(options, TLS_OPTIONS.passphrase) };
  if (needsTls13(firstOption(options, TLS_OPTIONS.versions))) tls.minVersion = "TLSv1.3";
  for (const { kind, path } of paths) {
    try {
      tls[kind] = readFileSync(path);
    } catch {
      const option = { ca: "tlsCAFile", cert: "tlsCertFile", key: "tlsKeyFile", crl: "tlsCRLFile" }[kind];
      throw invalidConnection(connection, `has a ${option} that cannot be read. Check its path.`);
    }
  }
  return tls;
}
