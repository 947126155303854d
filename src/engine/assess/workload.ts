/** Gathers the application's queries from a request and from the source. */
import { readLogStream } from "../../assessment/queries/logs.js";
import { mergeWorkloads, readServer } from "../../assessment/queries/workload.js";
import { workloadSourceFor } from "../../connectors/registry.js";
import { connectionNamed } from "../../model/connections.js";
import type { AdviceRequest } from "../../model/input/assessment-request.js";
import { isFromFiles } from "../../model/route.js";
import type { Job } from "../../model/schema.js";
import { isInScope, type Namespace } from "../../model/selection.js";
import type { Query, Workload } from "../../model/workload.js";

/** Queries on collections that the job does not select are left out. */
export async function workloadOf(job: Job, request: AdviceRequest, selected: readonly Namespace[]): Promise<Workload> {
  const { profiler = false, log, workload: sent } = request;
  const databases = [...new Set(selected.map(({ database }) => database))];
  const parts: Workload[] = [];
  // Files record no queries, but the log of the server that they came from can be judged.
  if (profiler || !isFromFiles(job)) {
    const source = await workloadSourceFor(connectionNamed(job.source.connection));
    parts.push(await readServer(source, { databases, profiler }));
  }
  if (sent) parts.push(sent);
  if (log !== undefined) parts.push(await readLogStream([Buffer.from(log)], 'The text in "log"', databases));
  const workload = mergeWorkloads(...parts);
  const isSelected = ({ namespace }: Query): boolean => {
    const [database = "", ...collection] = namespace.split(".");
    return (
      namespace === "*" ||
      (databases.includes(database) && isInScope(job, { database, collection: collection.join(".") }))
    );
  };
  return { ...workload, queries: workload.queries.filter(isSelected) };
}
