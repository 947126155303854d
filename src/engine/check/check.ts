/** Runs checks, and ends those under way before this process exits, so that they remove their scratch collections. */
import { checkerFor } from "../../connectors/registry.js";
import type { Check } from "../../model/check.js";
import { connectionNamed } from "../../model/connections.js";
import type { CheckRequest } from "../../model/input/check-request.js";

const stopping = new AbortController();
const running = new Set<Promise<Check>>();

export async function runCheck(request: CheckRequest, dryRun: boolean): Promise<Check> {
  const connection = connectionNamed(request.connection);
  const check = checkerFor(connection).then((run) => run(connection, request, { dryRun, signal: stopping.signal }));
  running.add(check);
  return check.finally(() => running.delete(check));
}

export async function stopChecks(): Promise<void> {
  stopping.abort();
  await Promise.allSettled(running);
}
