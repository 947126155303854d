// Reads bytes in memory with the text formats, as the files connector does, in chunks of chosen sizes.

import assert from "node:assert/strict";
import { BSON } from "mongodb";
import { csv } from "../../dist/connectors/files/csv/index.js";
import { json } from "../../dist/connectors/files/json/index.js";

export function inputOf(content, sizes = [65_536]) {
  const bytes = Buffer.from(content);
  return {
    name: "data",
    async *chunks(offset) {
      for (let at = offset, index = 0; at < bytes.length; index++) {
        const chunk = bytes.subarray(at, at + sizes[index % sizes.length]);
        at += chunk.length;
        yield chunk;
      }
    },
  };
}

function writeId(into, at, offset) {
  into.fill(0xee, at, at + 8).writeUInt32BE(offset, at + 8);
}

/** Scans with a deadline that has passed, so that a scan goes through JSON after every chunk. */
export async function open(content, { types, sizes } = {}) {
  const input = inputOf(content, sizes);
  const format = [json, csv].find((candidate) => candidate.detect(Buffer.from(content).subarray(0, 65_536)));
  if (!format) return undefined;
  let scan = {};
  do {
    const options = { source: { types }, progress: scan.progress, deadline: 0, preview: false };
    scan = JSON.parse(JSON.stringify(await format.scan(input, options)));
  } while (!scan.schema);
  const rowsOf = async (from = scan.start, to = undefined, idsOnly = false) => {
    const rows = [];
    for await (const batch of format.read(input, scan.schema, { from, to, writeId, idsOnly })) rows.push(...batch.rows);
    return rows;
  };
  return { ...scan, format, input, rowsOf };
}

/** `documents` are canonical Extended JSON, without the ids that were added. `bad` are "line: reason". */
export async function read(content, options) {
  const file = await open(content, options);
  const rows = await file.rowsOf();
  return {
    rows,
    warnings: file.warnings.map(({ code, message }) => `${code}: ${message}`),
    documents: rows.filter((row) => row.document).map(({ document }) => canonical(document)),
    bad: rows.filter((row) => row.bad).map(({ line, bad }) => `${line}: ${bad.reason}`),
  };
}

function canonical(document) {
  const value = BSON.EJSON.serialize(BSON.deserialize(document, { promoteValues: false, bsonRegExp: true }), {
    relaxed: false,
  });
  if (value._id?.$oid?.startsWith("eeeeeeee")) delete value._id;
  return value;
}

export function assertMatches(texts, patterns) {
  assert.equal(texts.length, patterns.length, texts.join("\n"));
  for (const [index, pattern] of patterns.entries()) assert.match(texts[index], pattern);
}

export const int = (value) => ({ $numberInt: `${value}` });
export const long = (value) => ({ $numberLong: `${value}` });
export const double = (value) => ({ $numberDouble: `${value}` });
export const decimal = (value) => ({ $numberDecimal: value });
export const date = (iso) => ({ $date: long(Date.parse(iso)) });
export const binary = (base64, subType) => ({ $binary: { base64, subType } });
export const HEX = "507f1f77bcf86cd799439011";
