/** The documents that a job names: rejects and differences. */
import type { Difference, Reject } from "../job/status.js";
import type { Findings } from "../store/checkpoint.js";
import type { Run } from "../store/run.js";

export const EXAMPLES = 10;
/** Differences beyond this many in a lane are counted but not named: by then the collection needs copying again. */
const MOST_DIFFERENCES_NAMED = 100_000;

export function noFindings(): Findings {
  return { head: null, named: 0, examples: [] };
}

/** Writes findings to the ledger. They count once the result is in a checkpoint. */
export async function record(run: Run, before: Findings, found: readonly (Reject | Difference)[]): Promise<Findings> {
  const named = found.filter((item, index) => !("kind" in item) || before.named + index < MOST_DIFFERENCES_NAMED);
  return {
    head: await run.ledger.append(before.head, named),
    named: before.named + named.length,
    examples: [...before.examples, ...named.filter((item) => "kind" in item)].slice(0, EXAMPLES),
  };
}
