/** Hides the parts of a field's path that may be a user's value, as in `votes.alice@example.com`. */
import { HIDDEN } from "../../model/workload.js";

/** Words, with at most one short number, such as `sha256` or `line1Text`. */
const TOP_NAME = /^[\p{L}_][\p{L}_ -]{0,63}(\d{1,3}[\p{L}_]{0,32})?$/u;
/** Stricter, since maps are mostly subdocuments. Codes in capitals, such as `USD`, count as values. */
const NESTED_NAME = /^(0|(?![\p{Lu}_\d]+$)[\p{L}_]{1,40}(\d{1,3}\p{L}{0,20})?)$/u;
const PLAIN_NAME = /^[A-Za-z_]{1,64}$/;
/** A subdocument that is queried by more names than this is taken for a map. */
export const MAX_NAMES = 20;
const MAX_PARENTS = 5_000;

/** Cuts a path at the first part that does not look like a programmer's name. */
export function visiblePath(path: string): string {
  if (PLAIN_NAME.test(path)) return path;
  const parts = path.split(".");
  // An address has dots of its own, and so may start in any part after the first.
  const address = path.includes("@") ? Math.min(1, parts.length - 2) : parts.length;
  const at = parts.findIndex(
    (part, index) => index >= address || !((index === 0 ? TOP_NAME : NESTED_NAME).test(part) || part === "$id"),
  );
  return at < 0 ? path : [...parts.slice(0, at), HIDDEN].join(".");
}

export const isHidden = (path: string): boolean => path.endsWith(HIDDEN);

/** Finds the subdocuments that are maps, from how many different names the filters use in them. */
export class FieldNames {
  private readonly children = new Map<string, Set<string>>();

  /** The path as it may be shown, by what has been seen so far. */
  visible(namespace: string, path: string): string {
    const shown = visiblePath(path);
    for (let dot = shown.indexOf("."); dot >= 0; ) {
      const next = shown.indexOf(".", dot + 1);
      const parent = shown.slice(0, dot);
      if (this.isMap(`${namespace} ${parent}`, shown.slice(dot + 1, next < 0 ? undefined : next))) {
        return `${parent}.${HIDDEN}`;
      }
      dot = next;
    }
    return shown;
  }

  private isMap(parent: string, child: string): boolean {
    const known = this.children.get(parent);
    if (!known && this.children.size >= MAX_PARENTS) return true;
    const names = known ?? new Set<string>();
    if (!known) this.children.set(parent, names);
    if (names.size <= MAX_NAMES) names.add(child);
    return names.size > MAX_NAMES;
  }
}
