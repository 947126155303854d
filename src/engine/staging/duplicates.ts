/** Finds rows with a duplicate id, which the target would merge silently if their contents were equal. */
import { identityOf } from "../../bson/id-identity.js";
import { idOf, type Raw } from "../../bson/raw.js";
import type { Segment, Stage } from "../../state/stage.js";
import { HashSet, hashesIn } from "./hashes.js";
import { hashesOf, hashSetOf, idsOf } from "./segment.js";

/** Returns the segments with `repeats` set. `check` is first called with the expected total, and may throw. */
export async function markDuplicates(
  stage: Stage,
  segments: readonly Segment[],
  check: (repeats: number) => void,
): Promise<Segment[]> {
  const repeats = (await hashSetOf(stage, segments, "ids")).duplicates();
  check(repeats.length);
  if (repeats.length === 0) return [...segments];

  // Hashes can collide, so compare the ids themselves.
  const candidates = new HashSet(repeats);
  const seen = new Set<string>();
  const marked: Segment[] = [];
  for (const segment of segments) {
    const hashes = hashesIn(await hashesOf(stage, segment, "ids"));
    const indexes = [...hashes.keys()].filter((index) => candidates.has(hashes[index] as bigint));
    const ids = indexes.length > 0 ? await idsOf(stage, segment) : [];
    const duplicateRows = indexes.filter((index) => {
      const before = seen.size;
      return seen.add(identityOf(idOf(ids[index] as Buffer) as Raw)).size === before;
    });
    if (duplicateRows.length > 0) await stage.putList("repeats", segment.name, duplicateRows);
    marked.push({ ...segment, repeats: duplicateRows.length });
  }
  return marked;
}
