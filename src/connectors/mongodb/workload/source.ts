/** Reads what a server has recorded about its queries. It sends only reads, and never sets the profiler. */
import { BSON, type Document } from "mongodb";
import type { Fields } from "../../../bson/raw.js";
import type { WorkloadSource } from "../../../model/contracts/workload.js";
import { type Failure, Problem, RetryableError } from "../../../model/errors.js";
import { SERVER_DATABASES } from "../../../model/selection.js";
import type { Counters } from "../../../model/workload.js";
import { isDenied } from "../connection/errors.js";
import type { Server } from "../connection/server.js";

/** Commands that an application may send and a target may lack, and that neither the server nor Cosmoferry sends. */
const COUNTED_COMMANDS = ["mapReduce", "eval", "group", "geoSearch", "bulkWrite", "convertToCapped"];
const DECODING = { bsonRegExp: true, validation: { utf8: false } };

export class MongoWorkload implements WorkloadSource {
  readonly gaps: Failure[] = [];

  constructor(private readonly server: Server) {}

  async *profile(database: string): AsyncGenerator<Document> {
    if (this.server.can.router || this.server.can.flavor !== "mongodb") {
      const instead = this.server.can.router ? "mongos has none. Give its log" : "it keeps none. Give a log";
      this.gap("profiler_unavailable", `The source's profiler was not read: ${instead} instead.`);
      return;
    }
    let found = false;
    try {
      for await (const document of this.documents(database, { find: "system.profile", projection: { execStats: 0 } })) {
        found = true;
        yield document;
      }
    } catch (error) {
      this.explain(error, `The profiler of ${database}`, `dbAdmin on ${database}, or clusterMonitor`);
      return;
    }
    if (found) return;
    const fix = "Run db.setProfilingLevel(2) there while the application is in use, or give the server's log.";
    this.gap("profiler_unavailable", `The profiler of ${database} has recorded nothing. ${fix}`);
  }

  async *queryStats(): AsyncGenerator<Document> {
    if (this.server.can.flavor !== "mongodb") return;
    try {
      yield* this.documents("admin", { aggregate: 1, pipeline: [{ $queryStats: {} }], cursor: {} });
    } catch (error) {
      // Most servers lack the stage, or have it turned off.
      if (isDenied(error) || !(error instanceof Problem)) this.explain(error, "$queryStats", "clusterMonitor");
    }
  }

  async counters(): Promise<Counters | null> {
    const status = await this.ask({ serverStatus: 1 }, "The server's counters");
    if (!status) return null;
    const { commands = {}, aggStageCounters, operatorCounters = {} } = status.metrics ?? {};
    const features: Record<string, number> = {};
    const groups = [aggStageCounters, ...Object.values(operatorCounters)];
    for (const [name, count] of groups.flatMap(countsIn)) features[name] = (features[name] ?? 0) + count;
    for (const name of COUNTED_COMMANDS) {
      const succeeded = Number(commands[name]?.total ?? 0) - Number(commands[name]?.failed ?? 0);
      if (succeeded > 0) features[name] = succeeded;
    }
    const seconds = Number(status.uptimeMillis ?? 0) / 1000 || Number(status.uptime ?? 0);
    return {
      since: Number(status.localTime ?? Date.now()) - seconds * 1000,
      seconds,
      operations: Object.fromEntries(countsIn(status.opcounters)),
      features,
      collections: await this.top(),
    };
  }

  private async top(): Promise<Counters["collections"]> {
    const { router, flavor } = this.server.can;
    const reply = router || flavor !== "mongodb" ? undefined : await this.ask({ top: 1 }, "The counts by collection");
    return Object.entries<Document>(reply?.totals ?? {})
      .filter(([name]) => /^[^.]+\.(?!system\.|\$cmd)/.test(name) && !SERVER_DATABASES.has(name.split(".")[0] ?? ""))
      .map(([namespace, row]) => {
        const count = (name: string): number => Number(row[name]?.count ?? 0);
        const writes = { inserts: count("insert"), updates: count("update"), deletes: count("remove") };
        return { namespace, queries: count("queries"), ...writes, commands: count("commands") };
      });
  }

  private async ask(command: Fields, what: string): Promise<Document | undefined> {
    try {
      return await this.server.command("admin", command);
    } catch (error) {
      this.explain(error, what, "clusterMonitor");
      return undefined;
    }
  }

  private async *documents(database: string, command: Fields): AsyncGenerator<Document> {
    for await (const page of this.server.pages(database, command)) {
      for (const bytes of page) yield BSON.EJSON.serialize(BSON.deserialize(bytes, DECODING), { relaxed: true });
    }
  }

  private explain(error: unknown, what: string, role: string): void {
    if (isDenied(error)) this.gap("queries_denied", `${what} could not be read. Give the user the role ${role}.`);
    else if (error instanceof Problem || error instanceof RetryableError) {
      this.gap("queries_incomplete", `${what} could not be read in full. ${error.message}`);
    } else throw error;
  }

  private gap(code: string, message: string): void {
    if (!this.gaps.some((gap) => gap.message === message)) this.gaps.push({ code, message });
  }
}

function countsIn(group: unknown): [string, number][] {
  return Object.entries(group ?? {})
    .map(([name, count]): [string, number] => [name, Number(count)])
    .filter(([, count]) => count > 0);
}
