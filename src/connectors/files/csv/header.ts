/** Turns a header's cells into columns with distinct names, and those into the shape of a document. */
import type { TypePath } from "../../../bson/types/paths.js";
import { typedHeader } from "./layouts.js";

export interface Column {
  name: string;
  /** A type of `source.types`, or `binary(…)`. Absent until it is found from the values. */
  type?: string | undefined;
  /** For the type `date`: what the column's values show about `03/04/2026`. */
  order?: "day first" | "month first" | undefined;
  /** The type was found from all the values, so each of them fits it. */
  isInferred?: boolean;
}

/** One field. Compass writes `a`, `a[0]` and `a.b` side by side for a field whose type varies, so it can have all. */
export interface Field {
  /** With its zero byte. */
  key: Buffer;
  /** The column that holds its value, or -1. */
  column: number;
  items: (Field | undefined)[];
  fields: Field[];
  /** Every column at or below it. */
  columns: number[];
}

/** `renamed` maps the index of each column that had no name, or a repeated one, to its new name. */
export function columnsOf(cells: readonly string[]): { columns: Column[]; renamed: Map<number, string> } {
  const columns: Column[] = cells.map((cell) => typedHeader(cell.trim()));
  const given = new Set(columns.map(({ name }) => name));
  const taken = new Set<string>();
  const suffixes = new Map<string, number>();
  const renamed = new Map<number, string>();
  const keyOf = (name: string): string => JSON.stringify(stepsOf(name, cells.length));
  for (const [index, column] of columns.entries()) {
    if (column.name === "" || taken.has(keyOf(column.name))) {
      const base = column.name || `field${index}`;
      let suffix = suffixes.get(base) ?? 1;
      column.name = base;
      while (given.has(column.name) || taken.has(keyOf(column.name))) column.name = `${base}_${++suffix}`;
      suffixes.set(base, suffix);
      renamed.set(index, column.name);
    }
    taken.add(keyOf(column.name));
  }
  return { columns, renamed };
}

/** `a[0].b` gives "a", 0 and "b". A name such as `No.` or `Avg. price` is not a path. */
export function stepsOf(name: string, width: number): (string | number)[] {
  const parts = name.split(".");
  if (parts.some((part) => part === "" || part !== part.trim()) || /^[\d.]+$/.test(name)) return [name];
  return parts.flatMap((part) => {
    const [, key, brackets = ""] = /^([^[]+)((?:\[(?:0|[1-9]\d*)\])+)$/.exec(part) ?? [];
    const indexes = brackets.match(/\d+/g)?.map(Number) ?? [];
    // An array has a column for each element, so `Sales[2026]` is a name.
    return key === undefined || indexes.some((index) => index >= width) ? [part] : [key, ...indexes];
  });
}

/** The node of `source.types` for a column. */
export function typesOf(name: string, root: TypePath | undefined): TypePath | undefined {
  const steps = name.replace(/\[(\d+)\]/g, ".$1").split(".");
  return steps.reduce(
    (node, step) => (/^\d+$/.test(step) && node !== root ? node?.element(Number(step)) : node?.field(step)),
    root,
  );
}

/** The document's fields, in the order of their first columns. */
export function shapeOf(columns: readonly Column[]): Field[] {
  const paths = columns.map(({ name }, column) => ({ column, steps: stepsOf(name, columns.length) }));
  return fieldOf("", paths, 0).fields;
}

interface Path {
  column: number;
  steps: (string | number)[];
}

function fieldOf(name: string | number, paths: readonly Path[], depth: number): Field {
  const groups = new Map<string | number, Path[]>();
  const columns = paths.map(({ column }) => column);
  const field: Field = { key: Buffer.from(`${name}\0`), column: -1, items: [], fields: [], columns };
  for (const path of paths) {
    const step = path.steps[depth];
    if (step === undefined) field.column = path.column;
    else if (groups.has(step)) groups.get(step)?.push(path);
    else groups.set(step, [path]);
  }
  // mongoexport names elements `a.0` and `a.1`. Other numbers, as in `sales.2026`, are keys.
  const isArray = depth > 0 && [...groups.keys()].every((_, index) => groups.has(`${index}`));
  for (const [step, group] of groups) {
    const child = fieldOf(step, group, depth + 1);
    if (isArray || typeof step === "number") field.items[Number(step)] = child;
    else field.fields.push(child);
  }
  return field;
}
