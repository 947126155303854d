/** Tells the names of fields from users' values that stand in their place, by what the collections really hold. */
import { fields, type Raw, Type } from "../bson/raw.js";
import type { Definition } from "../model/plan.js";
import { HIDDEN, type Query, type Workload } from "../model/workload.js";
import { indexOutlines } from "./index-outline.js";
import { MAX_NAMES } from "./queries/field-names.js";
import { isDoc } from "./queries/json.js";
import { addTo, noTotals } from "./queries/totals.js";

const MAX_DEPTH = 10;
const MAX_ELEMENTS = 10;
const MAX_CHILDREN = 500;
const MAX_PLACES = 100_000;
/** In a shape, the keys directly within these are not fields. */
const STAGES_WITH_OPTIONS = new Set(["$lookup", "$unionWith", "$graphLookup", "$geoNear"]);

/** One place in a collection's documents. */
class Place {
  /** How often it had a value, and how often that was a document. */
  values = 0;
  documents = 0;
  readonly children = new Map<string, Place>();
}

/** The names of all collections count together, since a query may join others or read a view. */
export class KnownNames {
  private readonly roots: Place[] = [];
  private readonly declared = new Set<string>(["_id", "$id", "0"]);
  private places = 0;

  addDefinition(definition: Definition, shardKey: string | undefined): void {
    const paths = [...indexOutlines(definition).flatMap(({ paths }) => paths), ...(shardKey ? [shardKey] : [])];
    for (const name of paths.flatMap((path) => path.split("."))) this.declared.add(name);
  }

  /** Returns what takes the documents of one collection. */
  collector(): (document: Buffer) => void {
    const root = new Place();
    this.roots.push(root);
    return (document) => this.addDocument(root, document, 0);
  }

  /** Hides every other name, and joins the shapes that then look alike. */
  hideOthers(workload: Workload): Workload {
    const known = new Set(this.declared);
    for (const root of this.roots) addNames(root, true, known);
    const hasSamples = this.roots.some(({ documents }) => documents > 0);
    // A sort on a field that no document has yet still needs its index.
    const hide: Hide = (path, sorts) => {
      const parts = path.split(".");
      const at = parts.findIndex((part, index) => !known.has(part) && (index > 0 || (hasSamples && !sorts)));
      return at < 0 ? path : [...parts.slice(0, at), HIDDEN].join(".");
    };
    const queries = new Map<string, Query>();
    for (const query of workload.queries.map((one) => hiddenIn(one, hide))) {
      const key = JSON.stringify({ ...query, ...noTotals() });
      const earlier = queries.get(key);
      if (earlier) addTo(earlier, query);
      else queries.set(key, query);
    }
    return { ...workload, queries: [...queries.values()].sort((a, b) => b.count - a.count) };
  }

  private addDocument(place: Place, document: Buffer, depth: number): void {
    place.documents++;
    for (const [name, value] of fields(document)) {
      let child = place.children.get(name);
      if (!child) {
        if (place.children.size >= MAX_CHILDREN || (depth > 0 && this.places >= MAX_PLACES)) continue;
        child = new Place();
        place.children.set(name, child);
        this.places++;
      }
      child.values++;
      this.addValue(child, value, depth + 1);
    }
  }

  private addValue(place: Place, { type, bytes }: Raw, depth: number): void {
    if (depth >= MAX_DEPTH) return;
    if (type === Type.object) this.addDocument(place, bytes, depth);
    if (type !== Type.array) return;
    for (const [, element] of fields(bytes).slice(0, MAX_ELEMENTS)) this.addValue(place, element, depth + 1);
  }
}

/** The keys of a map are many or do not repeat, whereas most subdocuments have a field, or several among few names. */
function addNames({ children, documents }: Place, isRoot: boolean, known: Set<string>): void {
  for (const [name, child] of children) {
    if (isRoot || child.values * 2 > documents || (child.values > 1 && children.size <= MAX_NAMES)) known.add(name);
    addNames(child, false, known);
  }
}

type Hide = (path: string, sorts: boolean) => string;

function hiddenIn(query: Query, hide: Hide): Query {
  const hideAll = (paths: string[]): string[] => [...new Set(paths.map((path) => hide(path, false)))].sort();
  const parts = Object.entries(query.shape).map(([name, part]) => [
    name,
    name === "key" && typeof part === "string" ? hide(part, false) : withHiddenKeys(part, name, hide),
  ]);
  return {
    ...query,
    shape: Object.fromEntries(parts),
    equality: hideAll(query.equality),
    range: hideAll(query.range),
    sort: query.sort.map(([path, direction]) => [hide(path, true), direction]),
  };
}

/** `within` is the key that the value stands under. */
function withHiddenKeys(value: unknown, within: string, hide: Hide): unknown {
  if (Array.isArray(value)) return value.map((item) => withHiddenKeys(item, within, hide));
  if (!isDoc(value)) return value;
  const sorts = within === "sort" || within === "$sort";
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [
      key.startsWith("$") || STAGES_WITH_OPTIONS.has(within) ? key : hide(key, sorts),
      withHiddenKeys(item, key, hide),
    ]),
  );
}
