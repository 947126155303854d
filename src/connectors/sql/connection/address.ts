/** Parses and validates a SQL connection string, before any driver is loaded. */
import { readFileSync } from "node:fs";
import { isTrue } from "../../../model/connection-options/review.js";
import { reviewOptions } from "../../../model/connection-options/sql-and-redis.js";
import {
  type ConnectionParts,
  firstOption,
  parseConnectionString,
  splitHost,
} from "../../../model/connection-strings.js";
import {
  type Connection,
  DEFAULT_PORTS,
  endpointOf,
  engineOf,
  invalidConnection as invalid,
  UNRESOLVED_REFERENCE,
} from "../../../model/connections.js";
import { messageOf } from "../../../model/errors.js";
import { isPlaceholder } from "../../../model/pasted.js";

export { invalid };

export const CONNECT_MS = 8_000;
/**
 * TCP keep-alive begins after this much silence, and Node gives up after ten more seconds without a reply. That finds a
 * broken network path even while the server is busy, and keeps load balancers from dropping a quiet socket.
 */
export const KEEP_ALIVE_MS = 10_000;

export interface Address extends Pick<ConnectionParts, "database" | "user" | "password" | "options"> {
  engine: "postgresql" | "mysql" | "sqlserver";
  /** The connection's name. */
  name: string;
  /** Names the source in messages. */
  who: string;
  host: string;
  port: number;
  /** The connection string gave the port explicitly. */
  hasPort: boolean;
}

export function addressOf(connection: Connection): Address {
  const { name, uri } = connection;
  if (uri.startsWith("@Microsoft.KeyVault(")) throw invalid(connection, UNRESOLVED_REFERENCE);
  const engine = engineOf(connection);
  if (engine !== "postgresql" && engine !== "mysql" && engine !== "sqlserver") {
    throw invalid(
      connection,
      "is not one for a SQL server, which source.query and source.table need. Write it as postgres://user:password@host/database, mysql://user:password@host/database or Server=host;Database=name;User ID=user;Password=password.",
    );
  }
  const { hosts, fault, ...parts } = parseConnectionString(uri);
  if (fault) throw invalid(connection, fault);

  const [entry, ...others] = hosts;
  if (entry === undefined) throw invalid(connection, "names no host. Add one.");
  if (others.length > 0) throw invalid(connection, "names several hosts. Keep the one to read from.");
  const { host, port: givenPort } = splitHost(entry);
  const port = givenPort ?? `${DEFAULT_PORTS[engine]}`;
  const given = { host, "user name": parts.user, password: parts.password, database: parts.database };
  for (const [what, value] of Object.entries(given)) {
    if (!isPlaceholder(value)) continue;
    throw invalid(
      connection,
      `still holds a placeholder for its ${what}, in braces or angle brackets. Put the real one there, without them.`,
    );
  }
  if (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 65_535) {
    throw invalid(connection, "has no valid port. Give a number from 1 to 65535.");
  }
  const review = reviewOptions(engine, uri);
  if (review.fault) throw invalid(connection, review.fault);
  const who = `The source (connection ${name}, ${endpointOf(connection)})`;
  return { ...parts, engine, name, who, host, port: Number(port), hasPort: givenPort !== undefined };
}

export function optionOf({ options }: Address, ...names: string[]): string | undefined {
  return firstOption(options, names);
}

export function isOn(address: Address, ...names: string[]): boolean {
  return isTrue(optionOf(address, ...names));
}

export function fileOption(address: Address, ...names: string[]): Buffer | undefined {
  const path = optionOf(address, ...names);
  // In libpq, "system" means the machine's own trusted authorities.
  if (path === undefined || path === "system") return undefined;
  if (isPlaceholder(path)) {
    throw invalid(
      address,
      "still holds a placeholder for a certificate's path. Put the path there; for an Azure server, leave the option out.",
    );
  }
  try {
    return readFileSync(path);
  } catch (error) {
    throw invalid(address, `names a file that cannot be read: ${messageOf(error)}. Check its TLS options.`);
  }
}
