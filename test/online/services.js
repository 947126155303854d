// Stand-ins for managed services in front of one replica set, and the steps that their tests share.

import assert from "node:assert/strict";
import { after, before } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { MongoClient } from "mongodb";
import { startApp, until } from "../support/product.js";
import { useWorld } from "../support/world.js";
import { all, keepWriting, numbered, onlineSteps } from "./world.js";

/** `starters` has a function for each connection's name, which starts its stand-in in front of the given server. */
export function useServices(starters, env) {
  const world = useWorld({ app: false, source: { replicaSet: true } });
  world.services = {};
  before(async () => {
    await until(() => world.connections, "the servers");
    for (const [name, start] of Object.entries(starters)) {
      world.services[name] = await start(world.source.uri);
      world.connections[name] = world.services[name].uri;
    }
    world.app = await startApp(world.connections, { env });
  });
  after(() => Promise.all(Object.values(world.services).map((service) => service.stop())));
  return onlineSteps(world);
}

export async function modifyChangeStreams({ uri }, database, collection = "", enable = true) {
  const client = new MongoClient(uri);
  await client.db("admin").command({ modifyChangeStreams: 1, database, collection, enable });
  await client.close();
}

/**
 * Runs an online job through writes during the copy, a pause, a new collection and a cutover that a writer calls off,
 * while another database is written throughout. Without verification, only the stream can bring the changes.
 */
export async function assertFollows(world, connection, { name, from, to, job }) {
  const source = from.collection("c");
  await source.insertMany(numbered(20, () => ({ n: 0 })));
  const update = (n) => source.updateOne({ _id: n % 10 }, { $inc: { n: 1 } }).then(() => sleep(50));
  const neighbour = world.source.db(`${name}_other`).collection("c");
  const stopNeighbour = keepWriting(() => neighbour.insertOne({}).then(() => sleep(50)));
  let stopWriter = keepWriting(update);
  try {
    const id = await world.syncing(job({ source: { connection }, verify: "none" }));
    await world.app.post(`migrations/${id}/cutover`);
    await world.when(id, ({ warnings }) => warnings.some(({ code }) => code === "source_still_written"));
    await stopWriter();
    stopWriter = undefined;

    await world.pause(id);
    await source.deleteOne({ _id: 15 });
    await source.replaceOne({ _id: 16 }, { replaced: true });
    await from.collection("late").insertMany(numbered(3));
    await world.app.post(`migrations/${id}/resume`);
    await world.when(id, ({ sync }) => sync?.ready);
    await source.updateOne({ _id: 17 }, { $set: { last: true } });
    const status = await world.cutOver(id);
    for (const one of ["c", "late"]) assert.deepEqual(await all(to.collection(one)), await all(from.collection(one)));
    const collections = await from.listCollections().toArray();
    assert.deepEqual(collections.map((one) => one.name).sort(), ["c", "late"]);
    return status;
  } finally {
    await Promise.all([stopNeighbour(), stopWriter?.()]);
  }
}
