/** Reads the logs that a command names. */
import { readLogs } from "../../assessment/queries/logs.js";
import { mergeWorkloads } from "../../assessment/queries/workload.js";
import type { Workload } from "../../model/workload.js";

export async function readLogFiles(
  paths: readonly string[],
  database: string | undefined,
  onProgress: (read: number, total: number) => void,
): Promise<Workload> {
  const workloads: Workload[] = [];
  const databases = database === undefined ? undefined : [database];
  for (const path of paths) workloads.push(await readLogs(path, { databases, onProgress }));
  return mergeWorkloads(...workloads);
}
