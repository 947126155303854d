/** Purges the histories of finished orchestrations. All job state is in Blob Storage, so nothing reads them again. */

import { app, type InvocationContext, type Timer } from "@azure/functions";
import * as df from "durable-functions";
import { withTimeout } from "../model/durations.js";
import { log } from "./log.js";

const RETENTION_MS = 60 * 60_000;
/** Well inside host.json's timeout, which would kill every activity on the worker. */
const MAX_PURGE_MS = 4 * 60_000;
/** Without a filter on these statuses, Azure purges running orchestrations too. */
const { Completed, Failed, Terminated } = df.OrchestrationRuntimeStatus;

/** Purges by age, because purging a job's orchestration by id would leave its sub-orchestrations behind. */
async function purgeHistories(_timer: Timer, context: InvocationContext): Promise<void> {
  const purging = df.getClient(context).purgeInstanceHistoryBy({
    createdTimeFrom: new Date(0),
    createdTimeTo: new Date(Date.now() - RETENTION_MS),
    runtimeStatus: [Completed, Failed, Terminated],
  });
  const result = await withTimeout(MAX_PURGE_MS, purging);
  // The extension continues the purge in the background, and the next purge deletes what is left.
  if (!result) log(context, "warn", { event: "purge", unfinished: true });
  else log(context, "info", { event: "purge", instances: result.instancesDeleted });
}

app.timer("purgeHistories", {
  // Follows `tickSchedules`, so that an idle app wakes once for both. It avoids the full minute, when scheduled runs
  // start: their starters reuse instance ids, and Azure purges an id even if it has just restarted.
  schedule: "20 17 */6 * * *",
  extraInputs: [df.input.durableClient()],
  handler: purgeHistories,
});
