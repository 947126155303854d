/**
 * What a load passes to the next load of its target: the key manifest, and the hashes of the documents that it wrote.
 */
import { idOf, type Raw, splitDocuments } from "../../bson/raw.js";
import type { Page, ReadOptions } from "../../model/contracts/contents.js";
import type { History, KeyManifest } from "../../model/contracts/history.js";
import type { Lineage, Segment, Stage } from "../../state/stage.js";
import { HashSet, hasher, hashesIn } from "./hashes.js";
import { hashesOf, hashSetOf, idsOf } from "./segment.js";

interface Inheritance {
  /** Selects the departed ids to keep from a page: those that an earlier load wrote and this one lacks. */
  selectDeparted(ids: Buffer[]): Promise<Buffer[]>;
  /** The target still holds exactly what the earlier load wrote. */
  trusted: boolean;
}

/** Copies what this load needs from the earlier one, which can then be deleted. */
export async function inherit(
  stage: Stage,
  earlier: Stage | undefined,
  { selectDeparted, trusted }: Inheritance,
): Promise<Lineage> {
  const before = await earlier?.snapshot().load();
  const lineage: Lineage = { departed: [], known: [] };
  if (!earlier || !before) return lineage;

  const [hash, present] = [await hasher(), await hashSetOf(stage, await segmentsOf(stage), "ids")];
  const hashOf = (id: Buffer): bigint => hash.ofId(idOf(id) as Raw);
  const keep = async (ids: Buffer[]): Promise<void> => {
    const departed = await selectDeparted(ids);
    if (departed.length > 0) lineage.departed.push(await stage.put("departed", [Buffer.concat(departed)]));
  };
  // Only the ids that incremental runs added can repeat.
  const seen = new Set<bigint>();
  for (const name of (await earlier.lineage().load())?.added ?? []) {
    const ids = splitDocuments(await earlier.get("departed", name));
    await keep(ids.filter((id) => !present.has(hashOf(id)) && seen.size < seen.add(hashOf(id)).size));
  }
  const hasDeparted = (id: bigint): boolean => !present.has(id) && !seen.has(id);
  for (const page of await idPagesOf(earlier, "all"))
    await keep((await page()).filter((id) => hasDeparted(hashOf(id))));
  for (const segment of trusted ? before.segments : []) {
    lineage.known.push(await stage.put("known", [await hashesOf(earlier, segment, "documents")]));
  }
  return lineage;
}

/** Adds the ids of an incremental run to the manifest of the last full one, so that the next full one can delete them. */
export async function addToManifest(load: Stage, stage: Stage): Promise<void> {
  const blob = load.lineage();
  const lineage = (await blob.load()) ?? { departed: [], known: [] };
  const added = lineage.added ?? [];
  const fresh = (await segmentsOf(stage)).filter(({ name, rows }) => rows > 0 && !added.includes(name));
  for (const segment of fresh) await load.put("departed", [Buffer.concat(await idsOf(stage, segment))], segment.name);
  if (fresh.length > 0) await blob.save({ ...lineage, added: [...added, ...fresh.map(({ name }) => name)] });
}

export function historyOf(stage: Stage, lineage: Lineage): History {
  return {
    departed: { read: (_, options) => readIds(stage, "departed", options) },
    async forgetDeparted() {
      const blob = stage.lineage();
      await blob.load();
      await blob.save({ ...lineage, departed: [] });
    },
    async unchanged() {
      const pages: Buffer[] = [];
      for (const name of lineage.known) pages.push(await stage.get("known", name));
      const [hash, known] = [await hasher(), new HashSet(hashesIn(Buffer.concat(pages)))];
      return (document) => known.has(hash.ofDocument(document));
    },
  };
}

/** `stage` is absent if no load is on record, or while a job is only being assessed. */
export function manifestOf(stage: Stage | undefined, earlier: () => Promise<Stage | undefined>): KeyManifest {
  return {
    isRecorded: async () => (await earlier()) !== undefined,
    async *read(options) {
      if (stage) yield* readIds(stage, "all", options);
    },
  };
}

/** A position is `page:count`: the index of a stored page, and how many of its ids have been processed. */
async function* readIds(
  stage: Stage,
  which: "all" | "departed",
  { after, pageBytes }: ReadOptions,
): AsyncGenerator<Page> {
  const [first = 0, skipped = 0] = after?.split(":").map(Number) ?? [];
  for (const [number, page] of (await idPagesOf(stage, which)).entries()) {
    const ids = number < first ? [] : await page();
    for (let next = number === first ? skipped : 0; next < ids.length; ) {
      const start = next;
      next += Math.ceil(pageBytes() / (ids[start] as Buffer).length);
      yield {
        documents: ids.slice(start, next),
        unfit: new Map(),
        positionAfter: (count) => `${number}:${start + count}`,
      };
    }
  }
}

async function idPagesOf(stage: Stage, which: "all" | "departed"): Promise<(() => Promise<Buffer[]>)[]> {
  const own = which === "all" ? await segmentsOf(stage) : [];
  const departed = (await stage.lineage().load())?.departed ?? [];
  return [
    ...own.map((segment) => () => distinctIdsOf(stage, segment)),
    ...departed.map((name) => async () => splitDocuments(await stage.get("departed", name))),
  ];
}

async function distinctIdsOf(stage: Stage, segment: Segment): Promise<Buffer[]> {
  const ids = await idsOf(stage, segment);
  if (!segment.repeats) return ids;
  const repeats = new Set(await stage.getList("repeats", segment.name));
  return ids.filter((_, index) => !repeats.has(index));
}

async function segmentsOf(stage: Stage): Promise<Segment[]> {
  return (await stage.snapshot().load())?.segments ?? [];
}
