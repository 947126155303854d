// An application that goes on writing the source while it is copied. The source itself is the record of what it did.

import { setTimeout as sleep } from "node:timers/promises";
import { Double, MongoError } from "mongodb";

const PAUSE_MS = { random: 40, steady: 300, probe: 500 };
const HOT_DOCUMENTS = 12;
const WRITERS = 2;

/**
 * `make(n)` is the document numbered n, of which the first `count` are in the collection "main".
 * With `keyless`, some documents lack the target's shard key.
 */
export function randomWriters({ client, from, make, count, cosmos, keyless }, random) {
  const main = from.collection("main");
  let [next, serial, done, going] = [count, 0, 0, true];
  let running = [];
  const probes = [];
  // An older version can win only where there are several, so half of all writes go to a few documents.
  const hot = Array.from({ length: HOT_DOCUMENTS }, () => random.between(0, count - 1));
  const some = () => (random.chance(0.5) ? random.pick(hot) : random.between(0, next - 1));
  const byId = (n = some()) => ({ _id: make(n)._id });
  const anew = (n) => ({ ...make(n), email: `${serial++}@example.org`, key: `k${random.between(0, 6)}` });
  const late = () => from.collection(`late${random.between(0, 2)}`);

  async function swap(options) {
    const [one, other] = [await main.findOne(byId(), options), await main.findOne(byId(), options)];
    if (!one || !other) return;
    const give = ({ _id }, { key, email }) => main.updateOne({ _id }, { $set: { key, email } }, options);
    await give(one, { key: one.key, email: `${serial++}@example.net` });
    await give(other, one);
    await give(one, other);
  }

  async function reinsert(options) {
    const n = some();
    await main.deleteOne(byId(n), options);
    await main.insertOne(anew(n), options);
  }

  const inTransaction = (work) =>
    client.withSession((session) => session.withTransaction(() => work({ session }), { timeoutMS: 5000 }));

  const often = [
    () => main.insertOne(anew(next++)),
    () => main.updateOne(byId(), { $set: { version: new Double(serial++) } }),
    () => main.updateOne(byId(), { $set: { n: random.between(0, count) } }),
    () => main.updateOne(byId(), { $set: { key: `k${random.between(0, 6)}` } }),
    () => main.updateOne(byId(), { $set: { keep: random.chance(0.5) } }),
    (n = some()) => main.replaceOne(byId(n), anew(n), { upsert: true }),
    () => main.deleteOne(byId()),
    swap,
    reinsert,
    () => inTransaction((options) => swap(options).then(() => reinsert(options))),
  ];
  const seldom = [
    () => main.updateMany({ n: { $mod: [50, random.between(0, 49)] } }, { $inc: { touched: 1 } }),
    () => late().insertOne({ _id: serial++, keep: true, tag: serial }),
    () => late().createIndex({ tag: 1 }, { unique: !cosmos }),
    () => late().deleteOne({}),
    () => main.createIndex({ [`field${random.between(0, 1)}`]: 1 }),
    () => main.dropIndex(`field${random.between(0, 1)}_1`),
    () => from.collection("ignored").insertOne({ keep: true }),
    ...(keyless ? [() => main.insertOne({ _id: `keyless${serial++}`, email: `${serial}`, keep: true })] : []),
  ];

  async function writeAtRandom() {
    await random.pick(random.chance(0.85) ? often : seldom)();
    done++;
  }

  /** The others can wait for seconds on a transaction or an index build, and a quiet source is rightly cut over. */
  function writeSteadily() {
    const document = { key: "k0", email: "steady", keep: true, serial: serial++ };
    return main.replaceOne({ _id: "steady" }, document, { upsert: true });
  }

  /** Nothing changes or deletes a probe, so one that the target lacks has never been applied. */
  async function writeProbe() {
    const _id = `probe${serial++}`;
    await main.insertOne({ _id, key: "k0", email: _id, keep: true }, { writeConcern: { w: "majority" } });
    probes.push({ _id, writtenAt: Date.now() });
  }

  async function repeat(write, pauseMs) {
    while (going) {
      try {
        await write();
      } catch (error) {
        // The primary stepped down, the other writer got there first, or the server crashed during a handshake.
        if (!(error instanceof MongoError) && !error.syscall) throw error;
      }
      await sleep(pauseMs);
    }
  }

  return {
    /** The acknowledged probes, oldest first. */
    probes,
    get done() {
      return done;
    },
    get stopped() {
      return !going;
    },
    start() {
      if (running.length > 0) return;
      running = Array.from({ length: WRITERS }, () => repeat(writeAtRandom, PAUSE_MS.random));
      running.push(repeat(writeSteadily, PAUSE_MS.steady), repeat(writeProbe, PAUSE_MS.probe));
    },
    stop() {
      going = false;
      return Promise.all(running);
    },
  };
}
