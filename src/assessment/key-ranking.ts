/** Ranks a collection's possible shard keys by what each would do to the application, and gives the reasons. */
import type { KeyStatistics } from "../model/assessment.js";
import type { Dataset } from "../model/plan.js";
import { counted, number, percent } from "../model/replies/wording.js";
import { PARTITION_BYTES } from "../model/request-units.js";
import { type IndexOutline, indexOutlines } from "./index-outline.js";
import type { Profile } from "./profile.js";
import type { KeyFit } from "./queries/verdicts.js";

/** How the application's operations on one collection would fare with a field as its shard key. */
export type KeyUsage = (path: string) => KeyFit;

const MAX_CANDIDATES = 5;
/** What each finding adds to a key's score, or takes from it. A share weighs in proportion. */
const WEIGHTS = {
  onOnePartitionShare: 3,
  failingWritesShare: -0.5,
  leadsAnIndex: 0.4,
  topShare: -2,
  hot: -3,
  overflows: -10,
  pilesWrites: -1.5,
  ascending: -0.3,
  fractional: -0.5,
  breaksUnique: -0.4,
};

/** The profile with its best few candidates, and the chosen key after them if it is not among them. */
export function withRankedKeys(profile: Profile, dataset: Dataset, usage: KeyUsage | undefined): Profile {
  const indexes = indexOutlines(dataset.definition);
  const weigh = (key: KeyStatistics) => weighed(key, dataset.bytes, indexes, usage);
  const candidates = profile.candidates
    .map(weigh)
    .sort((a, b) => b.score - a.score || b.key.distinct - a.key.distinct)
    .slice(0, MAX_CANDIDATES)
    .map(({ key }) => key);
  const { chosen } = profile;
  if (chosen && !candidates.some(({ path }) => path === chosen.path)) candidates.push(weigh(chosen).key);
  return { ...profile, candidates };
}

function weighed(
  key: KeyStatistics,
  bytes: number,
  indexes: readonly IndexOutline[],
  usage: KeyUsage | undefined,
): { key: KeyStatistics; score: number } {
  const { path, topShare, hot, distinct, of } = key;
  const reasons: string[] = [];
  let score = WEIGHTS.topShare * topShare;
  const note = (weight: number, reason: string): void => {
    score += weight;
    reasons.push(reason);
  };

  const use = usage?.(path);
  const onOnePartition = use?.singlePartitionShare ?? null;
  if (use && onOnePartition !== null) {
    note(
      WEIGHTS.onOnePartitionShare * onOnePartition,
      `${percent(onOnePartition)} of the queries seen stay on one partition.`,
    );
    if (use.writesWithoutKey > 0) {
      const weight = (WEIGHTS.failingWritesShare * use.writesWithoutKey) / use.operations;
      note(weight, `${counted(use.writesWithoutKey, "write")} lacked it in the filter, which Cosmos DB can refuse.`);
    }
  } else if (indexes.some(({ paths, unique }) => paths[0] === path && (!unique || paths.length > 1))) {
    note(WEIGHTS.leadsAnIndex, "An index starts with it, so queries probably filter on it.");
  }

  if (hot) note(WEIGHTS.hot, `One value holds ${percent(topShare)} of the documents.`);
  // A value that a sample holds only a few times may be far rarer in the collection.
  const largestValueBytes = !key.sampled || topShare * of >= 10 ? Math.round(bytes * topShare) : null;
  if (largestValueBytes !== null && largestValueBytes >= PARTITION_BYTES / 2) {
    const weight = WEIGHTS.overflows * Math.min(1, largestValueBytes / PARTITION_BYTES) ** 2;
    note(weight, `One value would hold about ${number(largestValueBytes / 1e9)} GB, where the limit is 20.`);
  }
  // Keys are hashed, so values that rise are spread, unless the writes of one period share a value.
  const pilesWrites = key.ascending === true && distinct < of / 2;
  if (pilesWrites) note(WEIGHTS.pilesWrites, "New documents share its latest value, so writes pile on one partition.");
  else if (key.ascending && path !== "_id") {
    note(WEIGHTS.ascending, "It rises with time: writes with one value meet, and a range reads every partition.");
  }
  if (key.fractional) note(WEIGHTS.fractional, "It looks like an amount, which may change and is rarely looked up.");

  const breaksUnique = indexes.filter(({ unique, paths }) => unique && !paths.includes(path)).map(({ name }) => name);
  for (const name of breaksUnique) note(WEIGHTS.breaksUnique, `The index "${name}" would no longer be unique.`);
  const breaksTransactions = use?.inTransactions ?? 0;
  if (breaksTransactions > 0) {
    note(0, `Like any key, it breaks ${counted(breaksTransactions, "operation")} in transactions on Cosmos DB.`);
  }
  const findings = { onOnePartition, largestValueBytes, pilesWrites, breaksUnique, breaksTransactions, reasons };
  return {
    key: {
      ...key,
      ...findings,
      writesWithoutKey: use?.operations ? use.writesWithoutKey : null,
    },
    score,
  };
}
