/** Where a Redis connection string leads: its nodes, its database and, behind Sentinel, the name of its primary. */
import { type ConnectionParts, firstOption, splitHost } from "./connection-strings.js";

export interface RedisLocation {
  nodes: { host: string; port: string }[];
  /** As written, so it may not be a number. */
  database: string;
  /** The nodes are Sentinels. */
  viaSentinel: boolean;
  /** The name under which Sentinel monitors the primary. */
  primaryName: string | undefined;
}

export const PRIMARY_NAME_OPTIONS = ["servicename", "sentinelmasterid", "mastername", "sentinelservicename"];
const PORTS = { plain: "6379", tls: "6380", managed: "10000", sentinel: "26379" };

/** Azure Managed Redis, and the Enterprise tiers that it replaces. */
export function isManagedRedis(host: string): boolean {
  return /\.(redis|redisenterprise\.cache)\.azure\.net$/i.test(host);
}

export function redisLocationOf(uri: string, { hosts, database, options }: ConnectionParts): RedisLocation {
  const hasSentinelScheme = /^(rediss?[+-])?sentinel:/i.test(uri);
  const given = hosts.map(splitHost);
  // The path is NAME, NAME/DATABASE or, as Lettuce writes it, DATABASE#NAME.
  const [, pathName, pathDatabase, fragment] =
    (hasSentinelScheme && /^(?:(?!\d+(?:#|$))([^/#]+)\/?)?([^#]*)(?:#(.*))?$/.exec(database ?? "")) || [];
  const primaryName = pathName || fragment || firstOption(options, PRIMARY_NAME_OPTIONS);
  // Beside the port of a Redis server the name has always been ignored, and must not change the string's endpoint.
  const namesServers = given.every(({ port = "" }) => [PORTS.plain, PORTS.tls, PORTS.managed].includes(port));
  const viaSentinel = hasSentinelScheme || (primaryName !== undefined && !namesServers);

  const defaultPort = (host: string): string => {
    if (viaSentinel) return PORTS.sentinel;
    if (isManagedRedis(host)) return PORTS.managed;
    const isAzureTls = /^rediss:/i.test(uri) && /\.redis\.cache\.windows\.net$/i.test(host);
    return isAzureTls || /^true$/i.test(options.get("ssl") ?? "") ? PORTS.tls : PORTS.plain;
  };
  return {
    nodes: given.map(({ host, port }) => ({ host, port: port || defaultPort(host) })),
    database: (hasSentinelScheme ? pathDatabase || firstOption(options, ["db", "database"]) : database) ?? "0",
    viaSentinel,
    primaryName,
  };
}
