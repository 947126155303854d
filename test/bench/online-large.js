// Measures the memory of an online job whose small documents grow to the maximum size, all at once.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { scratchFolder, startApp } from "../support/product.js";
import { startServer } from "../support/world.js";
import { reportTarget } from "./measure.js";

const SHAPES = [
  { documents: 48, collections: 8 },
  { documents: 96, collections: 32 },
];
const MAX_MEGABYTES = 450;

export async function benchOnlineLarge() {
  const [source, target] = await Promise.all([
    startServer({ cacheGB: 2, replicaSet: true }),
    startServer({ cacheGB: 2 }),
  ]);
  try {
    for (const { documents, collections } of SHAPES) {
      const megabytes = await peakMegabytes(source, target, documents, collections);
      const what = `${documents} changed documents of 16 MB in ${collections} collections`;
      reportTarget(`${Math.round(megabytes)} MB for ${what} (under ${MAX_MEGABYTES})`, megabytes < MAX_MEGABYTES);
    }
  } finally {
    await Promise.all([source.stop(), target.stop()]);
  }
}

async function peakMegabytes(source, target, documents, collections) {
  const database = `bench${collections}`;
  const [from, to] = [source.db(database), target.db(database)];
  const names = Array.from({ length: collections }, (_, n) => `c${n}`);
  const small = () => Array.from({ length: documents / collections }, (_, _id) => ({ _id }));
  for (const name of names) await from.collection(name).insertMany(small());

  const usage = join(scratchFolder(), "usage");
  const env = { BENCH_USAGE_FILE: usage, NODE_OPTIONS: `--import ${new URL("report-usage.js", import.meta.url)}` };
  const app = await startApp({ SOURCE: source.uri, TARGET: target.uri }, { env });
  try {
    const job = { source: { connection: "SOURCE", database }, target: { connection: "TARGET" }, online: true };
    const id = await app.start(job);
    await app.when(id, ({ sync }) => sync?.verified);
    // Changes that wait for a resume come in one batch, and nothing has told the job how large they are.
    await app.post(`migrations/${id}/pause`);
    await app.settled(id);
    const text = { $concat: Array.from({ length: 1024 }, () => "$$block") };
    const grow = [{ $set: { text: { $let: { vars: { block: "0".repeat(16 * 1024 - 1) }, in: text } } } }];
    for (const name of names) await from.collection(name).updateMany({}, grow);
    await app.post(`migrations/${id}/cutover`);
    assert.equal((await app.settled(id, 600_000)).state, "succeeded");
    const [sourceHash, targetHash] = await Promise.all([from, to].map((db) => db.command({ dbHash: 1 })));
    assert.equal(targetHash.md5, sourceHash.md5, "the target holds other bytes than the source");
  } finally {
    await app.stop();
    await Promise.all([from.dropDatabase(), to.dropDatabase()]);
  }
  return JSON.parse(readFileSync(usage, "utf8")).megabytes;
}
