/** Tries what a job assumes of reads and writes, on a few documents. */
import { Binary, Decimal128, Double, Long, ObjectId, Timestamp } from "mongodb";
import { encode, type Fields, field, idOf, Raw, toRaw } from "../../../bson/raw.js";
import { Code, hasCode } from "../connection/errors.js";
import { isRefusal } from "./scratch.js";
import type { Finding, Trial, TrialContext } from "./trials.js";

/** In MongoDB's order. */
const IDS: readonly unknown[] = [
  ...Array.from({ length: 20 }, (_, n) => n),
  "a",
  { a: 1 },
  new Binary(Buffer.of(1)),
  ObjectId.createFromTime(1),
  true,
  new Date(0),
];
const NUMBERS = 20;
const TYPED = encode({
  _id: 0,
  n: 0,
  values: [new Double(1), Long.fromNumber(1), Decimal128.fromString("1.50"), new Timestamp({ t: 1, i: 1 }), null, /a/i],
});
export const SCRATCH_DOCUMENTS = IDS.length;
const SAMPLES = 6;
const NEEDS_REPLICA_SET = 40573;

export function queryTrials({ scratch, main, features }: TrialContext): Trial[] {
  const { server, database } = scratch;
  const { collection } = main;
  const find = (options: Fields): Promise<Buffer[]> => server.all(database, { find: collection, ...options });
  const aggregate = (stage: Fields): Promise<Buffer[]> =>
    server.all(database, { aggregate: collection, pipeline: [stage], cursor: {} });
  const idsOf = (documents: Buffer[]): string => JSON.stringify(documents.map((document) => idOf(document)?.key));
  const untried = (name: string, assumed: boolean, reason: string): Trial => ({
    name,
    assumed,
    run: () => ({ untried: reason }),
  });
  const trial = (name: string, assumed: boolean, run: () => Promise<Finding>): Trial => ({ name, assumed, run });

  return [
    trial("documents come back byte for byte", true, async () => {
      // One at a time, so that a throttled write is simply sent again.
      for (const [n, _id] of IDS.entries()) {
        await scratch.write({ insert: collection, documents: [n === 0 ? Raw.document(TYPED) : { _id, n }] });
      }
      return (await find({ filter: { _id: 0 } }))[0]?.equals(TYPED) ?? false;
    }),
    trial("request units and customAction", features.requestUnits, async () => {
      await scratch.command({ customAction: "GetCollection", collection });
      return true;
    }),
    trial("types sort and compare as in MongoDB", features.typeOrder, async () => {
      const sorted = idsOf(await find({ sort: { _id: 1 } })) === JSON.stringify(IDS.map((id) => toRaw(id).key));
      return sorted && (await find({ filter: { _id: { $gte: 0 } } })).length === NUMBERS;
    }),
    trial("$type on _id uses the index", features.indexedTypes, async () => {
      const command = {
        explain: { find: collection, filter: { _id: { $type: "bool" } } },
        verbosity: "executionStats",
      };
      const reply = await scratch
        .command<{ executionStats?: { totalDocsExamined?: number } }>(command)
        .catch((error: unknown) => {
          if (!isRefusal(error)) throw error;
        });
      const examined = reply?.executionStats?.totalDocsExamined;
      return examined === undefined
        ? { untried: "explain does not say how many documents were read." }
        : Number(examined) < NUMBERS;
    }),
    trial("$sample is random", features.randomSample, async () => {
      const samples = new Set<string>();
      for (let n = 0; n < SAMPLES && samples.size < 2; n++)
        samples.add(idsOf(await aggregate({ $sample: { size: 5 } })));
      return samples.size > 1;
    }),
    trial("$bsonSize", features.bsonSize, async () => {
      const sizes = await aggregate({ $project: { size: { $bsonSize: "$$ROOT" } } });
      return sizes.some((document) => Number(field(document, "size")?.decode()) === TYPED.length);
    }),
    trial("updates by pipeline", features.pipelineUpdates, async () => {
      await scratch.write({
        update: collection,
        updates: [{ q: { _id: 1 }, u: [{ $replaceWith: { _id: 1, n: -1 } }] }],
      });
      return (await find({ filter: { _id: 1, n: -1 } })).length === 1;
    }),
    trial("a second document with an _id is refused as a duplicate key", true, async () => {
      try {
        await scratch.write({ insert: collection, documents: [{ _id: 2, n: -2 }] });
        return false;
      } catch (error) {
        if (hasCode(error, Code.duplicateKey)) return true;
        throw error;
      }
    }),
    trial("change streams report new collections and indexes", features.definitionEvents, async () => {
      try {
        const pipeline = [{ $changeStream: { showExpandedEvents: true } }];
        const { cursor } = await scratch.command<{ cursor: { id: Long | number } }>({
          aggregate: collection,
          pipeline,
          cursor: { batchSize: 0 },
        });
        await scratch.command({ killCursors: collection, cursors: [Long.fromValue(cursor.id)] });
        return true;
      } catch (error) {
        if (hasCode(error, NEEDS_REPLICA_SET)) return { untried: "Only a replica set has change streams." };
        throw error;
      }
    }),
    untried("createIndexes answers before the build ends", features.backgroundBuilds, "It needs a large collection."),
    untried("code 1 passes", features.transientInternalErrors, "It needs a restart of the service."),
  ];
}
