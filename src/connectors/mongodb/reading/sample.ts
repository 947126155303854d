/** Samples a collection's documents for an assessment. */
import { byteLength, idOf } from "../../../bson/raw.js";
import type { Sample } from "../../../model/contracts/source.js";
import type { Dataset } from "../../../model/plan.js";
import type { Query } from "../../../model/query.js";
import { isTimeOut } from "../connection/errors.js";
import { Retries } from "../connection/retries.js";
import type { Server } from "../connection/server.js";
import { isUnsupported } from "../connection/unsupported.js";
import { MongoContents } from "./contents.js";
import { pipelineOf } from "./scope.js";

const MB = 1024 * 1024;
const SCAN = { documents: 100_000, bytes: 64 * MB };
const SAMPLE = { documents: 2000, bytes: 32 * MB };
/** Cosmos DB charges for reads. */
const METERED = { documents: 1000, bytes: 4 * MB };
const MIN_SAMPLE_SIZE = 20;

export function sampleOf(server: Server, dataset: Dataset, query: Query): Sample {
  const fits = (limit: typeof SCAN): boolean => dataset.documents <= limit.documents && dataset.bytes <= limit.bytes;
  const { requestUnits, randomSample } = server.can;
  // The number of a pipeline's results is unknown until it has run.
  if (fits(requestUnits ? METERED : SCAN) && (dataset.layout !== "pipeline" || dataset.counted)) {
    return { method: "scan", pages: inOrder(server, dataset, query) };
  }
  if (!randomSample || dataset.layout === "pipeline") {
    return { method: "first", pages: inOrder(server, dataset, query, requestUnits ? METERED : SAMPLE) };
  }
  const affordable = Math.floor((SAMPLE.bytes * dataset.documents) / Math.max(dataset.bytes, 1));
  const size = Math.max(MIN_SAMPLE_SIZE, Math.min(SAMPLE.documents, affordable));
  const sample: Sample = { method: "sample", pages: randomOrFirst() };
  async function* randomOrFirst(): AsyncGenerator<Buffer[]> {
    try {
      yield* atRandom(server, dataset, query, size);
    } catch (error) {
      if (!isUnsupported(error)) throw error;
      sample.method = "first";
      yield* inOrder(server, dataset, query, SAMPLE);
    }
  }
  return sample;
}

/** After a retryable error the rest of the sample is drawn again, and after a time-out a quarter of the rest. */
async function* atRandom(server: Server, dataset: Dataset, query: Query, size: number): AsyncGenerator<Buffer[]> {
  const retries = new Retries(server);
  const taken = new Set<string>();
  const isNew = (document: Buffer): boolean => {
    const key = idOf(document)?.key;
    return key === undefined || taken.size < taken.add(key).size;
  };
  for (let left = size; left > 0; ) {
    const pipeline = [{ $sample: { size: left } }, ...pipelineOf(query)];
    const command = { aggregate: dataset.collection, pipeline, allowDiskUse: true, cursor: { batchSize: left + 1 } };
    try {
      for await (const page of server.pages(dataset.database, command)) {
        left -= page.length;
        yield page.filter(isNew);
        retries.progressed();
      }
      return;
    } catch (error) {
      const madeSmaller = isTimeOut(error) && left > 1;
      if (madeSmaller) left = Math.ceil(left / 4);
      await retries.after(error, madeSmaller);
    }
  }
}

async function* inOrder(server: Server, dataset: Dataset, query: Query, limit?: typeof SCAN): AsyncGenerator<Buffer[]> {
  const taken = { documents: 0, bytes: 0 };
  const contents = new MongoContents(server, { ...dataset, key: undefined, bounds: [] }, query);
  for await (const { documents } of contents.read(0, { pageBytes: () => MB / 2 })) {
    yield documents;
    taken.documents += documents.length;
    taken.bytes += byteLength(documents);
    if (limit && (taken.documents >= limit.documents || taken.bytes >= limit.bytes)) return;
  }
}
