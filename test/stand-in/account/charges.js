// Prices in request units. The service publishes them at 1 KB and 100 KB; these are the lines through those points.

import { scan, TYPE } from "../wire/bson.js";

export const QUERY_RU = 2.5;
export const LOOKUP_RU = 1;

function line(document, at1KB, at100KB) {
  const kilobytes = Math.max(1, document.bytes.length / 1024);
  return at1KB + ((kilobytes - 1) * (at100KB - at1KB)) / 99;
}

export const readCharge = (document) => line(document, 1, 10);

/** The price of inserting or deleting a document. Replacing it costs twice that. */
export function writeCharge(document, collection, options) {
  let values = 0;
  for (const index of collection.indexes) {
    if (index.isId) continue;
    for (const path of index.paths) values += valuesAt(document, path.split("."));
  }
  return line(document, 5.5, 50) + values * options.ruPerIndexedValue;
}

function valuesAt(value, [name, ...rest]) {
  if (value === undefined) return 0;
  if (name === "$**") return value.isContainer ? leaves(value.bytes, 0) : 1;
  if (value.type === TYPE.array) {
    const path = name === undefined ? [] : [name, ...rest];
    return value.items().reduce((sum, item) => sum + valuesAt(item, path), 0);
  }
  return name === undefined ? 1 : valuesAt(value.get(name), rest);
}

function leaves(bytes, start) {
  let count = 0;
  scan(bytes, start, (type, _nameAt, at) => {
    count += type === TYPE.object || type === TYPE.array ? leaves(bytes, at) : 1;
  });
  return count;
}
