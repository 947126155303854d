// The fixture for engine tests: two MongoDB servers and a task hub.

import assert from "node:assert/strict";
import { fill } from "../../support/data.js";
import { holdInserts } from "../../support/hold.js";
import { jobsOn, startServer } from "../../support/world.js";
import { assertSameDatabase } from "./database.js";
import { startHub } from "./hub.js";

/** A lost instance's work is redelivered after host.json's three-minute visibility timeout. */
const JOB_TIMEOUT_MS = 8 * 60_000;

/** `connections(servers)` returns extra connections. The other options are the hub's. */
export async function startWorld({ replicaSet, replicaTarget, connections, ...options } = {}) {
  const [source, target] = await Promise.all(
    [{ replicaSet }, { replicaSet: replicaTarget }].map((more) => startServer({ cacheGB: 0.25, ...more })),
  );
  const more = await connections?.({ source, target });
  const hub = await startHub({ SOURCE: source.productUri, TARGET: target.productUri, ...more }, options);
  let databases = 0;

  function fresh() {
    const id = `db${++databases}`;
    const [from, to] = [source.db(id), target.db(id)];
    return {
      id,
      from,
      to,
      job: (settings) => jobsOn(id, "TARGET")({ id, ...settings }),
      /** Waits for the job's end, and compares the two databases. */
      async assertCopied(instance, { attempt = 1 } = {}) {
        const status = await instance.settled(id, JOB_TIMEOUT_MS);
        assert.deepEqual([status.state, status.attempt], ["succeeded", attempt], JSON.stringify(status));
        await assertSameDatabase(from, to);
        assert.equal(status.documents.copied, status.documents.total);
        return status;
      },
    };
  }

  return {
    source,
    target,
    hub,
    fresh,
    /** A job of five batches a lane, not yet sent. Its writes will be held after the first `after`. */
    async held(t, { lanes = 2, after = lanes, ...settings } = {}) {
      const fixture = fresh();
      await fill(fixture.from.collection("c"), 100 * lanes);
      await fixture.from.collection("c").createIndex({ number: 1 }, { unique: true });
      const gate = await holdInserts(t, target, fixture.to.collection("c"), { after });
      const job = fixture.job({ concurrency: lanes, partitioning: { count: lanes }, maxBatchSize: 20, ...settings });
      return { ...fixture, gate, job };
    },
    async stop() {
      await hub.stop();
      await Promise.all([source.stop(), target.stop()]);
    },
  };
}

/** The calls of an activity for a job that have begun, or ended, among these. */
export function activities(calls, id, name, moment = "began") {
  return calls.filter((call) => call[moment] === "activity" && call.name === name && JSON.parse(call.input).id === id);
}
