/** The codec interface, which encodes a value's text as text, JSON or BSON, and the simple codecs. */
import { Type } from "../../../bson/raw.js";
import type { BsonWriter } from "../../../bson/writer.js";
import type { Text } from "../../../model/contracts/feed.js";

export interface Codec {
  text: (value: string) => Text;
  json: (value: string) => string;
  /** Writes the value's bytes and returns its BSON type. */
  bson: (writer: BsonWriter, value: string) => number;
  /** Set if values that do not fit the BSON type fall back to strings. Names that type, for the warning. */
  fallsBackFrom?: "dates" | "numbers" | undefined;
}

/** `name` ends in its null byte. */
export function writeField(writer: BsonWriter, name: Uint8Array, codec: Codec, value: string | null): void {
  const typeAt = writer.at;
  writer.byte(Type.null);
  writer.bytes(name);
  if (value !== null) writer.setByte(typeAt, codec.bson(writer, value));
}

export const identity = (value: string): string => value;

/** The characters that JSON must escape. */
const NEEDS_ESCAPE = /[^ !#-[\]-\ud7ff\ue000-\uffff]/;

export function quoted(value: string): string {
  return NEEDS_ESCAPE.test(value) ? JSON.stringify(value) : `"${value}"`;
}

export function writeString(writer: BsonWriter, value: string): number {
  writer.string(value);
  return Type.string;
}

export const text: Codec = { text: identity, json: quoted, bson: writeString };

const isTrue = (value: string): boolean => value === "t" || value === "1";

export const boolean: Codec = {
  text: (value) => `${isTrue(value)}`,
  json: (value) => `${isTrue(value)}`,
  bson(writer, value) {
    writer.byte(isTrue(value) ? 1 : 0);
    return Type.bool;
  },
};

export const hexBinary: Codec = {
  text: (value) => Buffer.from(value, "hex"),
  json: (value) => `"${Buffer.from(value, "hex").toString("base64")}"`,
  bson(writer, value) {
    writer.binary(0, Buffer.from(value, "hex"));
    return Type.binData;
  },
};

export const uuid: Codec = {
  text: identity,
  json: (value) => `"${value}"`,
  bson(writer, value) {
    writer.binary(4, Buffer.from(value.replaceAll("-", ""), "hex"));
    return Type.binData;
  },
};

/** Wraps a codec so that each value goes through `prepare` first. */
export function converted(prepare: (value: string) => string, codec: Codec): Codec {
  return {
    text: (value) => codec.text(prepare(value)),
    json: (value) => codec.json(prepare(value)),
    bson: (writer, value) => codec.bson(writer, prepare(value)),
    fallsBackFrom: codec.fallsBackFrom,
  };
}
