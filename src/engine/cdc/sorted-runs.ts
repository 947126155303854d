/**
 * An external merge sort of keys, which drops duplicates. It holds one page of each run in memory, and merges runs in
 * levels, so that their number grows only with the logarithm of the number written.
 */
import { randomUUID } from "node:crypto";
import pMap from "p-map";
import type { CaptureState, KeyPages, Merge, RunCursor, SortedRun } from "../../state/captured.js";

type Pages = Pick<KeyPages, "read" | "append">;

const PAGE_CHARACTERS = 128 * 1024;
/** This many runs of one level are merged into one of the next. */
const RUNS_PER_MERGE = 8;

function newRun(level: number): SortedRun {
  return { name: randomUUID(), level, pages: 0, keys: 0 };
}

export async function writeRun(pages: Pages, keys: ReadonlySet<string>): Promise<SortedRun> {
  const run = newRun(0);
  let [page, characters]: [string[], number] = [[], 0];
  for (const key of [...keys].sort()) {
    page.push(key);
    characters += key.length;
    if (characters < PAGE_CHARACTERS) continue;
    await pages.append(run, page);
    [page, characters] = [[], 0];
  }
  if (page.length > 0) await pages.append(run, page);
  return run;
}

interface Input {
  run: SortedRun;
  page: number;
  index: number;
  /** The keys of `page`, once it is loaded. */
  keys?: string[] | undefined;
}

/** Reads several runs as one, in ascending order and with each key once. */
export class RunReader {
  private readonly inputs: Input[];

  constructor(
    private readonly pages: Pages,
    runs: readonly SortedRun[],
    cursor: RunCursor = [],
  ) {
    this.inputs = runs.map((run, at) => ({ run, page: cursor[at]?.[0] ?? 0, index: cursor[at]?.[1] ?? 0 }));
  }

  get cursor(): RunCursor {
    return this.inputs.map(({ page, index }) => [page, index]);
  }

  get isDone(): boolean {
    return !this.inputs.some(hasMore);
  }

  /** The next keys, until either limit is reached. */
  async take(maxKeys: number, maxCharacters: number): Promise<string[]> {
    const taken: string[] = [];
    let open: Input[] | undefined;
    for (let characters = 0; taken.length < maxKeys && characters < maxCharacters; ) {
      open ??= await this.load();
      let least: string | undefined;
      for (const input of open) {
        const key = nextKey(input);
        if (least === undefined || key < least) least = key;
      }
      if (least === undefined) break;
      taken.push(least);
      characters += least.length;
      let pageEnded = false;
      for (const input of open) {
        if (nextKey(input) !== least || ++input.index !== input.keys?.length) continue;
        Object.assign(input, { page: input.page + 1, index: 0, keys: undefined });
        pageEnded = true;
      }
      if (pageEnded) open = undefined;
    }
    return taken;
  }

  /** Returns the inputs that have keys left, each with its page loaded. */
  private async load(): Promise<Input[]> {
    const open = this.inputs.filter(hasMore);
    const loadPage = async (input: Input): Promise<void> => {
      input.keys ??= await this.pages.read(input.run, input.page);
    };
    await pMap(open, loadPage, { concurrency: RUNS_PER_MERGE });
    return open;
  }
}

function hasMore({ run, page }: Input): boolean {
  return page < run.pages;
}

function nextKey({ keys, index }: Input): string {
  return keys?.[index] as string;
}

/**
 * Merges runs until none is due or the deadline has passed, and returns the runs that it has replaced. The lowest level
 * goes first, so a merge that takes hours does not let small runs pile up. The caller must save `state`.
 *
 * A page of the output depends only on the inputs, so a duplicate of the activity writes the same page.
 */
export async function mergeRuns(
  pages: Pages,
  state: Pick<CaptureState, "runs" | "merges">,
  deadline: number,
): Promise<SortedRun[]> {
  const replaced: SortedRun[] = [];
  for (let merge = nextMerge(state); merge; merge = nextMerge(state)) {
    const reader = new RunReader(pages, merge.inputs, merge.cursor);
    do {
      await pages.append(merge.output, await reader.take(Number.POSITIVE_INFINITY, PAGE_CHARACTERS));
      merge.cursor = reader.cursor;
    } while (!reader.isDone && Date.now() < deadline);
    if (reader.isDone) {
      state.merges.shift();
      state.runs.push(merge.output);
      replaced.push(...merge.inputs);
    }
    if (Date.now() >= deadline) break;
  }
  return replaced;
}

/** Begins the merges that are due, and puts the one of the lowest level first. */
function nextMerge(state: Pick<CaptureState, "runs" | "merges">): Merge | undefined {
  for (const level of new Set(state.runs.map((run) => run.level))) {
    const inputs = state.runs.filter((run) => run.level === level).slice(0, RUNS_PER_MERGE);
    if (inputs.length < RUNS_PER_MERGE) continue;
    state.runs = state.runs.filter((run) => !inputs.includes(run));
    state.merges.push({ inputs, cursor: [], output: newRun(level + 1) });
  }
  return state.merges.sort((a, b) => a.output.level - b.output.level)[0];
}
