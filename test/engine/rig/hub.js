// A task hub on stock Azurite, and the instances that share it.

import { connectionSettings } from "../../support/product.js";
import { startAzurite } from "./azurite.js";
import { buildOf, currentBuild } from "./builds.js";
import { saveHistories } from "./histories.js";
import { startInstance } from "./instance.js";

/** Times pass between .NET and Node as text, so instances run in zones on both sides of UTC. */
const ZONES = ["America/St_Johns", "Asia/Kolkata", "UTC"];
/** A commit to run in place of this build, so that its histories can be recorded. */
const RELEASE = process.env.RECORD_RELEASE;

/** With `recordAs`, the hub's histories can be saved under that name: see histories.js. For `onRequest`, see azurite.js. */
export async function startHub(connections = {}, { env, app, recordAs, onRequest } = {}) {
  const [azurite, build] = await Promise.all([
    startAzurite({ onRequest }),
    app ?? (RELEASE ? buildOf(RELEASE) : currentBuild()),
  ]);
  const instances = [];
  const calls = () => instances.flatMap((instance) => instance.calls());
  let started = 0;
  return {
    connectionString: azurite.connectionString,
    /** `timers` names the timer functions that fire in this instance. */
    async add({ timers } = {}) {
      const number = started++;
      const settings = {
        AzureWebJobsStorage: azurite.connectionString,
        FUNCTIONS_WORKER_RUNTIME: "node",
        WEBSITE_SKU: "Dynamic",
        // The app's name is the hub's and the app lease's. The other two tell the instances of one machine apart.
        WEBSITE_SITE_NAME: "cosmoferry",
        WEBSITE_CURRENT_STAMPNAME: "local",
        RoleInstanceId: `instance${number}`,
        TZ: ZONES[number % ZONES.length],
        ...connectionSettings(connections),
        ...env,
      };
      const instance = await startInstance({ app: build, env: settings, timers });
      instances.push(instance);
      return instance;
    },
    calls,
    async stop() {
      await Promise.all(instances.map((instance) => instance.kill()));
      await azurite.stop();
      if (recordAs) saveHistories(recordAs, calls());
    },
  };
}
