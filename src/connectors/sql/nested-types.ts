/** Warns of the types that are lost within JSON, which has only numbers and strings for decimals and times. */
import type { Node } from "jsonc-parser";
import { Type } from "../../bson/raw.js";
import type { TypePath, Types } from "../../bson/types/paths.js";
import { BsonWriter } from "../../bson/writer.js";
import type { Warning } from "../../model/status.js";
import { pagesOf } from "./connection/pages.js";
import type { Server } from "./connection/server.js";
import type { Column, Row } from "./dialect.js";
import { type Relation, select } from "./statements/relation.js";
import { sourceOf, treeOf, typesOf } from "./values/declared.js";
import { json } from "./values/json.js";

const SAMPLE = { rows: 1000, ms: 3_000, characters: 4_000_000 };
const MAX_WARNINGS = 20;
/** Matches jsonb_agg, JSON_ARRAYAGG, FOR JSON and their kin. */
const BUILDS_JSON = /\b(to_jsonb?|\w+_to_json|jsonb?_(\w*agg\w*|build_\w+|object|array))\s*\(|\bfor\s+json\b/i;
/** PostgreSQL's json and jsonb with their arrays, and MySQL's. */
const JSON_TYPES = ["114", "3802", "199", "3807", "json"];
const TEXT_TYPES = ["text", "nvarchar", "ntext"];
const TIME = /^\d{4}-\d\d-\d\d([T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d(:\d\d)?)?)?$/;

/** `namespace` is the source's name, which a loss goes by. */
export async function nestedTypeWarnings(
  server: Server,
  relation: Relation,
  columns: readonly Column[],
  { types, namespace }: { types: Types | undefined; namespace: string },
): Promise<Warning[]> {
  const isBuilt = BUILDS_JSON.test(relation.sql);
  const candidates = columns.filter(({ type }) => JSON_TYPES.includes(type) || (isBuilt && TEXT_TYPES.includes(type)));
  const unused = await unusedPathWarnings(server, relation, columns, types);
  if (candidates.length === 0) return unused;
  const { rows, isWhole } = await sample(server, relation, candidates);
  const losses = new Losses(isBuilt);
  for (const [index, column] of candidates.entries()) {
    const declared = typesOf(column, types);
    const isParsed = declared !== undefined || JSON_TYPES.includes(column.type);
    const values = rows.flatMap((row) => row[index] ?? []);
    for (const value of values) {
      const text = column.type === "199" || column.type === "3807" ? column.codec.json(value) : value;
      const tree = isParsed || /^[[{]/.test(text) ? treeOf(text) : undefined;
      if (tree && isParsed) losses.visit(tree, text, column.name, declared);
      else if (tree)
        losses.add(column.name, "is JSON that the server sends as text, so it arrives as a string", "json");
      if (tree && isParsed && !declared) losses.checkWhole(tree, text, column.name);
    }
    if (isBuilt && !isWhole && !declared && isParsed && !losses.hasAnyIn(column.name)) {
      const effect = "is built as JSON, in which any decimal becomes a double and any time a string";
      losses.found.set(column.name, `${effect}. The first rows show none. Name their paths in source.types.`);
    }
  }
  const lost = [...losses.found].slice(0, MAX_WARNINGS).map(([path, text]) => ({
    code: "nested_type_lost",
    message: `"${path}" ${text}`,
    loss: `type:${namespace}.${path}`,
  }));
  return [...unused, ...lost];
}

/** A path within a column cannot be checked against the catalog, so it is looked for in the first rows. */
async function unusedPathWarnings(
  server: Server,
  relation: Relation,
  columns: readonly Column[],
  types: Types | undefined,
): Promise<Warning[]> {
  const nested = columns.filter((column) => typesOf(column, types)?.children.size);
  if (nested.length === 0) return [];
  const { rows } = await sample(server, relation, nested);
  return nested.flatMap((column, index) => {
    const declared = typesOf(column, types);
    const values = rows.flatMap((row) => row[index] ?? []);
    if (!declared || values.length === 0) return [];
    for (const value of values) markUsed(treeOf(column.codec.json(value)), declared);
    return declared.unused().map((path) => ({
      code: "setting_unused",
      message: `source.types "${path}" is in none of the first rows that were read. Check its spelling.`,
    }));
  });
}

function markUsed(node: Node | undefined, path: TypePath | undefined): void {
  if (!node || !path) return;
  path.isUsed = true;
  if (node.type === "string" && path.children.size > 0) markUsed(treeOf(node.value), path);
  for (const [index, child] of (node.children ?? []).entries()) {
    if (node.type === "array") markUsed(child, path.element(index));
    else markUsed(child.children?.[1], path.field(child.children?.[0]?.value));
  }
}

async function sample(
  server: Server,
  relation: Relation,
  columns: readonly Column[],
): Promise<{ rows: Row[]; isWhole: boolean }> {
  const what = columns.map(({ name }) => `q.${server.dialect.quote(name)}`).join(", ");
  const sql = select(server.dialect, relation, { what, limit: SAMPLE.rows });
  const rows: Row[] = [];
  const isWhole = await server.bestEffort(SAMPLE.ms, async (session) => {
    let characters = 0;
    for await (const page of pagesOf(session, sql)) {
      rows.push(...page);
      for (const value of page.flat()) characters += value?.length ?? 0;
      if (characters > SAMPLE.characters) return false;
    }
    return rows.length < SAMPLE.rows;
  });
  return { rows, isWhole: isWhole ?? false };
}

class Losses {
  /** By path, the rest of a sentence that begins with the path. */
  readonly found = new Map<string, string>();
  private readonly writer = new BsonWriter();

  /** `isBuilt` means that the query makes the JSON from typed values. In stored JSON, 1.5 never was a decimal. */
  constructor(private readonly isBuilt: boolean) {}

  add(path: string, effect: string, type: string, more = ""): void {
    if (this.found.has(path)) return;
    this.found.set(path, `${effect}. To keep the type, add ${JSON.stringify(path)}: "${type}" to source.types${more}.`);
  }

  hasAnyIn(column: string): boolean {
    return [...this.found.keys()].some((path) => path === column || path.startsWith(`${column}.`));
  }

  checkWhole(tree: Node, text: string, path: string): void {
    if (tree.type === "string" || this.typeOf(text) !== Type.string) return;
    const effect = "has JSON that a document cannot hold exactly, such as a number of more than 34 digits";
    this.found.set(path, `${effect}. Such a value arrives whole, as a string. Round the number in source.query.`);
  }

  visit(node: Node, text: string, path: string, declared: TypePath | undefined): void {
    if (declared?.type && declared.type.name !== "json") return;
    for (const [index, child] of (node.children ?? []).entries()) {
      const [key, value] = node.type === "array" ? [undefined, child] : (child.children as [Node, Node]);
      if (key) this.visit(value, text, `${path}.${key.value}`, declared?.field(key.value));
      else this.visit(value, text, path, declared?.element(index));
    }
    if (node.type === "number") {
      const digits = sourceOf(node, text);
      if ((this.isBuilt || /\.\d*0$/.test(digits)) && this.typeOf(digits) === Type.double) {
        const effect = `has numbers within JSON, such as ${digits}, which arrive as doubles, without trailing zeros`;
        this.add(path, effect, "decimal", ', or "double" if they are floats');
      }
    } else if (node.type === "string" && TIME.test(node.value)) {
      const finer = /\.\d{3}0*[1-9]/.test(node.value) ? ", and cut them to milliseconds in source.query" : "";
      this.add(path, `has times within JSON, such as ${node.value}, which arrive as strings`, "date", finer);
    }
  }

  private typeOf(text: string): number {
    this.writer.at = 0;
    return json.bson(this.writer, text);
  }
}
