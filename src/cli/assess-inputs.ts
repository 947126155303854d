/** Reads the logs and prices that `assess` and `plan` are given. Of a log, only the shapes leave this process. */
import { type AdviceRequest, parsePrices } from "../model/input/assessment-request.js";
import { LIMITS } from "../model/limits.js";
import { counted } from "../model/replies/wording.js";
import type { Workload } from "../model/workload.js";
import { read } from "./files.js";
import { size } from "./format.js";
import { printMessage } from "./terminal.js";

export interface AdviceOptions {
  queries?: string[];
  profiler?: boolean;
  prices?: string;
}

const PROGRESS_MS = 2000;
/** The rest of a request is left to the job. */
const MAX_WORKLOAD_BYTES = LIMITS.requestBytes * 0.75;

export async function adviceFrom(options: AdviceOptions, database: string | undefined): Promise<AdviceRequest> {
  const { queries, profiler, prices } = options;
  return {
    ...(profiler && { profiler }),
    ...(prices !== undefined && { prices: parsePrices(read(prices), prices) }),
    ...(queries && { workload: withinRequest(await readQueries(queries, database)) }),
  };
}

async function readQueries(paths: readonly string[], database: string | undefined): Promise<Workload> {
  const { readLogFiles } = await import("../functions/logs.js");
  let shownAt = 0;
  return readLogFiles(paths, database, (done, total) => {
    if (Date.now() - shownAt < PROGRESS_MS) return;
    shownAt = Date.now();
    printMessage(`Reading logs: ${size(done)} of ${size(total)}`);
  });
}

/** Leaves out the rarest shapes if there are more than a request holds, and says so. */
function withinRequest(workload: Workload): Workload {
  let bytes = 0;
  const queries = workload.queries.filter((query) => {
    bytes += Buffer.byteLength(JSON.stringify(query)) + 1;
    return bytes <= MAX_WORKLOAD_BYTES;
  });
  const left = workload.queries.length - queries.length;
  if (left === 0) return workload;
  const message = `The logs have too many shapes, so the rarest were not judged: ${counted(left, "shape")}. Assess one database at a time.`;
  return { ...workload, queries, gaps: [...workload.gaps, { code: "not_assessed", message }] };
}
