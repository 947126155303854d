// Acts as a job's user: sends it, polls it, and sends it again whenever it has stopped. It also injects the events.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

/** Events are due at a point of the copy, which passes quickly. */
const POLL_MS = { copy: 40, otherwise: 200, most: 1000 };
const STALLED_MS = 240_000;
/** The codes with which a request is refused while a fault lasts. */
const TRANSIENT = ["unreachable", "server_fault", "storage_unavailable", "connection_silent"];

const isRunning = ({ state }) => state === "running" || state === "syncing";

/** Returns `{ status, rejects }` once the job has finished, or has failed in a way that ends the scenario. */
export async function drive(app, job, trial) {
  const { rig, scenario, timeline } = trial;
  const path = () => trial.pathOf(job);
  const control = (action) => app.post(`${path()}/${scenario.routeOf?.(action) ?? action}`);
  for (let sent = false, refused = false, pauseMs; ; await sleep(pauseMs)) {
    const requestedAt = Date.now();
    const { status: code, body: status } = await app.request("GET", path());
    // A status costs the host as much as a step does, so a slow host is polled less often.
    pauseMs = Math.min(
      Math.max(POLL_MS[status.step] ?? POLL_MS.otherwise, 3 * (Date.now() - requestedAt)),
      POLL_MS.most,
    );
    trial.assertAdvancing(status);
    if (code === 503) continue;
    await scenario.onStatus?.(status, { requestedAt, control, timeline });
    if (status.state === "succeeded" || status.state === "incomplete") {
      const rejects = await app.request("GET", `${path()}/rejects`);
      if (rejects.status !== 200) continue;
      const result = { status, rejects: rejects.body.items };
      const next = scenario.handOver && (await rig.undisturbed(() => scenario.handOver(result, trial.events)));
      if (!next) return result;
      trial.ids.set(job, next);
    } else if (!sent || !isRunning(status)) {
      if (status.state === "failed" && status.error.code !== "interrupted" && isFinal(scenario, status))
        return { status };
      if (status.state === "paused" || status.state === "cancelled")
        await rig.undisturbed(() => scenario.assertStopped?.({ control }));
      // A request that was refused may still have started the job, which would run anew if it ended before this one came.
      const mayBeLive = (refused && isRunning(status)) || scenario.isHandedOver?.();
      const reply = await (mayBeLive ? control("resume") : app.post(scenario.route ?? "migrations", job));
      timeline.add(`sent to a job that is ${status.state ?? "unknown"}: ${reply.status} ${reply.body.code ?? ""}`);
      if (reply.status === 202) trial.ids.set(job, reply.body.id);
      sent = reply.status === 202 || (mayBeLive && reply.body.code === "wrong_state");
      refused = !sent;
      if (sent || TRANSIENT.includes(reply.body.code)) continue;
      const refusal = { state: "failed", error: { code: reply.body.code, message: reply.body.detail, refused } };
      if (isFinal(scenario, refusal)) return { status: refusal };
    } else {
      if (status.state === "syncing") for (const proxy of trial.proxies) proxy.beginSyncing();
      await injectDueEvent(status, control, trial);
      await scenario.whileRunning?.(status, { control, eventsLeft: trial.events.length });
    }
  }
}

/** The random faults are all transient, so a job may fail only where its scenario expects that. */
function isFinal(scenario, status) {
  assert.ok(scenario.onFailure, `the job failed: ${JSON.stringify(status.error)}`);
  return scenario.onFailure(status) === "end";
}

async function injectDueEvent(status, control, { rig, scenario, events, timeline }) {
  // An election would keep the writers quiet for long enough that a cutover is rightly taken.
  if (status.request === "cutover") return;
  const progress = scenario.progress(status);
  const at = events.findIndex(
    ({ event, after }) => progress >= after && (event !== "cutover" || status.state === "syncing"),
  );
  if (at < 0) return;
  const [{ event }] = events.splice(at, 1);
  timeline.fault(event);
  if (event === "target crashes") await rig.crashTarget();
  else if (event === "primary steps down") await rig.stepDownSource();
  else await control(event);
}

/** Returns a check that fails once no job has made progress for long. A job that is only slow, on a busy machine, passes. */
export function watchProgress() {
  const reached = new Set();
  let deadline;
  return (status) => {
    const { id, step, documents, verification, sync } = status;
    // Each of these counts has an end. An online job's `checked` has none, since it counts every recheck.
    const point = `${id} ${step} ${documents?.copied} ${sync ? sync.changes : verification?.checked}`;
    if (!reached.has(point)) deadline = Date.now() + STALLED_MS;
    reached.add(point);
    assert.ok(Date.now() < deadline, `The job does not end: ${JSON.stringify(status)}`);
  };
}
