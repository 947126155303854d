// The ARM functions that the template calls and that need no deployment, as Azure Resource Manager documents them.

import { createHash, randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { idOf, SUBSCRIPTION, SUBSCRIPTION_ID, TENANT_ID } from "./subscription.js";

const hash = (parts) => createHash("sha256").update(parts.join("-")).digest("hex");

export const FUNCTIONS = {
  and: (...all) => all.every(Boolean),
  /** Only for a /24, whose first three numbers stay. */
  cidrSubnet: (prefix, bits, index) => prefix.replace(/\.0\/24$/, `.${index * 2 ** (32 - bits)}/${bits}`),
  createArray: (...items) => items,
  createObject: (...flat) => Object.fromEntries(flat.flatMap((key, at) => (at % 2 ? [] : [[key, flat[at + 1]]]))),
  empty: (value) => Object.keys(value ?? "").length === 0,
  environment: () => ({ suffixes: { storage: "core.windows.net" } }),
  equals: isDeepStrictEqual,
  extensionResourceId: (scope, type, ...names) => idOf({ scope, type, name: names.join("/") }),
  fail(message) {
    throw new Error(message);
  },
  filter: (items, keep) => items.filter(keep),
  format: (text, ...values) => text.replace(/\{(\d+)\}/g, (_, at) => values[at]),
  greater: (left, right) => left > right,
  /** Like `uniqueString`, it has the format of Azure's result but uses a different hash. */
  guid: (...parts) => hash(parts).replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "$1-$2-$3-$4-$5"),
  length: (items) => items.length,
  newGuid: randomUUID,
  not: (value) => !value,
  null: () => null,
  or: (...all) => all.some(Boolean),
  replace: (text, old, replacement) => text.replaceAll(old, replacement),
  split: (text, separator) => text.split(separator),
  subscription: () => ({ id: SUBSCRIPTION, subscriptionId: SUBSCRIPTION_ID, tenantId: TENANT_ID }),
  subscriptionResourceId: (type, name) => idOf({ scope: SUBSCRIPTION, type, name }),
  toLower: (text) => text.toLowerCase(),
  toObject: (items, key, value) => Object.fromEntries(items.map((item) => [key(item), value(item)])),
  toUpper: (text) => text.toUpperCase(),
  union: (...all) => (Array.isArray(all[0]) ? [...new Set(all.flat())] : Object.assign({}, ...all)),
  uniqueString: (...parts) => hash(parts).slice(0, 13),
  uriComponent: encodeURIComponent,
};
