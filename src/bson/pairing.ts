import { idOf, type Raw } from "./raw.js";

/**
 * Finds each document's counterpart by `_id` and reports, in order, whether it has the same bytes.
 * A server also holds ids equal whose bytes differ (1 and 1.0, or "a" and "A" under a collation). Such a counterpart
 * is `different`, and since only the server can say whose it is, the documents left over are then asked for singly.
 */
export async function compareById(
  documents: readonly Buffer[],
  lookup: (ids: readonly Raw[]) => AsyncIterable<Buffer[]>,
): Promise<Match[]> {
  const matches: Match[] = documents.map(() => "missing");
  const ids = documents.map(idOf);
  const places = new Map<string, number[]>();
  ids.forEach((id, index) => {
    if (id) places.get(id.key)?.push(index) ?? places.set(id.key, [index]);
  });

  let strays = false;
  for await (const page of lookup(ids.filter((id) => id !== undefined))) {
    for (const counterpart of page) {
      const found = places.get(idOf(counterpart)?.key ?? "");
      strays ||= found === undefined;
      for (const index of found ?? []) {
        if (matches[index] !== "same") matches[index] = documents[index]?.equals(counterpart) ? "same" : "different";
      }
    }
  }
  if (!strays) return matches;

  for (const [index, id] of ids.entries()) {
    if (!id || matches[index] !== "missing") continue;
    for await (const _ of lookup([id])) matches[index] = "different";
  }
  return matches;
}

export type Match = "same" | "different" | "missing";
