/** Implements `Orchestrations` with the Durable Functions client. */
import type { InvocationContext } from "@azure/functions";
import * as df from "durable-functions";
import { instanceIdOf, type Orchestrations } from "../engine/activity/messages.js";
import { messageOf, RetryableError } from "../model/errors.js";
import { SUPERVISED_MIGRATION } from "./names.js";

const LIVE_STATUSES: ReadonlySet<string> = new Set(["Pending", "Running", "ContinuedAsNew", "Suspended"]);

export function orchestrationsOf(context: InvocationContext): Orchestrations {
  const client = df.getClient(context);
  return {
    async start(input) {
      await client
        .startNew(SUPERVISED_MIGRATION, { instanceId: instanceIdOf(input), input })
        .catch((error: unknown) => {
          throw classifyError(error);
        });
    },
    async isLive(attempt) {
      return LIVE_STATUSES.has((await runtimeStatusOf(context, instanceIdOf(attempt))) ?? "");
    },
  };
}

export async function runtimeStatusOf(context: InvocationContext, instanceId: string): Promise<string | undefined> {
  return (await instanceOf(context, instanceId))?.runtimeStatus;
}

/** Returns `undefined` for an instance that the host does not know. */
export async function instanceOf(
  context: InvocationContext,
  instanceId: string,
): Promise<{ name: string; runtimeStatus: string } | undefined> {
  try {
    return await df.getClient(context).getStatus(instanceId);
  } catch (error) {
    // The SDK throws a plain Error for it.
    if (error instanceof Error && /HTTP 404/.test(error.message)) return undefined;
    throw classifyError(error);
  }
}

/**
 * Makes an outage of the Durable extension retryable. It answers 500 when its queues or tables are unreachable, and
 * refuses connections while its host starts or stops. The SDK reports a 500 only as text, which can quote the storage
 * account's reply, so only the status is passed on.
 */
function classifyError(error: unknown): unknown {
  const { code } = error as { code?: unknown };
  const cause = /(?:status code|HTTP):? (5\d\d)\b/.exec(messageOf(error))?.[1] ?? /^ECONN\w+/.exec(String(code))?.[0];
  if (!cause) return error;
  const message = `Durable Functions did not answer properly (${cause}). Try again. If it lasts, check that the queues and tables of AzureWebJobsStorage can be reached, and the app's rights to them.`;
  return new RetryableError("storage_unavailable", message);
}
