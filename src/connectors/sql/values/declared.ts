/** Applies `source.types` to a source's columns, and to the paths within their JSON and arrays. */
import { type Node, parseTree } from "jsonc-parser";
import { Type } from "../../../bson/raw.js";
import { misfit } from "../../../bson/types/declared.js";
import { TypePath, type Types } from "../../../bson/types/paths.js";
import type { BsonWriter } from "../../../bson/writer.js";
import { UnfitRow } from "../../../model/contracts/feed.js";
import { Refusal } from "../../../model/errors.js";
import { suggestion } from "../../../model/nearest.js";
import type { Column } from "../dialect.js";
import { json } from "./json.js";
import { LONE_SURROGATE } from "./unicode.js";

/** The columns, with codecs that write the declared types. Refuses a path that starts at no column. */
export function withDeclaredTypes(columns: readonly Column[], types: Types | undefined): readonly Column[] {
  const names = columns.map(({ name }) => name);
  for (const path of Object.keys(types ?? {})) {
    if (names.some((name) => path === name || path.startsWith(`${name}.`) || path.startsWith(`${name}[`))) continue;
    const hint = suggestion(path.split(".")[0] ?? path, names);
    throw new Refusal("invalid_job", `source.types "${path}" does not start with a column of the source.${hint}`);
  }
  return columns.map((column) => {
    const path = typesOf(column, types);
    if (!path) return column;
    const bson = (writer: BsonWriter, value: string): number => writeJson(writer, column.codec.json(value), path);
    return { ...column, codec: { ...column.codec, bson, fallsBackFrom: undefined } };
  });
}

export function typesOf({ name }: Column, types: Types | undefined): TypePath | undefined {
  return name.split(".").reduce<TypePath | undefined>((path, part) => path?.field(part), TypePath.of(types));
}

/** `undefined` for text that is not JSON, or is nested too deeply to follow. */
export function treeOf(text: string): Node | undefined {
  try {
    JSON.parse(text);
    return parseTree(text);
  } catch {
    return undefined;
  }
}

/** A node as it was written, which for a number is the only form with every digit. */
export function sourceOf({ offset, length }: Node, text: string): string {
  return text.slice(offset, offset + length);
}

function writeJson(writer: BsonWriter, text: string, path: TypePath): number {
  const tree = treeOf(text);
  if (!tree) throw new UnfitRow(misfit(path.path, text, { spec: "json", name: "json" }));
  return write(writer, tree, text, path);
}

function write(writer: BsonWriter, node: Node, text: string, path: TypePath | undefined): number {
  if (!path || node.type === "null") return json.bson(writer, sourceOf(node, text));
  const { type } = path;
  const isJson = type === undefined || type.name === "json";
  if (node.type === "array" || (node.type === "object" && isJson)) return writeMembers(writer, node, text, path);

  const string: string | undefined = node.type === "string" ? node.value : undefined;
  if (isJson) {
    // SQL Server keeps JSON as text, and so may any server within JSON.
    const holdsJson = string !== undefined && (type !== undefined || /^\s*[[{]/.test(string));
    if (!holdsJson) return json.bson(writer, sourceOf(node, text));
    return /^\s*[[{]/.test(string) || !treeOf(string) ? writeJson(writer, string, path) : json.bson(writer, string);
  }
  const value = string ?? sourceOf(node, text);
  const convert = node.type === "number" ? type.fromNumber : type.fromText;
  const written = LONE_SURROGATE.test(value) ? undefined : convert(writer, value);
  if (written === undefined) throw new UnfitRow(misfit(path.path, value, type));
  return written;
}

function writeMembers(writer: BsonWriter, node: Node, text: string, path: TypePath): number {
  const isArray = node.type === "array";
  const start = writer.open();
  const names = new Set<string>();
  for (const [index, child] of (node.children ?? []).entries()) {
    const [key, value] = isArray ? [undefined, child] : (child.children as [Node, Node]);
    const name: string = key?.value ?? `${index}`;
    if (names.has(name) || name.includes("\0") || LONE_SURROGATE.test(name)) {
      throw new UnfitRow(`"${path.path}" has a key that is repeated, or that a document cannot hold`);
    }
    if (key) names.add(name);
    const typeAt = writer.at;
    writer.byte(0);
    writer.cstring(name);
    const inner = isArray ? elementOf(path, index, value) : path.field(name);
    writer.setByte(typeAt, write(writer, value, text, inner));
  }
  writer.close(start);
  return isArray ? Type.array : Type.object;
}

/** The type json is that of the whole array: the strings in it stay strings. */
function elementOf(path: TypePath, index: number, element: Node): TypePath | undefined {
  const inner = path.element(index);
  return inner === path && element.type === "string" && (path.type?.name ?? "json") === "json" ? undefined : inner;
}
