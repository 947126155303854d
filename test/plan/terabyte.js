// Simulates a 1 TB job in 200 lanes. The orchestrators, the SDK, range assignment, the store and the status code are
// real; documents are only counted, and time is only added up.

import { DONE } from "../../dist/engine/activity/context.js";
import { runActivity } from "../../dist/engine/activity/run-activity.js";
import { Checkpointer } from "../../dist/engine/copy/checkpointer.js";
import { assignRanges, rangesFor } from "../../dist/engine/plan/assignment.js";
import { settle } from "../../dist/engine/report/settle.js";
import { emptyTally } from "../../dist/engine/report/tallies.js";
import { insertCharge, readCharge } from "../../dist/model/request-units.js";
import { currentStatus } from "../../dist/service/queries.js";
import { counted, noRequests } from "./memory-blobs.js";
import { jobWith, startRig } from "./rig.js";

export const LANES = 200;
export const DOCUMENTS = 1e9;
export const RU_PER_SECOND = 500_000;
const DOCUMENT_BYTES = 1000;
const CHARGE = { copy: insertCharge(DOCUMENT_BYTES), verify: readCharge(DOCUMENT_BYTES) };
/** The longest valid id, so that instance ids and payloads are at their longest too. */
const ID = "j".repeat(64);
/** An ObjectId in a BSON document, as text. */
const POSITION = Buffer.alloc(22).toString("base64");

function planFor(job) {
  const common = { database: "shop", collection: "orders", definition: { type: "collection" }, layout: "indexed" };
  const provision = { owner: "collection", throughput: { ruPerSecond: RU_PER_SECOND, autoscale: false } };
  const target = { ...common, action: "create", shardKey: "customer", provision };
  const source = { ...common, documents: DOCUMENTS, counted: true, bytes: DOCUMENTS * DOCUMENT_BYTES };
  source.bounds = Array(rangesFor(job, source, target) - 1).fill(POSITION);
  const collections = [{ source, target }];
  return { collections, lanes: assignRanges(job, collections), assessment: { target: "cosmos-ru", warnings: [] } };
}

/** `isFastForwarded(lane)` says which lanes finish in one call, to save the time of simulating them. */
export async function simulate({ isFastForwarded = () => false, statusEvery }) {
  const job = jobWith({ concurrency: LANES });
  const plan = planFor(job);
  const ranges = plan.lanes.flat().length;
  const seen = {
    ranges,
    calls: 0,
    replays: 0,
    /** In all histories together. */
    events: 0,
    instances: new Set(),
    /** By orchestrator. */
    longestHistory: {},
    largestPayload: 0,
    /** By pass, and in it by lane. */
    seconds: { copy: Array(LANES).fill(0), verify: Array(LANES).fill(0) },
    /** Periodic checkpoints within a call. They are only counted: the simulation saves just the last of each call. */
    timedCheckpoints: 0,
    requests: noRequests(),
    statuses: [],
  };

  async function runLane(slice) {
    const { step, lane } = slice.call;
    const sliceSeconds = Math.ceil((slice.deadline - Date.now()) / 1000);
    const checkpointer = await Checkpointer.open(slice, step);
    const { checkpoint } = checkpointer;
    const perSecond = RU_PER_SECOND / LANES / CHARGE[step];
    let left = isFastForwarded(lane) ? DOCUMENTS : Math.floor(perSecond * sliceSeconds);
    let moved = 0;
    const laneRanges = (await slice.plan()).lanes[lane];
    for (let index = 0; index < laneRanges.length && left > 0; index++) {
      const [, range] = laneRanges[index];
      const size = Math.floor(((range + 1) * DOCUMENTS) / ranges) - Math.floor((range * DOCUMENTS) / ranges);
      const before = checkpoint.ranges[index]?.read ?? 0;
      const read = Math.min(size, before + left);
      const position = read === size ? { done: true } : { done: false, after: POSITION };
      checkpoint.ranges[index] = { ...emptyTally(), read, bytes: read * DOCUMENT_BYTES, ...position };
      left -= read - before;
      moved += read - before;
    }
    seen.seconds[step][lane] += moved / perSecond;
    seen.timedCheckpoints += Math.floor(((moved / perSecond) * 1000) / slice.checkpointMs);
    checkpoint.done = checkpoint.ranges[laneRanges.length - 1]?.done;
    if (!checkpoint.done) return checkpointer.suspend();
    await checkpointer.save();
    return DONE;
  }

  async function savePlan(slice) {
    await counted(noRequests(), () => slice.run.savePlan(plan));
    return { ...DONE, lanes: plan.lanes.length };
  }

  async function recordStatus() {
    const requests = noRequests();
    const status = await counted(requests, () => currentStatus(ID, rig.orchestrations));
    seen.statuses.push({ ...requests, status, bytes: JSON.stringify(status).length });
  }

  function recordPayloads(...values) {
    seen.largestPayload = Math.max(seen.largestPayload, ...values.map((value) => JSON.stringify(value ?? null).length));
  }

  const lengths = new Map();
  const work = { plan: savePlan, copy: runLane, verify: runLane, settle };
  const rig = await startRig({
    async activity(call) {
      if (++seen.calls % statusEvery === 0 || call.step === "settle") await recordStatus();
      const outcome = await counted(seen.requests, () => runActivity(call, work[call.step] ?? (async () => DONE)));
      recordPayloads(call, outcome);
      return outcome;
    },
    onReplay({ id, name, input }, history, { output, customStatus }) {
      seen.replays++;
      // A history that is no longer than the last is that of a new execution.
      const last = lengths.get(id) ?? 0;
      seen.events += history.length > last ? history.length - last : history.length;
      lengths.set(id, history.length);
      seen.instances.add(id);
      seen.longestHistory[name] = Math.max(seen.longestHistory[name] ?? 0, history.length);
      recordPayloads(input, output, customStatus);
    },
  });
  try {
    await rig.run(ID, job);
    await recordStatus();
    return seen;
  } finally {
    await rig.stop();
  }
}

/** The bounds that must hold for a job of any size. Each is constant or depends only on the number of lanes. */
export function boundsOf({ longestHistory, largestPayload, requests, statuses }) {
  const maxOf = (field) => Math.max(...statuses.map((status) => status[field]));
  return [
    { what: "events in a lane's history", found: longestHistory.supervisedLane, bound: 100 },
    { what: "events in a supervisor's history", found: longestHistory.laneSupervisor, bound: 100 },
    { what: "events in the job's history", found: longestHistory.migrationSteps, bound: 8 * LANES + 100 },
    { what: "characters in a payload", found: largestPayload, bound: 1024 },
    { what: "bytes in a checkpoint or report", found: requests.largestWrite, bound: 16 * 1024 },
    { what: "blobs read for a status", found: maxOf("reads"), bound: 2 * LANES + 20 },
    { what: "bytes read for a status", found: maxOf("bytesRead"), bound: 2 * LANES * 8 * 1024 },
    { what: "bytes in a status", found: maxOf("bytes"), bound: 8 * 1024 },
  ];
}
