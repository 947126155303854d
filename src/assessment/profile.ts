/** Profiles a sample of documents: sizes, RU charges, shard-key candidates, and those that the target would reject. */
import { printableId } from "../bson/extended-json.js";
import { fieldAt, Type } from "../bson/raw.js";
import type { CollectionAssessment, KeyStatistics, Misfits } from "../model/assessment.js";
import type { Sample } from "../model/contracts/source.js";
import { insertCharge, readCharge } from "../model/request-units.js";
import { GOLDEN_RATIO, ShardKeyCounter } from "./shard-keys.js";

export interface Profile extends Pick<CollectionAssessment, "examined" | "tooLarge" | "withoutShardKey"> {
  /** Means over the documents examined. */
  mean?: { bytes: number; insertRu: number; readRu: number };
  /** Every possible shard key, until `withRankedKeys` has picked the best. */
  candidates: KeyStatistics[];
  /** Statistics of the shard key that the collection has or will get. */
  chosen?: KeyStatistics | undefined;
}

interface ProfileOptions {
  shardKey: string | undefined;
  maxDocumentBytes: number;
  /** The expected number of documents, used to spread the shard-key sample evenly over a scan. */
  expected: number;
  /** Gets the documents of that sample too. */
  collect?: ((document: Buffer) => void) | undefined;
}

const MAX_EXAMPLE_IDS = 20;
const KEY_SAMPLE_SIZE = 5000;

export function emptyProfile(): Profile {
  const none = (): Misfits => ({ count: 0, ids: [] });
  return { examined: { method: "none", documents: 0 }, tooLarge: none(), withoutShardKey: none(), candidates: [] };
}

export async function profileOf(
  sample: Sample,
  { shardKey, maxDocumentBytes, expected, collect }: ProfileOptions,
): Promise<Profile> {
  const profile = emptyProfile();
  const keys = new ShardKeyCounter(shardKey);
  const share = sample.method === "scan" ? Math.min(1, KEY_SAMPLE_SIZE / Math.max(expected, 1)) : 1;
  const sums = { bytes: 0, insertRu: 0, readRu: 0 };
  const path = shardKey?.split(".");
  let documents = 0;
  for await (const page of sample.pages) {
    for (const document of page) {
      if ((documents++ * GOLDEN_RATIO) % 1 < share) {
        keys.add(document);
        collect?.(document);
      }
      sums.bytes += document.length;
      if (document.length > maxDocumentBytes) {
        addExample(profile.tooLarge, document);
        continue;
      }
      if (path && (fieldAt(document, path)?.type ?? Type.array) === Type.array)
        addExample(profile.withoutShardKey, document);
      sums.insertRu += insertCharge(document.length);
      sums.readRu += readCharge(document.length);
    }
  }
  const mean = { bytes: sums.bytes / documents, insertRu: sums.insertRu / documents, readRu: sums.readRu / documents };
  const sampled = sample.method !== "scan" || keys.documents < documents;
  return {
    ...profile,
    // A random sample that the server refused has become the first documents by now.
    examined: { method: sample.method, documents },
    ...(documents > 0 && { mean }),
    candidates: keys.all(sampled),
    chosen: keys.chosen(sampled),
  };
}

function addExample(examples: Misfits, document: Buffer): void {
  if (examples.count++ < MAX_EXAMPLE_IDS) examples.ids.push(printableId(document));
}
