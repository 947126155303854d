/** The form's choice of connections, and what it shows when the app has none. */
import type { ConnectionEntry } from "../../../model/inventory.js";
import { h, type Tag } from "../dom.js";
import { empty } from "../ui/widgets.js";
import { isSql } from "./draft.js";
import type { Inputs, Option } from "./inputs.js";

const ENGINES: Record<NonNullable<ConnectionEntry["engine"]>, string> = {
  mongodb: "MongoDB or Cosmos DB",
  postgresql: "PostgreSQL",
  mysql: "MySQL or MariaDB",
  sqlserver: "SQL Server",
  redis: "Redis",
  files: "Files",
};

const EXAMPLE = `export CONNECTION_SOURCE='mongodb://user:password@localhost:27017'
export CONNECTION_TARGET='mongodb://account:key@account.mongo.cosmos.azure.com:10255/?ssl=true'
cosmoferry serve`;

export function connectionInput(inputs: Inputs, end: "source" | "target", all: readonly ConnectionEntry[]): Tag {
  const options = all
    .filter(({ engine }) => (end === "source" ? engine !== "redis" : !isSql(engine) && engine !== "files"))
    .map(({ name, engine }): Option => [name, `${name} (${engine ? ENGINES[engine] : "not recognised"})`]);
  const label = end === "source" ? "Source connection" : "Target connection";
  return inputs.select(end, label, [["", "Choose…"], ...options], { required: true });
}

export function noConnections(): Tag {
  const text = "Put each connection string in an app setting or environment variable, then restart the app.";
  return empty("database", "No connections yet", text, h("pre.example", {}, EXAMPLE));
}
