// node test/bench/terabyte.js, after a build: simulates every call of a 1 TB job, and estimates its bill on Azure.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { boundsOf, DOCUMENTS, LANES, simulate } from "../plan/terabyte.js";
import { reportTarget } from "./measure.js";

// US dollars. docs/explanation/cost.md says where they are from.
const PLANS = {
  Consumption: { gigabytes: 1.5, gigabyteSecond: 0.000016, execution: 0.2e-6 },
  Flex: { gigabytes: 2, gigabyteSecond: 0.000026, execution: 0.4e-6 },
};
const WRITE = 0.055e-4;
const READ = 0.0044e-4;
const RENEWAL_SECONDS = 30;
const CONTROL_QUEUES = 4;
const WATCH_SECONDS = 2;
// For each instance. docs/explanation/scheduling.md has the intervals, and the scale-out benchmark counts the requests.
const LEASE_READ_SECONDS = 0.5;
const LEASE_WRITE_SECONDS = 3;
const PARENT_CHECK_SECONDS = 15;

const seen = await simulate({ statusEvery: 200 });
const { state, documents } = seen.statuses.at(-1).status;
assert.deepEqual([state, documents.copied], ["succeeded", DOCUMENTS]);
for (const { what, found, bound } of boundsOf(seen))
  reportTarget(`${found} ${what} (at most ${bound})`, found <= bound);

const { durableTask } = JSON.parse(readFileSync(new URL("../../host.json", import.meta.url))).extensions;
const pollSeconds = Number(durableTask.storageProvider.maxQueuePollingInterval.split(":").at(-1));
const machines = Math.ceil(LANES / durableTask.maxConcurrentActivityFunctions);
const [copySeconds, verifySeconds] = Object.values(seen.seconds).map((lanes) => Math.round(Math.max(...lanes)));
const seconds = copySeconds + verifySeconds;
const { ranges, calls, replays, timedCheckpoints, requests } = seen;
const [orchestrations, events] = [seen.instances.size, seen.events];
console.table({ ranges, orchestrations, calls, replays, events, machines, copySeconds, verifySeconds });

// A call or an orchestration is two messages, and each is put, got and deleted. A replay reads and writes the history
// and updates the instance's row. A call asks for one supervisor's status, or two in a verification, and a check of
// the parent for two.
const messages = 2 * (calls + orchestrations);
const queueAndTable =
  3 * messages +
  3 * replays +
  calls * (1 + verifySeconds / seconds) +
  (2 * machines * seconds) / PARENT_CHECK_SECONDS +
  (LANES * seconds) / RENEWAL_SECONDS +
  ((machines + CONTROL_QUEUES) * seconds) / pollSeconds;
const watches = seconds / WATCH_SECONDS;
const watchReads = (copySeconds * LANES + verifySeconds * 2 * LANES) / WATCH_SECONDS;

const bill = {};
const add = (item, count, price) => {
  bill[item] = { count: Math.round(count), dollars: Number((count * price).toFixed(2)) };
};
for (const [plan, { gigabytes, gigabyteSecond, execution }] of Object.entries(PLANS)) {
  add(`${plan}: GB-seconds`, machines * gigabytes * seconds, gigabyteSecond);
  add(`${plan}: executions`, calls + replays, execution);
}
add("Blob writes", requests.writes + timedCheckpoints, WRITE);
// After each timed checkpoint, a lane reads the job's record to see whether it is still wanted.
add("Blob reads", requests.reads + timedCheckpoints, READ);
// A call also takes its lease and gives it up.
add("Lease writes", (machines * seconds) / LEASE_WRITE_SECONDS + 2 * calls, WRITE);
add("Lease reads", (machines * seconds) / LEASE_READ_SECONDS + 2 * calls, READ);
add("Queue and table requests, priced as blob writes", queueAndTable, WRITE);
add(`Watching: blob reads of ${Math.round(watches)} statuses`, watchReads, READ);
console.table(bill);
