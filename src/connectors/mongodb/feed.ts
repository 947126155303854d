/** Reads a collection as rows, for a target that does not store documents. */

import { queryFor } from "../../model/collection-queries.js";
import { DOCUMENT_ROWS } from "../../model/contracts/document-rows.js";
import type { Feed } from "../../model/contracts/feed.js";
import type { StepContext } from "../../model/contracts/step.js";
import { Problem } from "../../model/errors.js";
import type { Dataset } from "../../model/plan.js";
import { rowsPerRangeAtLimits } from "../../model/rate-limits.js";
import type { Job } from "../../model/schema.js";
import type { Namespace } from "../../model/selection.js";
import { readPipelineRows, readUnrepeatableRows } from "./reading/pipeline-rows.js";
import { Scope } from "./reading/scope.js";
import type { MongoSource } from "./source.js";
import { checkQuery, findSourceCollections } from "./survey.js";

const RANGE_MB = 64;
const MAX_LIMITED_RANGES = 10_000;
const PAGE_BYTES = 1024 * 1024;

/** Stored as JSON: the parts of a dataset that one range needs, with only its own bounds, and its index among them. */
type Range = [dataset: Pick<Dataset, "layout" | "key" | "bounds" | "identities" | "unrepeatable">, index: number];

export class MongoFeed implements Feed<Buffer> {
  readonly reading = DOCUMENT_ROWS;

  private constructor(
    readonly namespace: Namespace,
    private readonly source: MongoSource,
    private readonly job: Job,
  ) {}

  static async open(source: MongoSource, job: Job): Promise<MongoFeed> {
    const entries = await findSourceCollections(job, source.catalog);
    await checkQuery(source, entries);
    const { database = "", collection = "" } = job.source;
    return new MongoFeed({ database, collection }, source, job);
  }

  async count(): Promise<number | undefined> {
    const { documents, counted } = await this.dataset();
    return counted ? documents : undefined;
  }

  async cut(context: StepContext): Promise<string[] | undefined> {
    const { dataset, warnings } = await this.source.inspect(this.namespace);
    const { count, sizeMB = RANGE_MB } = this.job.partitioning ?? {};
    const byLimits = dataset.documents / rowsPerRangeAtLimits(this.job, dataset.bytes / Math.max(dataset.documents, 1));
    const ranges =
      count ?? Math.ceil(Math.max(dataset.bytes / (sizeMB * 2 ** 20), Math.min(byLimits, MAX_LIMITED_RANGES)));
    if (!(await this.source.cut(dataset, ranges, context))) return undefined;
    // The other warnings concern a target collection, or are repeated once the rows are read.
    context.warnings.push(...warnings.filter(({ code }) => code.startsWith("source_")));
    const { layout, key, bounds, identities, unrepeatable } = dataset;
    return Array.from({ length: bounds.length + 1 }, (_, range) => {
      const own = bounds.slice(Math.max(range - 1, 0), range + 1);
      return JSON.stringify([
        { layout, key, bounds: own, identities, unrepeatable },
        Math.min(range, 1),
      ] satisfies Range);
    });
  }

  async *read(
    range: string | undefined,
    signal: AbortSignal,
    maxPageBytes = () => PAGE_BYTES,
  ): AsyncGenerator<Buffer[]> {
    const pageBytes = (): number => Math.min(PAGE_BYTES, maxPageBytes());
    const [dataset, index] = range ? (JSON.parse(range) as Range) : [await this.dataset(), 0];
    for await (const rows of this.rows({ ...dataset, ...this.namespace } as Dataset, index, pageBytes)) {
      signal.throwIfAborted();
      yield rows;
    }
    // A dropped collection reads as an empty one, so the load would delete what earlier loads wrote.
    const replaced = await this.source.replaced({ ...dataset, ...this.namespace });
    if (replaced) throw new Problem("source_replaced", `${replaced} while it was read. Run the job again.`);
  }

  private async *rows(dataset: Dataset, range: number, pageBytes: () => number): AsyncGenerator<Buffer[]> {
    if (dataset.layout === "pipeline") {
      const scope = new Scope(this.source.reader, dataset, queryFor(this.job, dataset));
      return yield* dataset.unrepeatable ? readUnrepeatableRows(scope) : readPipelineRows(scope, pageBytes);
    }
    for await (const { documents } of this.source.contents(dataset).read(range, { pageBytes })) yield documents;
  }

  private async dataset(): Promise<Dataset> {
    return (await this.source.inspect(this.namespace)).dataset;
  }
}
