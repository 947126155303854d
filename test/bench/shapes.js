// Benchmarks other data shapes and network latency against mongodump piped to mongorestore.

import assert from "node:assert/strict";
import { UUID } from "mongodb";
import { fill, orders, seededRandom } from "../support/data.js";
import { compareTools, requireSpeedup, withServers } from "./compare.js";
import { startDelay } from "./delay.js";
import { COLLECTION, cosmoferry, DATABASE, dumpAndRestore } from "./tools.js";

const ROUND_TRIP_MS = 30;

const filled = (count, make) => (database, documents) =>
  fill(database.collection(COLLECTION), Math.ceil(documents * count), make?.());

/** Sizes are in proportion to the main benchmark's number of documents. */
const SHAPES = {
  "100-byte documents": { load: filled(1, smallOrders) },
  "1 MB documents": { load: filled(1 / 1000, () => orders({ bytes: 1_000_000 })), minSpeedup: 1.5 },
  "random UUID ids": { load: filled(1, ordersByUuid) },
  "tiny collections": { load: loadTinyCollections, minSpeedup: 1.5 },
  "latency to the source": { load: filled(1), far: "source" },
  "latency to the target": { load: filled(1), far: "target" },
};

export async function benchShapes({ words, documents, rounds }) {
  const [plain, peer] = [cosmoferry("none"), dumpAndRestore()];
  const chosen = Object.entries(SHAPES).filter(([name]) => words.every((word) => name.includes(word)));
  assert.ok(chosen.length > 0, `No shape's name holds ${words.join(" and ")}.`);
  for (const [name, { load, far, minSpeedup = 1 }] of chosen) {
    console.log(`\n${name}`);
    await withServers(async (servers) => {
      await load(servers.source.db(DATABASE), documents);
      const delay = far && (await startDelay(servers[far].port, ROUND_TRIP_MS));
      const uris = ["source", "target"].map((end) => (end === far ? delay.uri : servers[end].uri));
      const runs = await compareTools(servers, [plain, peer], rounds, uris).finally(() => delay?.stop());
      requireSpeedup(runs, plain, peer, minSpeedup);
    });
  }
}

function smallOrders() {
  const make = orders({ bytes: 0 });
  return (number) => {
    const { _id, customer, placed, cents } = make(number);
    return { _id, number, customer, placed, cents, state: "open" };
  };
}

function ordersByUuid() {
  const [make, random] = [orders(), seededRandom(2)];
  return (number) => ({ ...make(number), _id: new UUID(Uint8Array.from({ length: 16 }, () => random() * 256)) });
}

async function loadTinyCollections(database, documents) {
  const make = orders();
  for (let number = 0; number < documents / 1000; number++) await fill(database.collection(`c${number}`), 10, make);
}
