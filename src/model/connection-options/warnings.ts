/** Tells the user which options of a connection string have no effect. */
import { connectionNamed, engineOf } from "../connections.js";
import type { Warning } from "../status.js";
import { reviewMongoUri } from "./mongodb.js";
import { reviewOptions } from "./sql-and-redis.js";

/** At most one warning for each of the named connections. */
export function ignoredOptionWarnings(names: readonly string[]): Warning[] {
  return names.map(connectionNamed).flatMap((connection) => {
    const engine = engineOf(connection);
    if (engine === undefined || engine === "files") return [];
    const { ignored } = engine === "mongodb" ? reviewMongoUri(connection.uri) : reviewOptions(engine, connection.uri);
    if (ignored.length === 0) return [];
    const message = `The connection string of ${connection.name} has options that have no effect here: ${[...new Set(ignored)].join(", ")}.`;
    return [{ code: "connection_option_ignored", message }];
  });
}
