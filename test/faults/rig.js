// The servers that trials use one after another. The stand-in keeps its data in the target.

import { setTimeout as sleep } from "node:timers/promises";
import { MongoClient } from "mongodb";
import pLimit from "p-limit";
import { startStandIn } from "../stand-in/index.js";
import { startServer } from "../support/world.js";

export async function startRig() {
  const [source, target] = await Promise.all(
    [{ replicaSet: true }, {}].map((options) => startServer({ cacheGB: 0.25, ...options })),
  );
  const options = { throttling: false, indexBuildMs: 100, metadataWindowMs: 1000 };
  const standIn = await startStandIn({ backendUri: target.uri, ...options });
  const cosmos = new MongoClient(standIn.uri);
  const oneAtATime = pLimit(1);

  let replicaTarget;

  async function untilPrimary(server) {
    while (!(await server.db("admin").command({ isMaster: 1 })).ismaster) await sleep(100);
  }

  async function stepDown() {
    await source.db("admin").command({ replSetStepDown: 1, secondaryCatchUpPeriodSecs: 0, force: true });
    await untilPrimary(source);
  }

  async function unthrottled(work) {
    await standIn.configure({ throttling: false });
    try {
      return await work();
    } finally {
      await standIn.configure({ throttling: true });
    }
  }

  return {
    source,
    target,
    standIn,
    cosmos,
    stepDownSource: () => oneAtATime(stepDown),
    crashTarget: () => oneAtATime(() => target.halt({ crash: true }).then(target.restart)),
    /** The rig with a target that has a change stream. */
    async withReplicaTarget() {
      replicaTarget ??= await startServer({ cacheGB: 0.25, replicaSet: true });
      const crash = () => replicaTarget.halt({ crash: true }).then(replicaTarget.restart);
      const crashTarget = () => oneAtATime(() => crash().then(() => untilPrimary(replicaTarget)));
      return { ...this, target: replicaTarget, crashTarget };
    },
    /** Runs the test's own commands during a trial: both servers are up, and the stand-in does not throttle. */
    undisturbed: (work) => oneAtATime(() => unthrottled(work)),
    async stop() {
      await cosmos.close();
      await standIn.stop();
      await Promise.all([source, target, replicaTarget].map((server) => server?.stop()));
    },
  };
}
