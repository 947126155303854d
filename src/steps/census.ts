/**
 * The other half of verification: finds what is on the target and not in the source. Counting the target is enough
 * when the count is that of the documents which were found there; otherwise each of its ids is looked up in the source.
 */
import { printableId } from "../bson/extended-json.js";
import { compareById } from "../bson/pairing.js";
import type { Chore, Contents, Page } from "../job/engine.js";
import { nameOf } from "../job/selection.js";
import type { Findings } from "../store/checkpoint.js";
import type { Outcome } from "./call.js";
import { forEachCollection } from "./chores.js";
import { noFindings, record } from "./findings.js";
import { readAhead } from "./read-ahead.js";
import { DONE, type Slice } from "./slice.js";
import { tallyByCollection } from "./tallies.js";

export type Census = {
  /** Documents on the target. */
  held: number;
  counted: boolean;
  after?: string | undefined;
  extra: number;
  findings: Findings;
};

const PAGE_BYTES = 256 * 1024;

export async function census(slice: Slice): Promise<Outcome> {
  const { verify, mode } = slice.record.job;
  // Appending leaves what the target had, so nothing there is extra.
  if (mode === "append" && verify === "full") return DONE;
  const { source, target } = await slice.ends();
  const plan = await slice.plan();
  const tallies = tallyByCollection(plan, await slice.run.checkpoints("verify", plan));

  return forEachCollection(slice, "census", async (collection, chore, index) => {
    if (collection.source.definition.type === "view") return true;
    const state = Object.assign(chore.state, {
      held: 0,
      counted: false,
      extra: 0,
      findings: noFindings(),
      ...chore.state,
    });
    const copy = target.contents(collection.target);

    state.counted ||= await scan(copy, chore, async ({ documents }) => ({ held: state.held + copy.count(documents) }));
    if (!state.counted) return false;
    const { read = 0, missing = 0, different = 0 } = tallies[index] ?? {};
    if (verify === "count" || (different === 0 && state.held === read - missing)) return true;

    const original = source.contents(collection.source);
    const namespace = nameOf(collection.source);
    return scan(copy, chore, async ({ documents, unfit }) => {
      const matches = await compareById(documents, (ids) => original.lookup(ids));
      // A sharded target can hold an _id twice, under two shard-key values.
      const extras = documents.filter((_, at) => matches[at] === "missing" || unfit.has(at));
      const found = extras.map((document) => ({ namespace, id: printableId(document), kind: "extra" as const }));
      return { extra: state.extra + copy.count(extras), findings: await record(slice.run, state.findings, found) };
    });
  });
}

/** Goes on through the target's ids until they end or time is up. What `visit` returns is kept with the position. */
async function scan(copy: Contents, chore: Chore, visit: (page: Page) => Promise<Partial<Census>>): Promise<boolean> {
  const state = chore.state as Census;
  for await (const page of readAhead(
    copy.read(0, { after: state.after, pageBytes: () => PAGE_BYTES, idsOnly: true }),
  )) {
    Object.assign(state, await visit(page), { after: page.positionAfter(page.documents.length) });
    if (Date.now() >= chore.deadline) return false;
  }
  state.after = undefined;
  return true;
}
