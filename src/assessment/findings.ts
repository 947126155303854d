/** The warnings and refusals that follow from a collection's profile: document sizes, shard key and partition size. */
import type { CollectionAssessment, KeyStatistics, Misfits } from "../model/assessment.js";
import type { Failure } from "../model/errors.js";
import { documentsLoss } from "../model/losses.js";
import { PARTITION_BYTES } from "../model/request-units.js";
import type { Warning } from "../model/status.js";
import type { Profile } from "./profile.js";

export interface Findings {
  warnings: Warning[];
  refusals: Failure[];
}

const NEARLY_FULL = 0.75;
const MAX_IDS_SHOWN = 5;

/** With `filtered`, the collection's size is only an upper bound, and no reason to refuse it. */
export function findingsFor(collection: CollectionAssessment, { chosen }: Profile, filtered: boolean): Findings {
  const { namespace, shardKey, examined, tooLarge, withoutShardKey } = collection;
  const metered = collection.throughput !== null;
  const findings: Findings = { warnings: [], refusals: [] };
  const warn = (code: string, message: string): unknown => findings.warnings.push({ code, namespace, message });
  const lose = (code: string, message: string): unknown =>
    findings.warnings.push({ code, namespace, message, loss: documentsLoss(namespace) });
  const refuse = (code: string, message: string): unknown => findings.refusals.push({ code, message });

  if (tooLarge.count > 0) {
    const message = `${describe(collection, tooLarge)} will be rejected for their size, unless the collection is created with EnableMongo16MBDocumentSupport on.`;
    lose("documents_too_large", message);
  }
  if (withoutShardKey.count > 0) {
    const lack = `${describe(collection, withoutShardKey)} lack the shard key "${shardKey}" or have an array there`;
    const best = collection.shardKeyCandidates.map(({ path }) => `"${path}"`).join(", ");
    if (metered && withoutShardKey.count === examined.documents) {
      refuse("shard_key_absent", `${lack}: every one. Check its spelling, or choose from ${best}.`);
    } else lose("shard_key_missing", `${lack}, and will be rejected.`);
  }
  if (chosen?.hot) {
    const message = `One value of the shard key "${shardKey}" holds ${Math.round(chosen.topShare * 100)}% of ${namespace}${chosen.sampled ? `, going by a sample of ${chosen.of}` : ""}. Its partition serves at most 10,000 RU/s and 20 GB, which limits the copy and the application alike.`;
    warn("hot_shard_key", message);
  }
  const fullest = fullestPartitionBytes(collection, chosen);
  if (metered && fullest >= PARTITION_BYTES * NEARLY_FULL) {
    const holder = shardKey ? `One shard-key value of ${namespace}` : `${namespace} has no shard key and`;
    const message = `${holder} would hold about ${(fullest / 1e9).toFixed(1)} GB, where the limit is 20. Give it a shardKey with many values.`;
    if (fullest >= PARTITION_BYTES && !filtered) refuse("partition_too_large", message);
    else warn("partition_nearly_full", message);
  }
  return findings;
}

function describe({ namespace, examined }: CollectionAssessment, { count, ids }: Misfits): string {
  const among = examined.method === "scan" ? "" : ` among the ${examined.documents} examined`;
  const shown = ids.slice(0, MAX_IDS_SHOWN).map((id) => JSON.stringify(id));
  const examples = shown.length > 0 ? ` (_id ${shown.join(", ")}${count > MAX_IDS_SHOWN ? ", …" : ""})` : "";
  return `${count} of the documents in ${namespace}${among}${examples}`;
}

/** Estimated only for a hot key: the share of a rarer value is too uncertain in a sample. */
function fullestPartitionBytes({ bytes, shardKey }: CollectionAssessment, key: KeyStatistics | undefined): number {
  if (!shardKey) return bytes;
  return key?.hot ? bytes * key.topShare : 0;
}
