/** Whether the app can work, and the figures of its jobs and schedules. */
import { randomUUID } from "node:crypto";
import pMap from "p-map";
import type { Orchestrations } from "../engine/activity/messages.js";
import { withTimeout } from "../model/durations.js";
import { RetryableError } from "../model/errors.js";
import { failureOf } from "../model/unexpected.js";
import * as blobs from "../state/blobs.js";
import { outboxIds, readOutbox } from "../state/outbox.js";
import { scheduleIds } from "../state/schedules.js";
import { metricsText } from "../telemetry/metrics.js";
import { allStatuses } from "./queries.js";
import { updateHistory } from "./schedules/history.js";

const MAX_PROBE_MS = 10_000;

/** Throws a `RetryableError` unless state can be saved and Durable Functions answers. It asks no source or target. */
export async function checkHealth(orchestrations: Orchestrations): Promise<{ status: "ok" }> {
  const name = `health/${randomUUID()}.json`;
  await Promise.all([
    probe(
      "The app cannot save its state",
      blobs.write(name, {}).then(() => blobs.remove(name)),
    ),
    probe("The app cannot run jobs", orchestrations.isLive({ id: "health", run: "probe", attempt: 0 })),
  ]);
  return { status: "ok" };
}

async function probe(consequence: string, work: Promise<unknown>): Promise<void> {
  const outcome = work.then(
    () => null,
    (error: unknown) => failureOf(error).message,
  );
  const cause = await withTimeout(MAX_PROBE_MS, outcome);
  if (cause === null) return;
  const silence = `There was no answer within ${MAX_PROBE_MS / 1000} s. Check the storage account in AzureWebJobsStorage.`;
  throw new RetryableError("storage_unavailable", `${consequence}. ${cause ?? silence}`);
}

export async function metrics(orchestrations: Orchestrations): Promise<string> {
  const limit = { concurrency: 8 };
  const schedules = await pMap(await scheduleIds(), (id) => updateHistory(id, orchestrations), limit);
  const outboxes = await pMap(await outboxIds(), async (id) => ({ id, outbox: await readOutbox(id) }), limit);
  return metricsText(
    await allStatuses(orchestrations),
    schedules.flatMap((stored) => stored?.value ?? []),
    outboxes.flatMap(({ id, outbox }) => (outbox ? [{ ...outbox, id }] : [])),
  );
}
