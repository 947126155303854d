// Guards the driver internals that src/connectors/mongodb/connection/wire.ts relies on.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { Socket } from "node:net";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Binary, BSON } from "mongodb";
import { idOf } from "../../dist/bson/raw.js";
import { clientFor, closeClients } from "../../dist/connectors/mongodb/connection/client.js";
import { Server } from "../../dist/connectors/mongodb/connection/server.js";
import { WatchedCommand } from "../../dist/connectors/mongodb/connection/watchdog.js";
import { release, Sequence } from "../../dist/connectors/mongodb/connection/wire.js";
import { RetryableError } from "../../dist/model/errors.js";
import { fill, storedBytes } from "../support/data.js";
import { AWKWARD_IDS, withId } from "../support/ids.js";
import { startServer } from "../support/world.js";

const documents = AWKWARD_IDS.map((id) => withId(id));
const hex = (all) => all.map((document) => document.toString("hex"));
let mongod;
let server;

before(async () => {
  mongod = await startServer({ replicaSet: true });
  server = await Server.open({ name: "TEST", uri: mongod.uri }, "target");
  await server.command("wire", { insert: "c", documents: new Sequence(documents) });
});
after(async () => {
  await closeClients();
  await mongod.stop();
});

test("the driver and its BSON library are pinned exactly", () => {
  const { dependencies } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url)));
  for (const name of ["mongodb", "bson"]) assert.match(dependencies[name], /^\d+\.\d+\.\d+$/);
});

test("documents in a sequence are stored with the bytes that were sent", async () => {
  assert.deepEqual(await storedBytes(mongod.db("wire").collection("c")), hex(documents));
});

test("a short sequence's documents reach the socket without being copied", async (t) => {
  const writes = t.mock.method(Socket.prototype, "write");
  await server.command("wire", { insert: "uncopied", documents: new Sequence(documents) });
  const written = new Set(writes.mock.calls.map((call) => call.arguments[0]));
  assert.ok(documents.every((document) => written.has(document)));
});

test("a long sequence reaches the socket in one write, and its copy is freed afterwards", async (t) => {
  const many = Array.from({ length: 1000 }, (_, _id) => Buffer.from(BSON.serialize({ _id, text: "x".repeat(_id) })));
  const writes = t.mock.method(Socket.prototype, "write");
  await server.command("wire", { insert: "joined", documents: new Sequence(many) });
  const written = writes.mock.calls.map((call) => call.arguments[0]);
  assert.ok(written.length < 100);
  assert.equal(written.filter(({ length }) => length === 0).length, 1);
  assert.deepEqual(await storedBytes(mongod.db("wire").collection("joined")), hex(many));
});

/** Reads a large reply on a new connection. Returns how many of its bytes went through the socket's stream. */
async function streamedBytes(t, name) {
  await fill(mongod.db("wire").collection(name), 2000);
  const expected = await storedBytes(mongod.db("wire").collection(name));
  const fresh = await Server.open({ name: "TEST", uri: `${mongod.uri}/?appName=${name}` }, "source");
  const pushes = t.mock.method(Socket.prototype, "push");
  assert.deepEqual(hex(await fresh.all("wire", { find: name })), expected);
  return pushes.mock.calls.reduce((sum, call) => sum + (call.arguments[0]?.length ?? 0), 0);
}

test("replies bypass the socket's stream", async (t) => {
  assert.ok((await streamedBytes(t, "diverted")) < 100_000);
});

test("replies go through the socket's stream on a Node that has other internals", async (t) => {
  const symbolsOf = Object.getOwnPropertySymbols;
  t.mock.method(Object, "getOwnPropertySymbols", (value) => (value instanceof Socket ? [] : symbolsOf(value)));
  assert.ok((await streamedBytes(t, "streamed")) > 2_000_000);
});

test("a cursor that has ended is forgotten by its client", async () => {
  await server.all("wire", { find: "c", batchSize: 3 });
  await server.firstBatch("wire", { find: "c" });
  assert.equal(clientFor({ name: "TEST", uri: mongod.uri }).client.s.activeCursors.size, 0);
});

test("a sequence arrives whole over a connection that compresses", async () => {
  const compressing = await Server.open({ name: "TEST", uri: `${mongod.uri}/?compressors=zlib` }, "target");
  await compressing.command("wire", { insert: "zipped", documents: new Sequence(documents) });
  assert.deepEqual(await storedBytes(mongod.db("wire").collection("zipped")), hex(documents));
  const { network } = await mongod.db("admin").command({ serverStatus: 1 });
  assert.ok(network.compression.zlib.decompressor.bytesOut > Buffer.concat(documents).length);
});

test("releasing a page empties it, and frees nothing that the driver still needs", async () => {
  await fill(mongod.db("wire").collection("many"), 400);
  const expected = await storedBytes(mongod.db("wire").collection("many"));
  const read = [];
  for await (const page of server.pages("wire", { find: "many", batchSize: 100 }, () => 100_000)) {
    read.push(...hex(page));
    release(page);
    assert.ok(page.every((document) => document.length === 0));
    // A write gives the next reply a newer cluster time, whose signature the driver keeps.
    await mongod.db("wire").collection("other").insertOne({});
  }
  assert.deepEqual(read, expected);
});

/** Reads the collection and releases each page. Returns whether each was freed. */
async function readAndRelease(from, collection) {
  const expected = await storedBytes(mongod.db("wire").collection(collection));
  const [read, freed] = [[], []];
  for await (const page of from.pages("wire", { find: collection, batchSize: 100 })) {
    const neighbour = Buffer.from("from the same pool");
    read.push(...hex(page));
    release(page);
    freed.push(page[0].length === 0);
    assert.equal(String(neighbour), "from the same pool");
  }
  assert.deepEqual(read, expected);
  return freed;
}

test("a reply that was decompressed is freed too", async () => {
  await fill(mongod.db("wire").collection("unzipped"), 99);
  const compressing = await Server.open({ name: "TEST", uri: `${mongod.uri}/?compressors=zlib` }, "source");
  assert.deepEqual(await readAndRelease(compressing, "unzipped"), [true]);
});

test("a reply in Node's buffer pool is not freed, however large the pool is", async (t) => {
  const { poolSize } = Buffer;
  t.after(() => Object.assign(Buffer, { poolSize }));
  const transfers = t.mock.method(MessagePort.prototype, "postMessage");
  for (const [size, count] of [
    [64 * 1024, 3],
    [1024 * 1024, 99],
    [8 * 1024 * 1024, 500],
  ]) {
    await fill(mongod.db("wire").collection(`pooled${count}`), count);
    Buffer.poolSize = size;
    // Uses up the pool of the earlier size.
    while (Buffer.allocUnsafe(1000).buffer.byteLength < size);
    assert.ok(!(await readAndRelease(server, `pooled${count}`)).includes(true));
  }
  assert.equal(transfers.mock.callCount(), 0);
});

test("memory that is not a reply's is never freed", () => {
  const other = Buffer.alloc(1024 * 1024, 1);
  release([other.subarray(21)]);
  assert.equal(other.at(-1), 1);
});

test("a reply that Node refuses to transfer is left to the garbage collector", async (t) => {
  await fill(mongod.db("wire").collection("refused"), 99);
  const transfers = t.mock.method(MessagePort.prototype, "postMessage", () => {
    throw new DOMException("Cannot transfer object of unsupported type.", "DataCloneError");
  });
  assert.deepEqual(await readAndRelease(server, "refused"), [false]);
  assert.equal(transfers.mock.callCount(), 1);
});

test("options that the driver has deprecated keep their meaning, and cause no warning", async (t) => {
  const warnings = t.mock.method(process, "emitWarning");
  const open = (options) => Server.open({ name: "TEST", uri: `${mongod.uri}/?${options}` }, "target");
  assert.equal((await open("useNewUrlParser=true&useUnifiedTopology=true")).writeConcern, undefined);
  assert.deepEqual((await open("w=1&j=true&wtimeout=2500")).writeConcern, { w: 1, j: true, wtimeout: 2500 });
  assert.equal(warnings.mock.callCount(), 0);
});

test("a raw value in a command reaches the server unchanged", async () => {
  for (const document of documents) {
    const found = await server.all("wire", { find: "c", filter: { _id: { $eq: idOf(document) } } });
    assert.deepEqual(hex(found), hex([document]));
  }
});

test("a cursor's pages hold every document once, with its bytes", async () => {
  const pages = [];
  for await (const page of server.pages("wire", { find: "c", batchSize: 3 }, () => 100)) pages.push(page);
  assert.ok(pages.length > 3);
  assert.deepEqual(hex(pages.flat()), hex(documents));
});

/** Records what the watchdog knows of each command when it ends. */
function recordWatched(t) {
  const watched = [];
  const { end } = WatchedCommand.prototype;
  t.mock.method(WatchedCommand.prototype, "end", function (answered) {
    const { command, connection, request } = this;
    const { established } = connection;
    watched.push({ name: Object.keys(command)[0], connection, request, established, answered, ...this.asSent() });
    end.call(this, answered);
  });
  return watched;
}

test("the watchdog sees each pooled command with its request, session and connection", async (t) => {
  const watched = recordWatched(t);
  const fresh = await Server.open({ name: "TEST", uri: `${mongod.uri}/?appName=watched` }, "source");
  await fresh.all("wire", { find: "c", batchSize: 3 });
  const [find, getMore] = ["find", "getMore"].map((wanted) => watched.find(({ name }) => name === wanted));
  const { connection } = find;
  assert.equal(find.request.what, "the command find on wire.c");
  assert.equal(getMore.request, find.request);
  assert.ok(find.session instanceof Binary);
  assert.deepEqual([watched[0].established, find.established, find.answered], [false, true, true]);
  assert.equal(connection.address, new URL(mongod.uri).host);
  assert.ok(
    watched.every((command) => command.connection === connection),
    "a monitoring connection was watched",
  );

  await server.command("admin", { ping: 1 });
  assert.equal(typeof connection.pool, "object");
  assert.notEqual(watched.at(-1).connection.pool, connection.pool);

  const side = await connection.openSideConnection();
  assert.ok(side.hello.connectionId > find.hello.connectionId);
  assert.equal((await side.command({ ping: 1 })).ok, 1);
  side.close();
  await assert.rejects(side.command({ ping: 1 }));
});

for (const clearPool of [true, false]) {
  test(`destroying a connection fails its command, and ${clearPool ? "clears" : "keeps"} the pool`, async (t) => {
    const watched = recordWatched(t);
    const address = { name: "TEST", uri: `${mongod.uri}/?appName=clear-${clearPool}` };
    const fresh = await Server.open(address, "source");
    const cleared = t.mock.fn();
    clientFor(address).client.on("connectionPoolCleared", cleared);
    const { connection } = watched.at(-1);
    const { written } = connection.traffic;
    const running = fresh.attempt("wire", { find: "c", filter: { $where: "sleep(60000)" } });
    while (connection.traffic.written === written) await sleep(5);
    connection.destroy("closed by the test", { clearPool });
    await assert.rejects(
      running,
      (error) => error instanceof RetryableError && /closed by the test/.test(error.message),
    );
    assert.equal(watched.find(({ name }) => name === "find").answered, false);
    assert.equal(cleared.mock.callCount(), Number(clearPool));
  });
}

test("a cursor whose client is closed in mid-read fails, and is not treated as exhausted", async () => {
  const pages = server.pages("wire", { find: "c", batchSize: 3 });
  await pages.next();
  await closeClients();
  await assert.rejects(pages.next());
});
