/** Finds range bounds of about equal bytes from a random sample. The server sorts it, so the collation applies. */
import pMap from "p-map";
import { field, idOf, type Raw } from "../../../bson/raw.js";
import type { Layout } from "../../../model/plan.js";
import type { Namespace } from "../../../model/selection.js";
import { sum } from "../../../model/sum.js";
import { type Size, storedName } from "../collections/catalog.js";
import { TimedOut } from "../connection/errors.js";
import { Retries } from "../connection/retries.js";
import { type Server, WHOLE_REPLY } from "../connection/server.js";
import { isUnsupported } from "../connection/unsupported.js";
import { idConditions } from "../reading/id-conditions.js";
import { isStorableId } from "../reading/key-space.js";

const MB = 1024 * 1024;
const SAMPLES_PER_RANGE = 200;
const MAX_SAMPLES = 100_000;
/** `$sample` is fast only while it takes less than 1/20 of the collection. */
const QUICK_SAMPLE_SHARE = 20;
/** Measuring documents' sizes makes the server read them. */
const MAX_BYTES_TO_MEASURE = 256 * MB;
/** A segment of the sample is counted on the `_id` index, at some millions of keys a second. */
const MAX_RECORDS_TO_COUNT = 50_000_000;
const SAMPLES_PER_SEGMENT = 40;
const MAX_SEGMENTS = 512;
/** A segment with this many times its share of documents or bytes has too few samples for a good estimate. */
const DENSE_FACTOR = 2;

/** A sampled key, and its weight in bytes or, where sizes are not measured, in documents. */
interface Point {
  id: Raw;
  weight: number;
}

export async function sampledBounds(
  server: Server,
  collection: Namespace & { layout: Layout; key?: string },
  size: Size,
  ranges: number,
): Promise<Raw[]> {
  if (ranges < 2) return [];
  const samples = Math.min(ranges * SAMPLES_PER_RANGE, MAX_SAMPLES);
  const points = await samplePoints(server, collection, size, samples, server.can.bsonSize).catch((error: unknown) => {
    // A server may lack an operator of the version that it claims.
    if (!server.can.bsonSize || !isUnsupported(error)) throw error;
    return samplePoints(server, collection, size, samples, false);
  });
  const total = sum(points, ({ weight }) => weight);

  const bounds: Raw[] = [];
  let passed = 0;
  let previous: Raw | undefined;
  for (const { id, weight } of points) {
    const due = passed + weight / 2 >= (total * (bounds.length + 1)) / ranges;
    if (due && previous && !id.equals(previous) && bounds.length < ranges - 1) bounds.push(id);
    passed += weight;
    previous = id;
  }
  return bounds;
}

async function samplePoints(
  server: Server,
  collection: Namespace & { layout: Layout; key?: string },
  { records, bytes }: Size,
  samples: number,
  hasBsonSize: boolean,
): Promise<Point[]> {
  const sampled = records > samples * QUICK_SAMPLE_SHARE;
  const corrected = sampled && collection.layout === "indexed" && !collection.key && records <= MAX_RECORDS_TO_COUNT;
  // A sample that is not corrected already favours large documents, which fill more pages.
  const affordable = sampled ? corrected : bytes <= MAX_BYTES_TO_MEASURE;
  const measured = affordable && hasBsonSize;
  const project = {
    $project: { _id: collection.key ? `$${collection.key}` : 1, bytes: measured ? { $bsonSize: "$$ROOT" } : undefined },
  };
  const sort = { $sort: { _id: 1 } };
  const unsampled = collection.key ? [project, sort] : [sort, project];
  const pipeline = sampled ? [{ $sample: { size: samples } }, project, sort] : unsampled;
  const points = await readPoints(server, collection.database, storedName(collection), pipeline);
  return corrected ? correctBias(server, collection, points, { records, bytes }, project) : points;
}

/** Runs a pipeline whose results are sorted by `_id`. After a retryable error it resumes after the last point. */
async function readPoints(server: Server, database: string, collection: string, stages: object[]): Promise<Point[]> {
  const points: Point[] = [];
  for (const retries = new Retries(server); ; ) {
    const id = points.at(-1)?.id;
    // Wrapped in a document, values of different types compare as they sort.
    const resume = id ? [{ $match: { $expr: { $gt: [{ id: "$_id" }, { $literal: { id } }] } } }] : [];
    const pipeline = [...stages, ...resume];
    const command = { aggregate: collection, pipeline, allowDiskUse: true, cursor: { batchSize: WHOLE_REPLY } };
    try {
      for await (const page of server.pages(database, command)) {
        const found = pointsOf(page);
        for (const point of found) points.push(point);
        if (found.length > 0) retries.progressed();
      }
      return points;
    } catch (error) {
      if (error instanceof TimedOut) throw error;
      await retries.after(error);
    }
  }
}

function pointsOf(documents: readonly Buffer[]): Point[] {
  return documents.flatMap((document) => {
    const id = idOf(document);
    return id && isStorableId(id) ? [{ id, weight: field(document, "bytes")?.bytes.readInt32LE() ?? 1 }] : [];
  });
}

/**
 * Corrects the bias of `$sample`, which descends the storage tree at random and so favours some parts of a collection
 * several times over. Counting the documents in each segment of the sample gives its points their true weight.
 * In a small collection, a dense segment is measured document by document.
 */
async function correctBias(
  server: Server,
  { database, collection }: Namespace,
  points: Point[],
  size: Size,
  project: object,
): Promise<Point[]> {
  const length = Math.max(SAMPLES_PER_SEGMENT, Math.ceil(points.length / MAX_SEGMENTS));
  const starts = Array.from({ length: Math.ceil(points.length / length) }, (_, segment) => segment * length);
  const weigh = async (start: number): Promise<Point[]> => {
    const conditions = await idConditions(
      server,
      { database, collection },
      start > 0 ? points[start]?.id : undefined,
      points[start + length]?.id,
    );
    let records = 0;
    for (const _id of conditions) {
      records += Number((await server.command<{ n: number }>(database, { count: collection, query: { _id } })).n);
    }
    const segment = points.slice(start, start + length);
    const estimate = segment.map(({ id, weight }) => ({ id, weight: (weight * records) / segment.length }));
    const share = Math.max(records / size.records, sum(estimate, ({ weight }) => weight) / size.bytes);
    if (share > DENSE_FACTOR / starts.length && size.bytes <= MAX_BYTES_TO_MEASURE && records <= MAX_SAMPLES) {
      const read = (_id: unknown): Promise<Point[]> =>
        readPoints(server, database, collection, [{ $match: { _id } }, { $sort: { _id: 1 } }, project]);
      return (await pMap(conditions, read, { concurrency: 1 })).flat();
    }
    return estimate;
  };
  return (await pMap(starts, weigh, { concurrency: 8 })).flat();
}
