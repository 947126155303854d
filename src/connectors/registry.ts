/** Picks the connector for a job or a connection. No other file outside a connector's folder imports one. */
import { type Connection, connectionNamed, type Engine, engineOf } from "../model/connections.js";
import type { Assessable, PlaceOnNewAccount } from "../model/contracts/assessable.js";
import type { Browser, Connector } from "../model/contracts/connector.js";
import type { WorkloadSource } from "../model/contracts/workload.js";
import { Refusal } from "../model/errors.js";
import { isFromFiles, isFromSql, isIntoRedis } from "../model/route.js";
import type { Job } from "../model/schema.js";
import type { checkTarget } from "./mongodb/check/check.js";
import { connector as mongodb } from "./mongodb/index.js";

export { tablesOfQuery } from "./sql/query-tables.js";

type End = "source" | "target";

/** `source` and `target` return whether a job's fields select this connector at that end. */
interface Registration extends Partial<Record<End, (job: Job) => boolean>> {
  engines: readonly Engine[];
  load(): Promise<{ connector: Connector }>;
}

/** These are loaded on demand, so that a job does not wait for drivers that it never uses. */
const CONNECTORS: readonly Registration[] = [
  { engines: ["postgresql", "mysql", "sqlserver"], source: isFromSql, load: () => import("./sql/index.js") },
  { engines: ["files"], source: isFromFiles, load: () => import("./files/index.js") },
  { engines: ["redis"], target: isIntoRedis, load: () => import("./redis/index.js") },
];

/** MongoDB is the default, and also reports what is wrong with an unrecognized connection string. */
async function load(matches: (registration: Registration) => boolean | undefined): Promise<Connector> {
  return (await CONNECTORS.find(matches)?.load())?.connector ?? mongodb;
}

/** Returns the function for `role` from the connector that the job's fields select at `end`. */
export async function openerFor<Role extends Exclude<keyof Connector, "browser">>(
  job: Job,
  end: End,
  role: Role,
): Promise<NonNullable<Connector[Role]>> {
  const open = (await load((registration) => registration[end]?.(job)))[role];
  // A job that needs a role which its connector lacks is refused when it is parsed.
  if (!open) throw new TypeError(`The connector of the job's ${end} has no ${role}`);
  return open;
}

/** Only MongoDB reports each request that it waits for. With any other connector, a lack of progress counts as a wait. */
export function reportsWaits(job: Job, end: End): boolean {
  return !CONNECTORS.some((registration) => registration[end]?.(job));
}

export async function browserFor(connection: Connection): Promise<Browser> {
  const engine = engineOf(connection);
  const { browser } = await load(({ engines }) => engine && engines.includes(engine));
  if (browser) return browser;
  const message = `The connection ${connection.name} leads to ${engine}. Only MongoDB and Cosmos DB connections can be listed.`;
  throw new Refusal("invalid_request", message);
}

export async function checkerFor(connection: Connection): Promise<typeof checkTarget> {
  const engine = engineOf(connection) ?? "mongodb";
  if (engine === "mongodb") return (await import("./mongodb/check/check.js")).checkTarget;
  const message = `The connection ${connection.name} leads to ${engine}. Only MongoDB, Cosmos DB and DocumentDB can be checked.`;
  throw new Refusal("invalid_request", message);
}

/** How to open a source without a target, and the rules by which a target would take its collections. */
export async function assessorFor(
  connection: Connection,
): Promise<{ open(job: Job): Promise<Assessable>; place: PlaceOnNewAccount }> {
  const engine = engineOf(connection) ?? "mongodb";
  if (engine !== "mongodb" && engine !== "files") {
    const message = `The connection ${connection.name} leads to ${engine}. Only MongoDB, Cosmos DB, DocumentDB and files can be assessed without a target. For a SQL load, write a job and plan it.`;
    throw new Refusal("invalid_request", message);
  }
  const { openAssessable, NEW_ACCOUNT } = await import("./mongodb/assessable.js");
  const { placeOnNewAccount: place } = await import("./mongodb/collections/new-placement.js");
  if (engine === "mongodb") return { open: openAssessable, place };
  const { openAssessableFiles } = await import("./files/index.js");
  return { open: (job) => openAssessableFiles(job, NEW_ACCOUNT), place };
}

export async function workloadSourceFor(connection: Connection): Promise<WorkloadSource> {
  const engine = engineOf(connection) ?? "mongodb";
  if (engine === "mongodb") return (await import("./mongodb/assessable.js")).openWorkload(connection);
  const message = `The connection ${connection.name} leads to ${engine}, and only MongoDB's queries can be judged. Plan without queries or the profiler.`;
  throw new Refusal("invalid_request", message);
}

/**
 * Refuses a job whose fields select one connector while its connection string is for another. An unrecognized string
 * passes, so that the connector can report the format that it expects.
 */
export function checkEngines(job: Job): void {
  const [from, to] = [job.source, job.target].map(({ connection }) => engineOf(connectionNamed(connection)));
  const isSql = (engine: Engine | undefined): boolean =>
    engine !== undefined && engine !== "mongodb" && engine !== "redis" && engine !== "files";
  const refuseIf = (wrong: boolean, end: "source" | "target", what: string): void => {
    if (wrong) throw new Refusal("invalid_job", `The ${end}'s connection ${job[end].connection} leads to ${what}.`);
  };
  refuseIf(from === "redis", "source", "Redis, which can only be a target");
  refuseIf(to === "files", "target", "files, which can only be a source");
  refuseIf(from === "files" && !isFromFiles(job), "source", 'files, so the job needs source.path, or "." for all');
  refuseIf(
    isFromFiles(job) && from !== undefined && from !== "files",
    "source",
    "a server, and source.path is for files",
  );
  refuseIf(isSql(to), "target", "a SQL server, which can only be a source");
  refuseIf(isSql(from) && !isFromSql(job), "source", "a SQL server, so the job needs source.query or source.table");
  refuseIf(
    from === "mongodb" && isFromSql(job),
    "source",
    "MongoDB, which takes source.filter or source.pipeline, not SQL",
  );
  refuseIf(to === "redis" && !isIntoRedis(job), "target", 'Redis, so the job needs target.key, such as "order:{_id}"');
  refuseIf(
    to === "mongodb" && isIntoRedis(job),
    "target",
    "MongoDB, and target.key is for Redis. Rows take their _id from target.id",
  );
}
