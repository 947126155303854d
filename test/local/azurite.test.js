import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import {
  appendFileSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { open } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { startAzurite } from "../../dist/local/azurite.js";
import { send, tempDir, until } from "./fixtures/support.js";
import { containerOf, readAll } from "./fixtures/workload.js";

const REPEATABLE = { metadata: { repeatable: "true" } };

const probe = await open(process.execPath);
const FileHandle = Object.getPrototypeOf(probe);
await probe.close();

async function openStore(t, dir = tempDir()) {
  const azurite = await startAzurite(dir);
  t.after(azurite.stop);
  const container = containerOf(azurite);
  await container.createIfNotExists();
  return {
    ...azurite,
    dir,
    container,
    journal: join(dir, "blob-storage", "journal"),
    contents: join(dir, "blob-storage", "contents"),
    put: (name, data, options) => container.getBlockBlobClient(name).uploadData(Buffer.from(data), options),
    get: async (name) => text((await container.getBlobClient(name).download()).readableStreamBody),
    async reopen() {
      await azurite.stop();
      return openStore(t, dir);
    },
  };
}

test("every kind of write survives a restart", async (t) => {
  const store = await openStore(t);
  const { container } = store;
  const [small, large] = [randomBytes(8192), randomBytes(300_000)];
  await store.put("empty", "");
  await store.put("smäll/名", small);
  await store.put("large", large);
  await container.getBlockBlobClient("blocks").uploadData(large, { maxSingleShotSize: 1, blockSize: 99_000 });
  const log = container.getAppendBlobClient("log");
  await log.create();
  for (const line of ["one,", "two"]) await log.appendBlock(line, line.length);
  await store.put("deleted", "x");
  await container.deleteBlob("deleted");
  const { etag } = await container.getBlobClient("large").setMetadata({ colour: "blue" });
  await container.getBlobClient("empty").getBlobLeaseClient().acquireLease(60);
  const doomed = containerOf(store, "doomed");
  await doomed.create();
  await doomed.uploadBlockBlob("inside", "x", 1);
  await doomed.delete();
  await store.put("last", "checkpoint", REPEATABLE);

  // The first reopening replays the commits, the second reads the snapshot.
  let reopened = store;
  for (let round = 0; round < 2; round++) {
    reopened = await reopened.reopen();
    assert.deepEqual(Object.fromEntries(await readAll(reopened.container)), {
      blocks: large,
      empty: Buffer.alloc(0),
      large,
      last: Buffer.from("checkpoint"),
      log: Buffer.from("one,two"),
      "smäll/名": small,
    });
    const properties = await reopened.container.getBlobClient("large").getProperties();
    assert.deepEqual([properties.etag, properties.metadata], [etag, { colour: "blue" }]);
    await assert.rejects(reopened.put("empty", "x"), { code: "LeaseIdMissing" });
    const range = await reopened.container.getBlobClient("blocks").downloadToBuffer(98_990, 200_000);
    assert.deepEqual(range, large.subarray(98_990, 298_990));
  }
  assert.equal((await containerOf(reopened, "doomed").createIfNotExists()).succeeded, true);
  assert.equal((await readAll(containerOf(reopened, "doomed"))).size, 0);
});

test("of racing conditional writes exactly one wins", async (t) => {
  const store = await openStore(t);
  async function race(name, size, options) {
    const bodies = Array.from({ length: 12 }, (_, i) => String(i).padEnd(size));
    const results = await Promise.allSettled(bodies.map((body) => store.put(name, body, options)));
    const winners = bodies.filter((_, i) => results[i].status === "fulfilled");
    assert.deepEqual(winners, [await store.get(name)]);
    for (const { reason } of results) assert.ok(!reason || [409, 412].includes(reason.statusCode), reason);
    return results.find((result) => result.value).value.etag;
  }
  for (const size of [10, 20_000]) {
    let ifMatch = await race(`blob-${size}`, size, { conditions: { ifNoneMatch: "*" } });
    for (const extra of [{}, REPEATABLE, {}, REPEATABLE]) {
      ifMatch = await race(`blob-${size}`, size, { conditions: { ifMatch }, ...extra });
    }
  }
});

test("ETags differ even when the clock and Math.random repeat", async (t) => {
  const store = await openStore(t);
  t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
  t.mock.method(Math, "random", () => 0.5);
  assert.notEqual((await store.put("blob", "same")).etag, (await store.put("blob", "same")).etag);
});

test("no reply tells of a write before it is on disk, unless the write is repeatable", async (t) => {
  const store = await openStore(t);
  let finishSync;
  const slowDisk = new Promise((resolve) => {
    finishSync = resolve;
  });
  const sync = t.mock.method(FileHandle, "datasync", () => slowDisk);
  const answered = [];
  try {
    await store.put("checkpoint", "1", REPEATABLE);
    await until(() => sync.mock.callCount() === 1);
    assert.match(readFileSync(store.journal, "utf8"), /"checkpoint"/);
    assert.equal(await store.get("checkpoint"), "1");

    const create = () => store.put("job", "x", { conditions: { ifNoneMatch: "*" } });
    const requests = [create(), create()].map((write) => write.catch(() => {}).then(() => answered.push("write")));
    await sleep(200);
    assert.deepEqual(answered, []);
    finishSync();
    await Promise.all(requests);
    assert.equal(answered.length, 2);
  } finally {
    finishSync();
  }
});

test("a read does not reveal a durable write that is still on its way to disk", async (t) => {
  const store = await openStore(t);
  let synced = false;
  const sync = t.mock.method(FileHandle, "datasync", async () => {
    await sleep(200);
    synced = true;
  });
  const write = store.put("job", "x");
  await until(() => sync.mock.callCount() === 1);
  assert.deepEqual([await store.get("job"), synced], ["x", true]);
  await write;
});

test("a full disk fails writes, and saving recovers when there is room again", async (t) => {
  const store = await openStore(t);
  await store.put("before", "1");
  const full = () => Promise.reject(Object.assign(new Error("full"), { code: "ENOSPC", syscall: "write" }));
  t.mock.method(FileHandle, "appendFile", async (line) => {
    appendFileSync(store.journal, line.slice(0, 50));
    await full();
  });
  t.mock.method(FileHandle, "datasync", full);
  await assert.rejects(store.put("during", "2"), { statusCode: 500, message: /ENOSPC/ });
  await assert.rejects(store.put("during", "2", REPEATABLE), { statusCode: 500 });
  await assert.rejects(store.put("large", randomBytes(100_000)));
  t.mock.restoreAll();
  await store.put("after", "3");
  const reopened = await store.reopen();
  assert.deepEqual([await reopened.get("before"), await reopened.get("after")], ["1", "3"]);
});

test("a torn last commit is dropped, wherever it was cut", async (t) => {
  const store = await openStore(t);
  await store.put("kept", "1");
  const start = statSync(store.journal).size;
  await store.put("torn", "2");
  await store.stop();
  const whole = readFileSync(store.journal);
  for (const end of [start + 1, start + 17, start + 200, whole.length - 1]) {
    writeFileSync(store.journal, whole.subarray(0, end));
    const cut = await openStore(t, store.dir);
    await cut.put("next", "3");
    const reopened = await cut.reopen();
    assert.deepEqual([...(await readAll(reopened.container)).keys()], ["kept", "next"]);
    await reopened.stop();
  }
});

const edit = (path, from, to) => writeFileSync(path, readFileSync(path, "utf8").replace(from, to));
const damages = {
  "a changed snapshot": ({ journal }) => edit(journal, '"large"', '"larGe"'),
  "a changed commit": ({ journal }) => edit(journal, '"first"', '"firSt"'),
  "a snapshot cut short": ({ journal }) => truncateSync(journal, 200),
  "an empty journal": ({ journal }) => truncateSync(journal, 0),
  "a missing journal": ({ journal }) => rmSync(journal),
  "missing content": ({ contents }) => rmSync(contents, { recursive: true }),
  "content cut short": ({ contents }) => truncateSync(join(contents, readdirSync(contents)[0]), 5),
};
for (const [name, damage] of Object.entries(damages)) {
  test(`${name} is reported, never taken for a folder with fewer blobs`, async (t) => {
    let store = await openStore(t);
    await store.put("large", randomBytes(50_000));
    store = await store.reopen();
    await store.put("first", "1");
    await store.put("second", "2");
    await store.stop();
    damage(store);
    // Twice, because a failed start must neither keep the lock nor write over the evidence.
    for (let attempt = 0; attempt < 2; attempt++) {
      await assert.rejects(startAzurite(store.dir), { name: "LocalStartError", message: /cannot be read.*--state/ });
    }
  });
}

test("rewriting a blob does not grow the folder without bound", async (t) => {
  t.mock.timers.enable({ apis: ["setInterval"] });
  const store = await openStore(t);
  // Each of these takes 48 KB as JSON.
  const awkward = "\0".repeat(8000);
  for (let i = 0; i < 100; i++) await store.put("small", awkward + i);
  assert.ok(statSync(store.journal).size < 2_000_000);

  for (let i = 0; i < 5; i++) await store.put("large", String(i).repeat(20_000), REPEATABLE);
  t.mock.timers.tick(60_000);
  assert.equal(readdirSync(store.contents).length, 5);
  t.mock.timers.tick(60_000);
  await until(() => readdirSync(store.contents).length === 1);
  const reopened = await store.reopen();
  assert.deepEqual([await reopened.get("small"), await reopened.get("large")], [`${awkward}99`, "4".repeat(20_000)]);
});

test("a download that breaks off halfway fails, and the service carries on", async (t) => {
  const store = await openStore(t);
  const blob = store.container.getBlockBlobClient("blocks");
  await blob.uploadData(randomBytes(100_000), { maxSingleShotSize: 1, blockSize: 50_000 });
  const printed = t.mock.method(console, "error");
  for (const name of readdirSync(store.contents)) {
    const path = join(store.contents, name);
    renameSync(path, `${path}.away`);
    await assert.rejects(store.get("blocks"));
    renameSync(`${path}.away`, path);
  }
  await store.put("next", "1");
  assert.equal(printed.mock.callCount(), 0);
});

test("knowing the port is not enough to reach the blobs", async (t) => {
  const store = await openStore(t);
  await store.put("blob", "x");
  const { origin, pathname } = new URL(store.container.getBlobClient("blob").url);
  assert.equal((await send(origin, pathname)).status, 403);

  const { EMULATOR_ACCOUNT_KEY } = createRequire(import.meta.url)("azurite/dist/src/common/utils/constants.js");
  const wellKnown = `AccountKey=${EMULATOR_ACCOUNT_KEY.toString("base64")}`;
  const stranger = containerOf({ connectionString: store.connectionString.replace(/AccountKey=[^;]+/, wellKnown) });
  await assert.rejects(stranger.getBlobClient("blob").download(), { statusCode: 403 });
});

test("Azurite's telemetry and HTTP client are never loaded", async (t) => {
  await openStore(t);
  const loaded = Object.keys(createRequire(import.meta.url).cache);
  assert.ok(loaded.some((path) => path.includes("azurite")));
  assert.deepEqual(
    loaded.filter((path) => /node_modules.(applicationinsights|axios|sequelize)\b/.test(path)),
    [],
  );
});
