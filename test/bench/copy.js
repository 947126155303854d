// Whole commands, in turns, between two mongod servers on this machine.

import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { fill } from "../support/data.js";
import { startServer } from "../support/world.js";
import { measure, median, summary, verdict } from "./measure.js";

const BARE_PIPE = fileURLToPath(new URL("bare-pipe.js", import.meta.url));

export async function benchCopy({ documents, rounds }) {
  const [source, target] = await Promise.all([startServer({ cacheGB: 3 }), startServer({ cacheGB: 3 })]);
  const hashOf = async (server, name) => (await server.db("bench").command({ dbHash: 1, collections: [name] })).md5;
  const copy = (name, verify) => [
    "copy",
    source.uri,
    target.uri,
    "--database",
    "bench",
    "--collection",
    name,
    "--verify",
    verify,
  ];
  const contestants = {
    "bare pipe": ["orders", [source.uri, target.uri, "bench", "orders"], BARE_PIPE],
    "cosmoferry --verify none": ["orders", copy("orders", "none")],
    "cosmoferry --verify full": ["orders", copy("orders", "full")],
    "cosmoferry, ten documents": ["ten", copy("ten", "full")],
  };

  try {
    await fill(source.db("bench").collection("orders"), documents);
    await fill(source.db("bench").collection("ten"), 10);
    const { avgObjSize } = await source.db("bench").command({ collStats: "orders" });
    console.log(`${documents} documents of ${avgObjSize} bytes, ${rounds} rounds`);
    const hashes = { orders: await hashOf(source, "orders"), ten: await hashOf(source, "ten") };

    const runs = Object.fromEntries(Object.keys(contestants).map((name) => [name, []]));
    for (let round = 0; round < rounds; round++) {
      for (const [name, [collection, args, script]] of Object.entries(contestants)) {
        await target.db("bench").dropDatabase();
        // Nobody pays for flushing what the one before left unwritten.
        for (const server of [source, target]) await server.db("admin").command({ fsync: 1 });
        runs[name].push(await measure(args, script));
        assert.equal(
          await hashOf(target, collection),
          hashes[collection],
          `${name} left other bytes than the source's`,
        );
      }
    }

    console.table(Object.fromEntries(Object.entries(runs).map(([name, results]) => [name, summary(results)])));
    const [bare, plain, , ten] = Object.values(runs).map((results) => median(results.map((run) => run.seconds)));
    const megabytes = summary(runs["cosmoferry --verify none"])["peak MB"];
    verdict(`${(plain / bare).toFixed(2)} times as long as the bare pipe (at most 1.4)`, plain / bare <= 1.4);
    verdict(`${megabytes} MB for all processes (under 600)`, megabytes < 600);
    verdict(`${ten.toFixed(1)} s for ten documents (under 4)`, ten < 4);
  } finally {
    await Promise.all([source.stop(), target.stop()]);
  }
}
