import { field } from "../bson/raw.js";
import type { Contents, Source } from "../job/engine.js";
import type { Dataset } from "../job/plan.js";
import { Refusal } from "../job/problem.js";
import { isWholeCollection, type Query, queryOf } from "../job/query.js";
import type { Job } from "../job/schema.js";
import { type Namespace, nameOf } from "../job/selection.js";
import type { Warning } from "../job/status.js";
import { type Catalog, type Entry, listIndexes, sizeOf } from "./catalog.js";
import { MongoContents, pipelineOf } from "./contents.js";
import { cut, rangesWanted } from "./cut.js";
import { describe } from "./definition.js";
import { Code, hasCode } from "./errors.js";

/** A count is only for the progress bar, so it is not worth a long wait. */
const COUNT_MS = 3000;
const NO_QUERY = queryOf({});

export class MongoSource implements Source {
  private readonly query: Query;

  constructor(
    readonly catalog: Catalog,
    private readonly job: Job,
  ) {
    this.query = queryOf(job.source);
  }

  /** The job's query applies to a view only when the job names it: otherwise the view is recreated over the copies. */
  queryFor(entry: Entry): Query {
    return entry.type === "view" && this.job.source.collection === undefined ? NO_QUERY : this.query;
  }

  async inspect(namespace: Namespace, lanes: number): Promise<{ dataset: Dataset; warnings: Warning[] }> {
    const { server } = this.catalog;
    const entry = await this.catalog.entry(namespace);
    if (!entry) throw new Refusal("source_not_found", `${nameOf(namespace)} was dropped while the job was planned.`);
    const query = this.queryFor(entry);
    const [indexes, size] =
      entry.type === "view"
        ? [[], { records: 0, bytes: 0 }]
        : await Promise.all([listIndexes(server, entry), sizeOf(server, entry)]);
    const { definition, layout, warnings } = describe(entry, indexes, query);

    const collection = { database: entry.database, collection: entry.collection, layout };
    const ranges = layout === "natural" || layout === "pipeline" ? 1 : rangesWanted(size, this.job.partitioning, lanes);
    const bounds = (await cut(server, collection, size, ranges)).map((bound) => bound.toText());
    const known = entry.type !== "timeseries" && isWholeCollection(query);
    const count = known ? size.records : layout === "pipeline" ? undefined : await this.count(entry, query);
    const documents = count ?? size.records;
    if (count === 0 && size.records > 0) {
      const message = `The filter matches none of the ${size.records} documents in ${nameOf(entry)}. Check its values and their types.`;
      warnings.push({ code: "nothing_matched", namespace: nameOf(entry), message });
    }
    return {
      dataset: { ...collection, definition, documents, counted: count !== undefined, bytes: size.bytes, bounds },
      warnings,
    };
  }

  contents(dataset: Dataset): Contents {
    return new MongoContents(this.catalog.server, dataset, this.query);
  }

  private async count({ database, collection }: Namespace, query: Query): Promise<number | undefined> {
    try {
      const pipeline = [...pipelineOf(query), { $count: "n" }];
      const command = { aggregate: collection, pipeline, maxTimeMS: COUNT_MS, cursor: {} };
      const [result] = await this.catalog.server.all(database, command);
      return result ? Number(field(result, "n")?.decode()) : 0;
    } catch (error) {
      if (hasCode(error, Code.timeLimit)) return undefined;
      throw error;
    }
  }
}
