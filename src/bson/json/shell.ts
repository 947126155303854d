/** The constructors that the mongo shell and mongosh print, such as `ObjectId("…")`. Nothing is evaluated. */
import { encode, type Raw, Type } from "../raw.js";
import type { BsonWriter } from "../writer.js";
import * as wrappers from "./wrappers.js";

type Construct = (writer: BsonWriter, ...values: (Raw | undefined)[]) => number | undefined;

const { decoded, stringOf, textOf, writeBinary } = wrappers;

function binary(encoding: "base64" | "hex"): Construct {
  return (writer, text, subtype) =>
    writeBinary(writer, subtype ? Number(textOf(subtype)) : 0, decoded(stringOf(text), encoding));
}

const regex: Construct = (writer, pattern, flags) =>
  wrappers.writeRegex(writer, stringOf(pattern), flags ? stringOf(flags) : "");

const dbRef: Construct = (writer, $ref, $id, $db) => {
  if ($ref?.type !== Type.string || !$id) return undefined;
  writer.bytes(encode({ $ref, $id, $db }));
  return Type.object;
};

const boolean: Construct = (writer, value) => {
  const isTrue = ["false", "true", "0", "1"].indexOf(textOf(value) ?? "") % 2;
  if (isTrue < 0 || value?.type === Type.string) return undefined;
  writer.byte(isTrue);
  return Type.bool;
};

/** Each with its names and the most arguments that it takes. */
const CONSTRUCTORS: readonly [names: string, most: number, construct: Construct][] = [
  ["ObjectId ObjectID", 1, wrappers.objectId],
  ["ISODate Date", 1, wrappers.date],
  ["NumberInt Int32", 1, wrappers.int],
  ["NumberLong Long", 1, wrappers.long],
  ["NumberDecimal Decimal128", 1, wrappers.decimal],
  ["Double", 1, wrappers.double],
  ["UUID", 1, wrappers.uuid],
  ["BinData", 2, (writer, subtype, text) => binary("base64")(writer, text, subtype)],
  ["HexData", 2, (writer, subtype, text) => binary("hex")(writer, text, subtype)],
  ["Binary.createFromBase64", 2, binary("base64")],
  ["Binary.createFromHexString", 2, binary("hex")],
  ["MD5", 1, (writer, text) => writeBinary(writer, 5, decoded(stringOf(text), "hex"))],
  ["Timestamp", 2, (writer, t, i) => (i ? wrappers.timestamp(writer, t, i) : wrappers.timestampOfParts(writer, t))],
  ["RegExp BSONRegExp", 2, regex],
  ["DBRef Dbref", 3, dbRef],
  ["DBPointer", 2, wrappers.dbPointer],
  ["Code", 2, wrappers.code],
  ["BSONSymbol", 1, wrappers.symbol],
  ["Boolean", 1, boolean],
  ["MinKey", 0, wrappers.minKey],
  ["MaxKey", 0, wrappers.maxKey],
];
const BY_NAME = new Map(
  CONSTRUCTORS.flatMap(([names, most, build]) => names.split(" ").map((name) => [name, { most, build }] as const)),
);

/** Writes `name(...values)` and returns its BSON type, or `undefined` if it is not a valid constructor. */
export function construct(writer: BsonWriter, name: string, values: readonly Raw[]): number | undefined {
  const found = BY_NAME.get(name);
  return found && values.length <= found.most ? found.build(writer, ...values) : undefined;
}
