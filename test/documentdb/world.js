import assert from "node:assert/strict";
import { after, beforeEach } from "node:test";
import { MongoClient } from "mongodb";
import { DEFAULTS } from "../stand-in/options.js";
import { useCosmos } from "../support/cosmos.js";
import { jobsOn } from "../support/world.js";

const SWITCHES = [
  "refusedCollectionOptions",
  "ignoredCollectionOptions",
  "refusedIndexOptions",
  "ignoredIndexOptions",
  "textIndexes",
  "enableSharding",
  "listsStorageEngine",
  "restartingFor",
  "countRows",
];

export const world = useCosmos();

let client;
beforeEach(() => world.vCore.configure(Object.fromEntries(SWITCHES.map((name) => [name, DEFAULTS[name]]))));
after(() => client?.close());

/** A new database: `from` on MongoDB, `to` through the DocumentDB stand-in, and `stored` in the mongod behind that. */
export function fresh() {
  const { name, from, stored } = world.fresh();
  client ??= new MongoClient(world.vCore.uri);
  return { name, from, stored, to: client.db(name), admin: client.db("admin"), job: jobsOn(name, "VCORE") };
}

export function lossesOf({ warnings }) {
  return warnings.flatMap(({ loss }) => loss ?? []).sort();
}

export async function planOf(job) {
  const { status, body } = await world.app.post("plans", job);
  assert.equal(status, 200, JSON.stringify(body));
  return body;
}
